//! Process interaction: each customer, order or machine is an `async` function.
//!
//! `hermis_sdk::process` has the guide, with an example.

mod queues;

use std::cell::Cell;
use std::collections::VecDeque;
use std::future::poll_fn;
use std::pin::{Pin, pin};
use std::ptr::NonNull;
use std::rc::Rc;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::task::{self, Poll, Wake, Waker};

pub use queues::{Permit, Resource, Store};

use crate::{Context, Duration, Timer, TimerId};

/// Finds the `#[processes]` field of a model.
type Field<M> = fn(&mut M) -> &mut Processes<M>;

/// The places of the processes that are to be polled.
#[derive(Default)]
struct Ready(Mutex<VecDeque<usize>>);

impl Ready {
    fn queue(&self) -> MutexGuard<'_, VecDeque<usize>> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

struct Bell(Arc<Ready>, usize);

impl Wake for Bell {
    fn wake(self: Arc<Self>) {
        self.0.queue().push_back(self.1);
    }
}

/// The model and its context, while a process is polled.
struct Loan<M> {
    model: NonNull<M>,
    cx: NonNull<()>,
    field: Field<M>,
}

/// Sets what is lent when it is dropped, also in a panic.
struct Reset<'a, M>(&'a Cell<Option<Loan<M>>>, Option<Loan<M>>);

impl<M> Drop for Reset<'_, M> {
    fn drop(&mut self) {
        self.0.set(self.1.take());
    }
}

type Task = (Pin<Box<dyn Future<Output = ()>>>, Waker);

/// The processes of the model `M`. Mark the field `#[processes]`.
pub struct Processes<M> {
    /// A place is empty while its process is polled, or if it is in `free`.
    tasks: Vec<Option<Task>>,
    free: Vec<usize>,
    ready: Arc<Ready>,
    timer: Timer<Waker>,
    /// Settings fire in order, so all up to this one have.
    fired: Option<TimerId>,
    handle: Process<M>,
}

impl<M> Default for Processes<M> {
    fn default() -> Self {
        let (tasks, free, ready, fired, loan) = Default::default();
        Self { tasks, free, ready, timer: Timer::__new(), fired, handle: Process(loan) }
    }
}

impl<M> Processes<M> {
    /// Starts a process in this instant. Dropping what it holds, as it ends, frees its resources.
    pub fn spawn<F: Future<Output = ()> + 'static>(&mut self, body: impl FnOnce(Process<M>) -> F) {
        let place = self.free.pop().unwrap_or(self.tasks.len());
        self.tasks.resize_with(self.tasks.len().max(place + 1), || None);
        let waker = Waker::from(Arc::new(Bell(self.ready.clone(), place)));
        self.tasks[place] = Some((Box::pin(body(self.handle.clone())), waker));
        self.ready.queue().push_back(place);
    }

    #[doc(hidden)]
    pub fn __peek(&self) -> &TimerId {
        self.timer.__peek()
    }

    #[doc(hidden)]
    pub fn __fire(&mut self) {
        self.fired = Some(*self.timer.__peek());
        self.timer.__pop().wake();
    }

    /// Polls the first process that is ready, if any is.
    #[doc(hidden)]
    pub fn __conclude(model: &mut M, cx: &mut Context, field: Field<M>) -> bool {
        let all = field(model);
        let Some(place) = all.ready.queue().pop_front() else { return false };
        let Some((mut future, waker)) = all.tasks[place].take() else { return true };
        let Process(lent) = all.handle.clone();
        let outcome = {
            let loan = Loan { model: (&mut *model).into(), cx: NonNull::from(cx).cast(), field };
            let _end = Reset(&lent, lent.replace(Some(loan)));
            future.as_mut().poll(&mut task::Context::from_waker(&waker))
        };
        match outcome {
            Poll::Ready(()) => field(model).free.push(place),
            Poll::Pending => field(model).tasks[place] = Some((future, waker)),
        }
        true
    }
}

/// What a process holds to wait, and to reach its model `M`.
pub struct Process<M>(Rc<Cell<Option<Loan<M>>>>);

impl<M> Clone for Process<M> {
    fn clone(&self) -> Self {
        Self(self.0.clone())
    }
}

impl<M> Process<M> {
    /// Acts on the model, as a handler does.
    ///
    /// # Panics
    ///
    /// Outside a process, or inside another `with`.
    #[track_caller]
    pub fn with<T>(&self, act: impl FnOnce(&mut M, &mut Context) -> T) -> T {
        self.borrow(|model, cx, _| act(model, cx))
    }

    #[track_caller]
    fn borrow<T>(&self, act: impl FnOnce(&mut M, &mut Context, Field<M>) -> T) -> T {
        let loan = self.0.take().expect("`with` is for a running process, and cannot be nested");
        let (mut model, mut cx, field) = (loan.model, loan.cx.cast::<Context>(), loan.field);
        let _back = Reset(&self.0, Some(loan));
        #[expect(unsafe_code)]
        // SAFETY: `__conclude` made both pointers from `&mut`s that it does not touch until it has
        // ended the loan. The loan is out of its cell until `act` returns, so these are the only
        // references. `act` must take any lifetimes, so it can keep neither.
        let (model, cx) = unsafe { (model.as_mut(), cx.as_mut()) };
        act(model, cx, field)
    }

    /// Lets a span of simulated time pass. With none, others that are ready go first.
    pub async fn wait(&self, span: Duration) {
        let mut setting = None;
        poll_fn(|task| {
            self.borrow(|model, cx, field| {
                let all = field(model);
                let id =
                    setting.get_or_insert_with(|| all.timer.set(cx, span, task.waker().clone()));
                let has_fired = all.fired.is_some_and(|last| !last.precedes(id));
                if has_fired { Poll::Ready(()) } else { Poll::Pending }
            })
        })
        .await;
    }

    /// Waits for something, but gives up after a span, and then leaves any queue that it is in.
    pub async fn timeout<T>(&self, span: Duration, wanted: impl Future<Output = T>) -> Option<T> {
        let (mut wanted, mut patience) = (pin!(wanted), pin!(self.wait(span)));
        poll_fn(|task| match wanted.as_mut().poll(task) {
            Poll::Ready(value) => Poll::Ready(Some(value)),
            Poll::Pending => patience.as_mut().poll(task).map(|()| None),
        })
        .await
    }
}
