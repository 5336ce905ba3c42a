//! Noticing that the process is a forked child.

use std::cell::Cell;
use std::sync::OnceLock;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

static FORKS: AtomicU64 = AtomicU64::new(0);

static CHILDREN_THAT_ASKED: OnceLock<Option<&AtomicU64>> = OnceLock::new();

/// A word that this process and all that are forked from it have in common.
fn inherited_word() -> Option<&'static AtomicU64> {
    let (access, kind) = (libc::PROT_READ | libc::PROT_WRITE, libc::MAP_SHARED | libc::MAP_ANON);
    // SAFETY: a new mapping is aligned and zeroed, and this one is never unmapped.
    unsafe {
        let start = libc::mmap(std::ptr::null_mut(), size_of::<u64>(), access, kind, -1, 0);
        (start != libc::MAP_FAILED).then(|| &*start.cast::<AtomicU64>())
    }
}

/// True for one call, among all the processes that descend from the one that loaded the library.
pub fn is_second_child_to_ask() -> bool {
    static ASKED_AT: AtomicU64 = AtomicU64::new(0);
    let forks = FORKS.load(Relaxed);
    let children = CHILDREN_THAT_ASKED.get().copied().flatten();
    ASKED_AT.swap(forks, Relaxed) != forks
        && children.is_some_and(|it| it.fetch_add(1, Relaxed) == 1)
}

/// Call it once, as the library loads.
pub fn watch() {
    extern "C" fn count() {
        FORKS.fetch_add(1, Relaxed);
    }
    CHILDREN_THAT_ASKED.get_or_init(inherited_word);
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
