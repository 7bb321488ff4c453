//! Resources and stores, for which processes queue.

use std::cell::{Cell, RefCell};
use std::collections::{BTreeMap, VecDeque};
use std::future::poll_fn;
use std::rc::Rc;
use std::task::{Poll, Waker};

/// A queue of waiting processes, ordered by priority and then by arrival.
#[derive(Default)]
struct Queue {
    waiting: RefCell<BTreeMap<QueueKey, Waker>>,
    arrivals: Cell<u64>,
}

/// The position of a process in a [`Queue`].
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
struct QueueKey {
    priority: i32,
    arrival: u64,
}

/// Removes a process from its queue when dropped, whether or not the process was served.
struct QueueGuard<'a> {
    queue: &'a Queue,
    key: QueueKey,
}

impl Drop for QueueGuard<'_> {
    fn drop(&mut self) {
        self.queue.waiting.borrow_mut().remove(&self.key);
        self.queue.wake_first();
    }
}

impl Queue {
    fn wake_first(&self) {
        self.waiting.borrow().values().take(1).for_each(Waker::wake_by_ref);
    }

    /// Waits until the calling process is first in the queue and `attempt` succeeds.
    async fn wait_for<T>(&self, priority: i32, mut attempt: impl FnMut() -> Option<T>) -> T {
        let arrival = self.arrivals.replace(self.arrivals.get() + 1);
        let guard = QueueGuard { queue: self, key: QueueKey { priority, arrival } };
        poll_fn(|task| {
            let is_first = self.waiting.borrow().range(..guard.key).next().is_none();
            let served = is_first.then(&mut attempt).flatten();
            served.map(Poll::Ready).unwrap_or_else(|| {
                self.waiting.borrow_mut().insert(guard.key, task.waker().clone());
                Poll::Pending
            })
        })
        .await
    }
}

struct ResourceState {
    capacity: usize,
    used: Cell<usize>,
    queue: Queue,
}

/// Servers, machines or other units that processes take one at a time. A clone refers to the same
/// resource. The default resource has one unit.
#[derive(Clone)]
pub struct Resource(Rc<ResourceState>);

impl Default for Resource {
    fn default() -> Self {
        Self::new(1)
    }
}

/// A unit of a [`Resource`], which is given back when this is dropped.
#[must_use = "the unit is given back at once unless this is kept"]
pub struct Permit(Rc<ResourceState>);

impl Drop for Permit {
    fn drop(&mut self) {
        self.0.used.set(self.0.used.get() - 1);
        self.0.queue.wake_first();
    }
}

impl Resource {
    /// Creates a resource with `capacity` units.
    pub fn new(capacity: usize) -> Self {
        Self(Rc::new(ResourceState { capacity, used: Cell::new(0), queue: Queue::default() }))
    }

    /// Waits for a unit, at priority 0.
    pub fn acquire(&self) -> impl Future<Output = Permit> + use<> {
        self.acquire_with_priority(0)
    }

    /// Waits for a unit. A lower `priority` is served first, but never preempts a unit that is in
    /// use.
    pub fn acquire_with_priority(&self, priority: i32) -> impl Future<Output = Permit> + use<> {
        let state = self.0.clone();
        async move {
            let ResourceState { capacity, used, queue } = &*state;
            queue
                .wait_for(priority, || (used.get() < *capacity).then(|| used.set(used.get() + 1)))
                .await;
            Permit(state)
        }
    }

    /// How many units are in use.
    pub fn in_use(&self) -> usize {
        self.0.used.get()
    }

    /// How many processes are waiting for a unit.
    pub fn waiting(&self) -> usize {
        self.0.queue.waiting.borrow().len()
    }
}

struct StoreState<T> {
    capacity: usize,
    items: RefCell<VecDeque<T>>,
    getters: Queue,
    putters: Queue,
}

/// A first-in, first-out store of items that processes pass to each other. A clone refers to the
/// same store. The default store has unlimited capacity.
pub struct Store<T>(Rc<StoreState<T>>);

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
    /// Creates a store with room for `capacity` items.
    ///
    /// # Panics
    ///
    /// Panics if `capacity` is zero.
    #[track_caller]
    pub fn new(capacity: usize) -> Self {
        assert!(capacity > 0, "a store needs room for an item");
        Self(Rc::new(StoreState {
            capacity,
            items: RefCell::default(),
            getters: Queue::default(),
            putters: Queue::default(),
        }))
    }

    /// How many items the store holds.
    pub fn len(&self) -> usize {
        self.0.items.borrow().len()
    }

    /// Whether the store holds no items.
    pub fn is_empty(&self) -> bool {
        self.len() == 0
    }

    /// Adds an item, even if the store is full. This is for handlers, which cannot wait.
    pub fn push(&self, item: T) {
        self.0.items.borrow_mut().push_back(item);
        self.0.getters.wake_first();
    }

    /// Waits for room, and adds an item.
    pub fn put(&self, item: T) -> impl Future<Output = ()> + use<T> {
        let store = self.clone();
        async move {
            store.0.putters.wait_for(0, || (store.len() < store.0.capacity).then_some(())).await;
            store.push(item);
        }
    }

    /// Waits for an item, and takes it.
    pub fn get(&self) -> impl Future<Output = T> + use<T> {
        let state = self.0.clone();
        async move {
            let item = state.getters.wait_for(0, || state.items.borrow_mut().pop_front()).await;
            state.putters.wake_first();
            item
        }
    }
}
