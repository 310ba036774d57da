//! The allocator, and how a collector sets it up.

use std::ffi::c_long;

use libmimalloc_sys::{mi_option_set_default, mi_option_t};

/// Ingest allocates on one thread and frees on another, which the system's allocator does slowly.
#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

/// This is `mi_option_purge_delay`, for which the crate has no constant.
const PURGE_DELAY: mi_option_t = 15;
const PURGE_DELAY_MS: c_long = 100;

/// Has freed memory go back to the system sooner, which lowers the peak under load by a quarter.
///
/// Ingest frees what it allocates soon after, and mimalloc would keep all of it for a second. A huge
/// page would also stay whole for as long as any part of it is in use.
#[expect(unsafe_code, reason = "neither setting has a safe wrapper among our dependencies")]
pub fn return_memory_soon() {
    // SAFETY: This takes no pointer. It must not race with other threads, and none has started yet.
    unsafe { mi_option_set_default(PURGE_DELAY, PURGE_DELAY_MS) };
    #[cfg(target_os = "linux")]
    // SAFETY: This takes no pointer. If the kernel refuses, huge pages only stay in use.
    unsafe {
        let [on, unused]: [libc::c_ulong; 2] = [1, 0];
        libc::prctl(libc::PR_SET_THP_DISABLE, on, unused, unused, unused);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// No other option defaults to 1,000, so this notices if an update of mimalloc renumbers them.
    #[test]
    #[expect(unsafe_code, reason = "the option has no safe wrapper")]
    fn the_number_is_that_of_the_purge_delay() {
        // SAFETY: This takes no pointer, and no test sets an option.
        assert_eq!(unsafe { libmimalloc_sys::mi_option_get(PURGE_DELAY) }, 1000);
    }
}
