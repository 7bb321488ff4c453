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
type FieldAccessor<M> = fn(&mut M) -> &mut Processes<M>;

/// The slots of the processes that are waiting to be polled.
#[derive(Default)]
struct ReadyQueue(Mutex<VecDeque<usize>>);

impl ReadyQueue {
    fn queue(&self) -> MutexGuard<'_, VecDeque<usize>> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

/// Wakes a process by adding its slot to the ready queue.
struct ProcessWaker {
    ready: Arc<ReadyQueue>,
    slot: usize,
}

impl Wake for ProcessWaker {
    fn wake(self: Arc<Self>) {
        self.ready.queue().push_back(self.slot);
    }
}

/// Pointers to the model and its context, which are valid while a process is being polled.
struct ModelAccess<M> {
    model: NonNull<M>,
    cx: NonNull<()>,
    field: FieldAccessor<M>,
}

/// Puts a value back in a cell when the guard is dropped, even during a panic.
struct RestoreGuard<'a, M> {
    cell: &'a Cell<Option<ModelAccess<M>>>,
    previous: Option<ModelAccess<M>>,
}

impl<M> Drop for RestoreGuard<'_, M> {
    fn drop(&mut self) {
        self.cell.set(self.previous.take());
    }
}

/// A suspended process.
struct Task {
    future: Pin<Box<dyn Future<Output = ()>>>,
    waker: Waker,
}

/// The processes of the model `M`. Mark the field `#[processes]`.
pub struct Processes<M> {
    /// The processes. A slot is empty while its process is polled, or if it is in `free_slots`.
    tasks: Vec<Option<Task>>,
    free_slots: Vec<usize>,
    ready: Arc<ReadyQueue>,
    timer: Timer<Waker>,
    /// The last timer event that fired. Timer events fire in order, so all earlier ones have too.
    last_fired: Option<TimerId>,
    handle: Process<M>,
}

impl<M> Default for Processes<M> {
    fn default() -> Self {
        Self {
            tasks: Vec::new(),
            free_slots: Vec::new(),
            ready: Arc::default(),
            timer: Timer::__new(),
            last_fired: None,
            handle: Process(Rc::default()),
        }
    }
}

impl<M> Processes<M> {
    /// Starts a process in this instant. When the process ends, it drops any [`Permit`] that it
    /// holds, which frees that resource.
    pub fn spawn<F: Future<Output = ()> + 'static>(&mut self, body: impl FnOnce(Process<M>) -> F) {
        let slot = self.free_slots.pop().unwrap_or(self.tasks.len());
        self.tasks.resize_with(self.tasks.len().max(slot + 1), || None);
        let waker = Waker::from(Arc::new(ProcessWaker { ready: self.ready.clone(), slot }));
        self.tasks[slot] = Some(Task { future: Box::pin(body(self.handle.clone())), waker });
        self.ready.queue().push_back(slot);
    }

    #[doc(hidden)]
    pub fn __peek(&self) -> &TimerId {
        self.timer.__peek()
    }

    #[doc(hidden)]
    pub fn __fire(&mut self) {
        self.last_fired = Some(*self.timer.__peek());
        self.timer.__pop().wake();
    }

    /// Polls the first process that is ready. Returns false if there is none.
    #[doc(hidden)]
    pub fn __run_deferred(model: &mut M, cx: &mut Context, field: FieldAccessor<M>) -> bool {
        let processes = field(model);
        let Some(slot) = processes.ready.queue().pop_front() else { return false };
        let Some(Task { mut future, waker }) = processes.tasks[slot].take() else { return true };
        let Process(cell) = processes.handle.clone();
        let outcome = {
            let access =
                ModelAccess { model: (&mut *model).into(), cx: NonNull::from(cx).cast(), field };
            let _guard = RestoreGuard { cell: &cell, previous: cell.replace(Some(access)) };
            future.as_mut().poll(&mut task::Context::from_waker(&waker))
        };
        match outcome {
            Poll::Ready(()) => field(model).free_slots.push(slot),
            Poll::Pending => field(model).tasks[slot] = Some(Task { future, waker }),
        }
        true
    }
}

/// The handle through which a process waits and reaches its model `M`.
pub struct Process<M>(Rc<Cell<Option<ModelAccess<M>>>>);

impl<M> Clone for Process<M> {
    fn clone(&self) -> Self {
        Self(self.0.clone())
    }
}

impl<M> Process<M> {
    /// Calls `act` with the model and its context, so that a process can do what a handler does.
    ///
    /// # Panics
    ///
    /// Panics if called outside a running process, or inside another `with`.
    #[track_caller]
    pub fn with<T>(&self, act: impl FnOnce(&mut M, &mut Context) -> T) -> T {
        self.borrow(|model, cx, _| act(model, cx))
    }

    #[track_caller]
    fn borrow<T>(&self, act: impl FnOnce(&mut M, &mut Context, FieldAccessor<M>) -> T) -> T {
        let access = self.0.take().expect("`with` is for a running process, and cannot be nested");
        let mut model = access.model;
        let mut cx = access.cx.cast::<Context>();
        let field = access.field;
        let _guard = RestoreGuard { cell: &self.0, previous: Some(access) };
        #[expect(unsafe_code)]
        // SAFETY: `__run_deferred` made both pointers from `&mut` references that it does not use
        // until it has removed the pointers from the cell. The pointers stay out of the cell until
        // `act` returns, so these are the only references. `act` must accept any lifetimes, so it
        // can keep neither reference.
        let (model, cx) = unsafe { (model.as_mut(), cx.as_mut()) };
        act(model, cx, field)
    }

    /// Waits for a span of simulated time. If the span is zero, the other processes that are ready
    /// run first.
    pub async fn wait(&self, span: Duration) {
        let mut timer_id = None;
        poll_fn(|task| {
            self.borrow(|model, cx, field| {
                let processes = field(model);
                let id = timer_id
                    .get_or_insert_with(|| processes.timer.set(cx, span, task.waker().clone()));
                let has_fired = processes.last_fired.is_some_and(|last| !last.precedes(id));
                if has_fired { Poll::Ready(()) } else { Poll::Pending }
            })
        })
        .await;
    }

    /// Waits for `wanted`, but for no longer than `span`. On a timeout, the process leaves any
    /// queue that it is in, and the result is `None`.
    pub async fn timeout<T>(&self, span: Duration, wanted: impl Future<Output = T>) -> Option<T> {
        let mut wanted = pin!(wanted);
        let mut deadline = pin!(self.wait(span));
        poll_fn(|task| match wanted.as_mut().poll(task) {
            Poll::Ready(value) => Poll::Ready(Some(value)),
            Poll::Pending => deadline.as_mut().poll(task).map(|()| None),
        })
        .await
    }
}
