//! A short queue that is sorted by a key.

use std::collections::VecDeque;

/// A sorted queue. Most queues hold at most one item, so the first item is stored inline.
#[derive(Clone)]
pub(crate) struct SortedQueue<T> {
    first: Option<T>,
    rest: VecDeque<T>,
}

impl<T> Default for SortedQueue<T> {
    fn default() -> Self {
        Self { first: None, rest: VecDeque::new() }
    }
}

/// Collects items that are already sorted.
impl<T> FromIterator<T> for SortedQueue<T> {
    fn from_iter<I: IntoIterator<Item = T>>(items: I) -> Self {
        let mut items = items.into_iter();
        Self { first: items.next(), rest: items.collect() }
    }
}

impl<T: Copy> SortedQueue<T> {
    #[inline(always)]
    pub(crate) fn is_empty(&self) -> bool {
        self.first.is_none()
    }

    #[inline(always)]
    pub(crate) fn first(&self) -> Option<&T> {
        self.first.as_ref()
    }

    pub(crate) fn iter(&self) -> impl Iterator<Item = &T> {
        self.first.iter().chain(&self.rest)
    }

    #[inline(always)]
    pub(crate) fn pop(&mut self) -> Option<T> {
        std::mem::replace(&mut self.first, self.rest.pop_front())
    }

    /// Moves the item at `position` to the front, so that it is popped next.
    #[inline(never)]
    pub(crate) fn promote(&mut self, position: usize) {
        if let Some(item) = position.checked_sub(1).and_then(|position| self.rest.remove(position))
        {
            self.first.replace(item).inspect(|first| self.rest.push_front(*first));
        }
    }

    /// Inserts an item after all the items whose keys are no greater.
    #[inline(always)]
    pub(crate) fn insert<K: Ord>(&mut self, item: T, key: impl Fn(&T) -> K) {
        match &mut self.first {
            None => self.first = Some(item),
            Some(first) if key(first) > key(&item) => {
                self.rest.push_front(std::mem::replace(first, item));
            }
            Some(_) => self.insert_later(item, key),
        }
    }

    #[inline(never)]
    fn insert_later<K: Ord>(&mut self, item: T, key: impl Fn(&T) -> K) {
        let is_before = |other: &T| key(other) <= key(&item);
        match self.rest.back().is_none_or(is_before) {
            true => self.rest.push_back(item),
            false => self.rest.insert(self.rest.partition_point(is_before), item),
        }
    }
}
