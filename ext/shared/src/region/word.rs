//! Every access to shared memory goes through here.

use std::sync::atomic::{AtomicU64, Ordering, fence};

pub trait Word {
    fn load(&self, order: Ordering) -> u64;

    fn store(&self, value: u64, order: Ordering);

    /// Compare and swap, which acquires and releases.
    fn replace(&self, current: u64, new: u64) -> bool;

    /// It wraps, and orders nothing.
    fn add(&self, amount: u64);

    fn fence(order: Ordering);
}

impl Word for AtomicU64 {
    #[inline(always)]
    fn load(&self, order: Ordering) -> u64 {
        self.load(order)
    }

    #[inline(always)]
    fn store(&self, value: u64, order: Ordering) {
        self.store(value, order);
    }

    #[inline(always)]
    fn replace(&self, current: u64, new: u64) -> bool {
        self.compare_exchange(current, new, Ordering::AcqRel, Ordering::Acquire).is_ok()
    }

    #[inline(always)]
    fn add(&self, amount: u64) {
        self.fetch_add(amount, Ordering::Relaxed);
    }

    #[inline(always)]
    fn fence(order: Ordering) {
        fence(order);
    }
}
