//! Noticing that the process is a forked child.

use std::cell::Cell;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

static FORKS: AtomicU64 = AtomicU64::new(0);

/// Call it once, as the library loads.
pub fn watch() {
    extern "C" fn count() {
        FORKS.fetch_add(1, Relaxed);
    }
    fast_cache_heap::guard_forks();
    in_each_child(count);
}

/// `handler` should only change atomics, since no other thread is left to let go of a lock.
pub fn in_each_child(handler: extern "C" fn()) {
    // SAFETY: it lives as long as the process, since Ruby never unloads a library.
    unsafe { libc::pthread_atfork(None, None, Some(handler)) };
}

/// The process that last asked.
pub struct LastProcess(Cell<u64>);

impl Default for LastProcess {
    fn default() -> Self {
        Self(Cell::new(FORKS.load(Relaxed)))
    }
}

impl LastProcess {
    /// True once in each child.
    #[inline(always)]
    pub fn has_changed(&self) -> bool {
        let forks = FORKS.load(Relaxed);
        self.0.get() != forks && self.0.replace(forks) != forks
    }
}
