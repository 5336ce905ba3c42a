//! A lock that allocates nothing, and that a forked child can release. Only Ractors contend for it.

use std::cell::UnsafeCell;
use std::sync::atomic::{AtomicBool, Ordering};

pub struct ForkSafeLock<T> {
    is_held: AtomicBool,
    value: UnsafeCell<T>,
}

// SAFETY: the value is reached only by the lock's holder.
unsafe impl<T: Send> Sync for ForkSafeLock<T> {}

impl<T> ForkSafeLock<T> {
    pub const fn new(value: T) -> Self {
        Self { is_held: AtomicBool::new(false), value: UnsafeCell::new(value) }
    }

    #[inline(always)]
    pub fn with<R>(&self, work: impl FnOnce(&mut T) -> R) -> R {
        self.acquire();
        // SAFETY: this thread holds the lock.
        unsafe {
            let result = work(&mut *self.value.get());
            self.release();
            result
        }
    }

    #[inline(always)]
    pub fn acquire(&self) {
        if self.is_held.swap(true, Ordering::Acquire) {
            self.wait();
        }
    }

    /// # Safety
    /// The caller must hold the lock.
    #[inline(always)]
    pub unsafe fn release(&self) {
        self.is_held.store(false, Ordering::Release);
    }

    #[cold]
    fn wait(&self) {
        const SPINS: u32 = 100;
        let mut tries = 0;
        while self.is_held.load(Ordering::Relaxed) || self.is_held.swap(true, Ordering::Acquire) {
            if tries < SPINS {
                tries += 1;
                std::hint::spin_loop();
            } else {
                std::thread::yield_now();
            }
        }
    }
}
