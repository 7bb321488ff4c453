//! The command's allocator, which is fast for small blocks and frees across threads cheaply.

use std::ffi::{c_int, c_long};

#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

/// The value of `mi_option_purge_delay` in `mimalloc.h`, where options keep their numbers.
const PURGE_DELAY_OPTION: c_int = 15;
/// mimalloc keeps free memory for a second by default, which adds a quarter to the peak of a large
/// parallel run.
const PURGE_DELAY_MILLISECONDS: c_long = 50;

// SAFETY: `mimalloc.h` declares the function so, and it checks the option's number.
#[expect(unsafe_code)]
unsafe extern "C" {
    fn mi_option_set_default(option: c_int, value: c_long);
}

/// Has the allocator give free memory back to the system soon. Call this before any other thread
/// starts.
pub(crate) fn configure() {
    #[expect(unsafe_code)]
    // SAFETY: the call only writes an entry of the table of options, which no other thread reads yet.
    unsafe {
        mi_option_set_default(PURGE_DELAY_OPTION, PURGE_DELAY_MILLISECONDS);
    }
}
