//! What processes queue for.

use std::cell::{Cell, RefCell};
use std::collections::{BTreeMap, VecDeque};
use std::future::poll_fn;
use std::rc::Rc;
use std::task::{Poll, Waker};

/// Processes that wait their turn, by priority and then by arrival.
#[derive(Default)]
struct Queue {
    waiting: RefCell<BTreeMap<(i32, u64), Waker>>,
    arrivals: Cell<u64>,
}

/// Leaves its queue when it is dropped, whether served or not.
struct Place<'a>(&'a Queue, (i32, u64));

impl Drop for Place<'_> {
    fn drop(&mut self) {
        self.0.waiting.borrow_mut().remove(&self.1);
        self.0.wake_first();
    }
}

impl Queue {
    fn wake_first(&self) {
        self.waiting.borrow().values().take(1).for_each(Waker::wake_by_ref);
    }

    /// Waits until it is first, and its attempt succeeds.
    async fn turn<T>(&self, priority: i32, mut attempt: impl FnMut() -> Option<T>) -> T {
        let place = Place(self, (priority, self.arrivals.replace(self.arrivals.get() + 1)));
        poll_fn(|task| {
            let is_first = self.waiting.borrow().range(..place.1).next().is_none();
            let served = is_first.then(&mut attempt).flatten();
            served.map(Poll::Ready).unwrap_or_else(|| {
                self.waiting.borrow_mut().insert(place.1, task.waker().clone());
                Poll::Pending
            })
        })
        .await
    }
}

struct Pool {
    capacity: usize,
    used: Cell<usize>,
    queue: Queue,
}

/// Servers, machines or other units that processes take one at a time. Clones are the same
/// resource. The default has one unit.
#[derive(Clone)]
pub struct Resource(Rc<Pool>);

impl Default for Resource {
    fn default() -> Self {
        Self::new(1)
    }
}

/// A unit of a [`Resource`], which is given back when this is dropped.
#[must_use = "the unit is given back at once unless this is kept"]
pub struct Permit(Rc<Pool>);

impl Drop for Permit {
    fn drop(&mut self) {
        self.0.used.set(self.0.used.get() - 1);
        self.0.queue.wake_first();
    }
}

impl Resource {
    /// With so many units.
    pub fn new(capacity: usize) -> Self {
        Self(Rc::new(Pool { capacity, used: Cell::new(0), queue: Queue::default() }))
    }

    /// Waits for a unit, at priority 0.
    pub fn acquire(&self) -> impl Future<Output = Permit> + use<> {
        self.acquire_with_priority(0)
    }

    /// Waits for a unit. A lower priority is served first, but takes no unit that is in use.
    pub fn acquire_with_priority(&self, priority: i32) -> impl Future<Output = Permit> + use<> {
        let pool = self.0.clone();
        async move {
            let Pool { capacity, used, queue } = &*pool;
            queue
                .turn(priority, || (used.get() < *capacity).then(|| used.set(used.get() + 1)))
                .await;
            Permit(pool)
        }
    }

    /// How many units are in use.
    pub fn in_use(&self) -> usize {
        self.0.used.get()
    }

    /// How many processes wait for one.
    pub fn waiting(&self) -> usize {
        self.0.queue.waiting.borrow().len()
    }
}

struct Shelf<T> {
    capacity: usize,
    items: RefCell<VecDeque<T>>,
    getters: Queue,
    putters: Queue,
}

/// Items that processes pass on, first in, first out. Clones are the same store. The default has
/// no bound.
pub struct Store<T>(Rc<Shelf<T>>);

impl<T> Clone for Store<T> {
    fn clone(&self) -> Self {
        Self(self.0.clone())
    }
}

impl<T> Default for Store<T> {
    fn default() -> Self {
        Self::new(usize::MAX)
    }
}

impl<T> Store<T> {
    /// With room for so many items.
    ///
    /// # Panics
    ///
    /// If that is none.
    #[track_caller]
    pub fn new(capacity: usize) -> Self {
        assert!(capacity > 0, "a store needs room for an item");
        let (items, getters, putters) = Default::default();
        Self(Rc::new(Shelf { capacity, items, getters, putters }))
    }

    /// How many items it holds.
    pub fn len(&self) -> usize {
        self.0.items.borrow().len()
    }

    /// Whether it holds none.
    pub fn is_empty(&self) -> bool {
        self.len() == 0
    }

    /// Adds an item, even past its capacity. This is for handlers, which cannot wait.
    pub fn push(&self, item: T) {
        self.0.items.borrow_mut().push_back(item);
        self.0.getters.wake_first();
    }

    /// Waits for room, and adds an item.
    pub fn put(&self, item: T) -> impl Future<Output = ()> + use<T> {
        let store = self.clone();
        async move {
            store.0.putters.turn(0, || (store.len() < store.0.capacity).then_some(())).await;
            store.push(item);
        }
    }

    /// Waits for an item, and takes it.
    pub fn get(&self) -> impl Future<Output = T> + use<T> {
        let shelf = self.0.clone();
        async move {
            let item = shelf.getters.turn(0, || shelf.items.borrow_mut().pop_front()).await;
            shelf.putters.wake_first();
            item
        }
    }
}
