//! Noticing that the process is a forked child.

use std::cell::Cell;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

static FORKS: AtomicU64 = AtomicU64::new(0);

/// `in_child` runs in each child, where it may only change atomics.
pub fn watch(in_child: extern "C" fn()) {
    extern "C" fn count() {
        FORKS.fetch_add(1, Relaxed);
    }
    fast_cache_heap::guard_forks();
    for handler in [count, in_child] {
        // SAFETY: the handlers live as long as the process, since Ruby never unloads a library.
        unsafe { libc::pthread_atfork(None, None, Some(handler)) };
    }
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
