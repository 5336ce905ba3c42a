//! One of the linked maps that hold an LRU's slots.

use std::hash::BuildHasherDefault;

use fast_cache_heap::footprint;
use hashlink::LinkedHashMap;
use hashlink::linked_hash_map::{RawEntryMut, RawOccupiedEntryMut};

use super::slot::{DigestHasher, Slot, spread};

type Hashing = BuildHasherDefault<DigestHasher>;
pub type Place<'a, E> = RawEntryMut<'a, Slot<E>, (), Hashing>;
pub type Occupied<'a, E> = RawOccupiedEntryMut<'a, Slot<E>, (), Hashing>;

/// A pointer and a control byte.
const BUCKET_BYTES: usize = size_of::<usize>() + 1;

/// Fewer spare nodes than this are not worth giving back.
const MIN_SPARE_NODES: usize = 32;

/// What a slot takes: a node with two links, and a little over two buckets on average, since the table
/// doubles when 7/8 full.
#[inline(always)]
pub fn bytes_per_slot<E>() -> usize {
    node_bytes::<E>() + 20
}

#[inline(always)]
fn node_bytes<E>() -> usize {
    footprint(size_of::<Slot<E>>() + 2 * size_of::<usize>(), align_of::<usize>())
}

pub struct Shard<E> {
    /// Least recently used first.
    pub slots: LinkedHashMap<Slot<E>, (), Hashing>,
    /// Nodes allocated, as of the last put. hashlink keeps those of removed entries for reuse.
    nodes: usize,
}

impl<E> Default for Shard<E> {
    fn default() -> Self {
        Self { slots: Default::default(), nodes: 0 }
    }
}

impl<E> Shard<E> {
    #[inline(always)]
    pub fn place(&mut self, digest: u32, matches: impl Fn(&Slot<E>) -> bool) -> Place<'_, E> {
        let matches = |slot: &Slot<E>| slot.digest == digest && matches(slot);
        self.slots.raw_entry_mut().from_hash(spread(digest), matches)
    }

    #[inline(always)]
    pub fn occupied(
        &mut self,
        digest: u32,
        matches: impl Fn(&Slot<E>) -> bool,
    ) -> Option<Occupied<'_, E>> {
        match self.place(digest, matches) {
            RawEntryMut::Occupied(found) => Some(found),
            RawEntryMut::Vacant(_) => None,
        }
    }

    /// False if memory has run out.
    #[inline(always)]
    pub fn reserve_one(&mut self) -> bool {
        fast_cache_heap::has_reserve()
            && (self.slots.len() < self.slots.capacity() || self.slots.try_reserve(1).is_ok())
    }

    #[inline(always)]
    pub fn count_nodes(&mut self) {
        self.nodes = self.nodes.max(self.slots.len());
    }

    /// When large entries displace many small ones, the spare nodes would outgrow the budget. This
    /// frees them once they are more than one in `share`.
    #[inline(always)]
    pub fn limit_spare_nodes(&mut self, share: usize) {
        if self.nodes - self.slots.len() > MIN_SPARE_NODES.max(self.nodes / share) {
            self.rebuild();
        }
    }

    /// Every node moves, or the freed ones would leave holes too small to use. The removals that made
    /// them spare pay for this.
    #[cold]
    fn rebuild(&mut self) {
        let mut rebuilt = LinkedHashMap::default();
        if fast_cache_heap::has_reserve() && rebuilt.try_reserve(self.slots.len()).is_ok() {
            rebuilt.extend(std::mem::take(&mut self.slots));
            self.nodes = rebuilt.len();
            self.slots = rebuilt;
        }
    }

    pub fn allocated_bytes(&self) -> usize {
        let buckets = (self.slots.capacity() + self.slots.capacity() / 7).next_power_of_two();
        size_of::<Self>() + self.nodes * node_bytes::<E>() + buckets * BUCKET_BYTES
    }
}
