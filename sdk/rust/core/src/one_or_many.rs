//! A list that needs no memory of its own while it has one item.

use std::ops::{Deref, DerefMut, Index, IndexMut};

/// A list for the state of each product, station or other part of a model.
///
/// Most models have one part, whose state then lies beside the model's other state. In a large
/// network, that saves a cache miss in each event.
#[derive(Clone, Debug)]
pub struct OneOrMany<T>(Items<T>);

/// The tag is a word of its own, so that an index costs one comparison.
#[derive(Clone, Debug)]
#[repr(u32)]
enum Items<T> {
    One(T),
    /// No item, or several.
    Many(Vec<T>),
}

impl<T> Default for OneOrMany<T> {
    fn default() -> Self {
        Self(Items::Many(Vec::new()))
    }
}

impl<T> OneOrMany<T> {
    /// Appends an item.
    pub fn push(&mut self, item: T) {
        self.0 = match std::mem::take(self).0 {
            Items::One(first) => Items::Many(vec![first, item]),
            Items::Many(none) if none.is_empty() => Items::One(item),
            Items::Many(mut items) => {
                items.push(item);
                Items::Many(items)
            }
        };
    }
}

impl<T> Deref for OneOrMany<T> {
    type Target = [T];

    #[inline]
    fn deref(&self) -> &[T] {
        match &self.0 {
            Items::One(item) => std::slice::from_ref(item),
            Items::Many(items) => items,
        }
    }
}

impl<T> DerefMut for OneOrMany<T> {
    #[inline]
    fn deref_mut(&mut self) -> &mut [T] {
        match &mut self.0 {
            Items::One(item) => std::slice::from_mut(item),
            Items::Many(items) => items,
        }
    }
}

impl<T> Index<usize> for OneOrMany<T> {
    type Output = T;

    #[inline(always)]
    #[track_caller]
    fn index(&self, index: usize) -> &T {
        match &self.0 {
            Items::One(item) => &std::slice::from_ref(item)[index],
            Items::Many(items) => &items[index],
        }
    }
}

impl<T> IndexMut<usize> for OneOrMany<T> {
    #[inline(always)]
    #[track_caller]
    fn index_mut(&mut self, index: usize) -> &mut T {
        match &mut self.0 {
            Items::One(item) => &mut std::slice::from_mut(item)[index],
            Items::Many(items) => &mut items[index],
        }
    }
}

#[cfg(test)]
mod tests {
    use super::OneOrMany;

    #[test]
    fn it_behaves_as_a_vector_does_at_each_length() {
        let mut list = OneOrMany::default();
        let mut vector = Vec::new();
        for index in 0..4 {
            assert!(std::panic::catch_unwind(|| list[index]).is_err());
            list.push(index);
            list[index] += 10;
            vector.push(index + 10);
            assert_eq!((&*list, list[0]), (&vector[..], 10));
        }
    }
}
