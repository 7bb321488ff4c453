//! With many federates, a run mostly waits for their state to come from memory. The agenda knows
//! who is likely to run next, so that wait can overlap the call before.

/// Starts to bring a value into the cache.
#[inline]
pub(crate) fn prefetch<T>(value: &T) {
    #[cfg(target_arch = "x86_64")]
    for offset in (0..size_of::<T>()).step_by(64) {
        use std::arch::x86_64::{_MM_HINT_T0, _mm_prefetch};
        let address = std::ptr::from_ref(value).cast::<i8>().wrapping_add(offset);
        #[expect(unsafe_code)]
        // SAFETY: every x86-64 processor has this instruction, and it reads and changes nothing.
        unsafe {
            _mm_prefetch::<_MM_HINT_T0>(address);
        }
    }
    let _ = value;
}
