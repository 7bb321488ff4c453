//! A short queue in order of a key.

use std::collections::VecDeque;

/// Most have one item or none, so the first is kept in place.
#[derive(Clone)]
pub(crate) struct Sorted<T> {
    first: Option<T>,
    rest: VecDeque<T>,
}

impl<T> Default for Sorted<T> {
    fn default() -> Self {
        Self { first: None, rest: VecDeque::new() }
    }
}

/// From items that are in order.
impl<T> FromIterator<T> for Sorted<T> {
    fn from_iter<I: IntoIterator<Item = T>>(items: I) -> Self {
        let mut items = items.into_iter();
        Self { first: items.next(), rest: items.collect() }
    }
}

impl<T: Copy> Sorted<T> {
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

    /// Moves an item to the front, to be popped next.
    #[inline(never)]
    pub(crate) fn promote(&mut self, place: usize) {
        if let Some(item) = place.checked_sub(1).and_then(|place| self.rest.remove(place)) {
            self.first.replace(item).inspect(|first| self.rest.push_front(*first));
        }
    }

    /// Puts an item after all whose key is no greater.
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
