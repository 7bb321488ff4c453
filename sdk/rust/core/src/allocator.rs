//! An allocator that keeps small blocks on free lists, because handling a message allocates several
//! and frees them at once.

#![expect(unsafe_code)]

use std::alloc::{GlobalAlloc, Layout};
use std::ptr::null_mut;
use std::sync::atomic::AtomicPtr;
use std::sync::atomic::Ordering::Relaxed;

// Unlike the standard library's allocator, this one first uses the heap that the linker set aside.
use dlmalloc::GlobalDlmalloc as System;

/// The alignment of small blocks, and the step between their sizes.
const SIZE_STEP: usize = 8;
const SIZE_CLASSES: usize = 16;

/// A list of free blocks for each size class. Each free block begins with the address of the next.
struct FreeLists([AtomicPtr<u8>; SIZE_CLASSES]);

#[global_allocator]
static ALLOCATOR: FreeLists = FreeLists([const { AtomicPtr::new(null_mut()) }; SIZE_CLASSES]);

impl FreeLists {
    #[inline(always)]
    fn list(&self, layout: Layout) -> Option<&AtomicPtr<u8>> {
        self.0.get((layout.size() - 1) / SIZE_STEP).filter(|_| layout.align() <= SIZE_STEP)
    }
}

// SAFETY: this module is built only for WebAssembly without threads, so nothing comes between the
// load and the store of a list's head. A small block comes from the system allocator with the
// largest size and alignment of its list, and is never returned to it. The block therefore fits any
// layout of that list, and can hold an address. All other blocks go to and from the system
// allocator with their own layouts.
unsafe impl GlobalAlloc for FreeLists {
    #[inline(always)]
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        // SAFETY: the caller gives a size above zero.
        let Some(list) = self.list(layout) else { return unsafe { System.alloc(layout) } };
        let block = list.load(Relaxed);
        if block.is_null() {
            let size = layout.size().next_multiple_of(SIZE_STEP);
            // SAFETY: the size is small and above zero, and the alignment is a power of two.
            return unsafe { System.alloc(Layout::from_size_align_unchecked(size, SIZE_STEP)) };
        }
        // SAFETY: the block is free, and `dealloc` wrote an address at its start.
        list.store(unsafe { block.cast::<*mut u8>().read() }, Relaxed);
        block
    }

    #[inline(always)]
    unsafe fn dealloc(&self, block: *mut u8, layout: Layout) {
        // SAFETY: the system gave this block, with this layout.
        let Some(list) = self.list(layout) else { return unsafe { System.dealloc(block, layout) } };
        // SAFETY: the caller gives the block up, and it is large and aligned enough for an address.
        unsafe { block.cast::<*mut u8>().write(list.load(Relaxed)) };
        list.store(block, Relaxed);
    }

    unsafe fn realloc(&self, block: *mut u8, old: Layout, size: usize) -> *mut u8 {
        // SAFETY: the caller gives a size that is above zero and valid with this alignment, and a
        // block of the layout `old`. The system allocator moves the block only if neither layout
        // belongs to a free list.
        unsafe {
            let new = Layout::from_size_align_unchecked(size, old.align());
            if self.list(old).or(self.list(new)).is_none() {
                return System.realloc(block, old, size);
            }
            let moved = self.alloc(new);
            if !moved.is_null() {
                moved.copy_from_nonoverlapping(block, size.min(old.size()));
                self.dealloc(block, old);
            }
            moved
        }
    }
}
