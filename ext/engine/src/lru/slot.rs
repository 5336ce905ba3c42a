use std::hash::{Hash, Hasher};

use super::Entry;
use super::deadlines::{Deadlines, TimerId};
use super::shard::bytes_per_slot;
use crate::NEVER;

/// A stored entry and its deadline.
pub struct Slot<E> {
    pub(super) entry: E,
    pub(super) deadline: f64,
    pub(super) last_use: u64,
    pub(super) digest: u32,
    /// Meaningful only when the slot expires.
    pub(super) timer: TimerId,
}

impl<E: Entry> Slot<E> {
    pub fn entry(&self) -> &E {
        &self.entry
    }

    pub fn deadline(&self) -> f64 {
        self.deadline
    }

    /// Higher for a slot that was used later.
    pub fn last_use(&self) -> u64 {
        self.last_use
    }

    /// What this slot counts against the byte budget.
    #[inline(always)]
    pub fn cost(&self) -> usize {
        let timer = if self.expires() { Deadlines::BYTES_PER_TIMER } else { 0 };
        let overhead = bytes_per_slot::<E>() + timer;
        self.entry.weight().saturating_add(overhead)
    }

    /// The entry's weight must stay as it is.
    pub(crate) fn entry_mut(&mut self) -> &mut E {
        &mut self.entry
    }

    #[inline]
    pub(super) fn expires(&self) -> bool {
        self.deadline < NEVER
    }

    pub(super) fn owns(&self, timer: TimerId) -> bool {
        self.timer == timer && self.expires()
    }
}

// The map compares slots only to find one it already holds, so identity is enough.
impl<E> PartialEq for Slot<E> {
    fn eq(&self, other: &Self) -> bool {
        std::ptr::eq(self, other)
    }
}

impl<E> Eq for Slot<E> {}

impl<E> Hash for Slot<E> {
    fn hash<H: Hasher>(&self, state: &mut H) {
        state.write_u32(self.digest);
    }
}

/// Fills all 64 bits, because the table takes its index from one end and its tag from the other.
#[inline]
pub(super) fn spread(digest: u32) -> u64 {
    u64::from(digest).wrapping_mul(0x9E37_79B9_7F4A_7C15)
}

/// Reuses a slot's digest, so that growing the table reads no keys.
#[derive(Default)]
pub(super) struct DigestHasher(u32);

impl Hasher for DigestHasher {
    fn write(&mut self, bytes: &[u8]) {
        self.0 = bytes.iter().fold(self.0, |digest, &byte| digest.rotate_left(8) ^ u32::from(byte));
    }

    fn write_u32(&mut self, digest: u32) {
        self.0 = digest;
    }

    fn finish(&self) -> u64 {
        spread(self.0)
    }
}
