//! A queue that needs no memory of its own while it has at most one item.

use std::collections::VecDeque;

/// Most products never have a second order waiting, so the first lies beside the product's other
/// state.
pub(crate) struct CompactQueue<T> {
    first: Option<T>,
    /// This is absent until it is needed, and empty while `first` is.
    #[expect(clippy::box_collection, reason = "the box takes a quarter of the room")]
    rest: Option<Box<VecDeque<T>>>,
    /// Whether `rest` has any item. To ask `rest` itself would cost a cache miss.
    has_rest: bool,
}

impl<T> Default for CompactQueue<T> {
    fn default() -> Self {
        Self { first: None, rest: None, has_rest: false }
    }
}

impl<T> CompactQueue<T> {
    #[inline]
    pub(crate) fn is_empty(&self) -> bool {
        self.first.is_none()
    }

    #[inline]
    pub(crate) fn front(&self) -> Option<&T> {
        self.first.as_ref()
    }

    #[inline]
    pub(crate) fn back(&self) -> Option<&T> {
        if self.has_rest { self.rest.as_ref()?.back() } else { self.front() }
    }

    #[inline]
    pub(crate) fn get_mut(&mut self, index: usize) -> Option<&mut T> {
        match index.checked_sub(1) {
            None => self.first.as_mut(),
            Some(index) => self.rest.as_mut()?.get_mut(index),
        }
    }

    pub(crate) fn iter(&self) -> impl Iterator<Item = &T> {
        self.first.iter().chain(self.rest.iter().flat_map(|rest| rest.iter()))
    }

    #[inline(always)]
    pub(crate) fn push_back(&mut self, item: T) {
        match self.first {
            None => self.first = Some(item),
            Some(_) => {
                // A list would begin with room for four.
                self.rest.get_or_insert_with(|| VecDeque::with_capacity(1).into()).push_back(item);
                self.has_rest = true;
            }
        }
    }

    #[inline(always)]
    pub(crate) fn pop_front(&mut self) -> Option<T> {
        let first = self.first.take();
        if let (true, Some(rest)) = (self.has_rest, &mut self.rest) {
            self.first = rest.pop_front();
            self.has_rest = !rest.is_empty();
        }
        first
    }

    #[inline(always)]
    pub(crate) fn pop_front_if(&mut self, condition: impl FnOnce(&mut T) -> bool) -> Option<T> {
        if self.first.as_mut().is_some_and(condition) { self.pop_front() } else { None }
    }

    /// Lends all the items as one list, for the operations that are seldom needed.
    #[inline(never)]
    pub(crate) fn edit<R>(&mut self, edit: impl FnOnce(&mut VecDeque<T>) -> R) -> R {
        let all = self.rest.get_or_insert_default();
        if let Some(first) = self.first.take() {
            all.push_front(first);
        }
        let result = edit(all);
        self.first = all.pop_front();
        self.has_rest = !all.is_empty();
        result
    }
}
