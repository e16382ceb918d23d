//! The program's allocator.

use libmimalloc_sys::{mi_option_set_default, mi_option_t, mi_option_use_numa_nodes};

/// Transactions and states are made on one thread and dropped on another, which the system's allocator does slowly.
#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

/// The bindings have no name for this option, only for its neighbours.
const PURGE_DELAY: mi_option_t = mi_option_use_numa_nodes - 1;
const PURGE_DELAY_MS: std::ffi::c_long = 20;

/// mimalloc keeps freed memory for a second, which under full load adds about 35 MB to a node's peak.
/// `MIMALLOC_PURGE_DELAY` still overrides this.
#[expect(unsafe_code, reason = "mimalloc's options have no safe interface")]
pub(crate) fn return_freed_memory_soon() {
    // SAFETY: it stores one integer in mimalloc's table of options, and the node has started no thread yet.
    unsafe { mi_option_set_default(PURGE_DELAY, PURGE_DELAY_MS) }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The option's number is not promised, so it is known here by its default, which its neighbours do not share.
    #[test]
    #[expect(unsafe_code, reason = "mimalloc's options have no safe interface")]
    fn it_is_the_delay_of_one_second_that_is_shortened() {
        // SAFETY: it reads one integer, which only this thread writes.
        let delay = || unsafe { libmimalloc_sys::mi_option_get(PURGE_DELAY) };
        assert_eq!(delay(), 1000, "is MIMALLOC_PURGE_DELAY set?");
        return_freed_memory_soon();
        assert_eq!(delay(), PURGE_DELAY_MS);
    }
}
