//! Slots in exact order of use, spread over several maps so that growing one is a short pause.

use std::cmp::Reverse;
use std::collections::BinaryHeap;

use super::shard::Shard;
use super::slot::Slot;

const SHARDS: usize = 64;

/// One map serves up to this many entries.
pub const SPLIT_AT: usize = 7000;

pub struct Shards<E> {
    shards: Vec<Shard<E>>,
    /// Each shard's number, by a time of use that none of its slots is older than.
    oldest: BinaryHeap<Reverse<(u64, usize)>>,
    uses: u64,
}

impl<E> Default for Shards<E> {
    fn default() -> Self {
        Self { shards: vec![Shard::default()], oldest: BinaryHeap::new(), uses: 0 }
    }
}

impl<E> Shards<E> {
    /// The largest shard gets twice the keys of the smallest, so that they do not all grow at once.
    #[inline(always)]
    fn number(&self, digest: u32) -> usize {
        if self.shards.len() == 1 {
            return 0;
        }
        let x = u64::from(digest >> 16);
        ((x * ((4 << 16) - x) / 3 * SHARDS as u64) >> 32) as usize
    }

    #[inline(always)]
    pub fn of(&self, digest: u32) -> &Shard<E> {
        &self.shards[self.number(digest)]
    }

    #[inline(always)]
    pub fn of_mut(&mut self, digest: u32) -> &mut Shard<E> {
        let number = self.number(digest);
        &mut self.shards[number]
    }

    /// A later time of use than any before.
    #[inline(always)]
    pub fn next_use(&mut self) -> u64 {
        self.uses += 1;
        self.uses
    }

    pub fn iter(&self) -> impl Iterator<Item = &Shard<E>> {
        self.shards.iter()
    }

    pub fn into_slots(self) -> impl Iterator<Item = Slot<E>> {
        self.shards.into_iter().flat_map(|shard| shard.slots).map(|(slot, ())| slot)
    }

    /// There must be a slot.
    #[inline(always)]
    pub fn pop_least_recent(&mut self) -> Option<Slot<E>> {
        let number = if self.shards.len() == 1 { 0 } else { self.number_of_oldest()? };
        self.shards[number].slots.pop_front().map(|(slot, ())| slot)
    }

    fn number_of_oldest(&mut self) -> Option<usize> {
        loop {
            let mut top = self.oldest.peek_mut()?;
            let Reverse((bound, number)) = *top;
            let front = self.shards[number].slots.front().map(|(slot, ())| slot.last_use);
            if front == Some(bound) {
                return Some(number);
            }
            top.0.0 = front.unwrap_or(self.uses + 1);
        }
    }

    #[cold]
    pub fn split(&mut self) {
        if self.shards.len() > 1 {
            return;
        }
        let whole =
            std::mem::replace(&mut self.shards, (0..SHARDS).map(|_| Shard::default()).collect());
        self.oldest = (0..SHARDS).map(|number| Reverse((0, number))).collect();
        for (slot, ()) in whole.into_iter().flat_map(|shard| shard.slots) {
            let shard = self.of_mut(slot.digest);
            shard.slots.insert(slot, ());
            shard.count_nodes();
        }
    }
}
