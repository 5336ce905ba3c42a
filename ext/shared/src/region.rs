//! The table itself: shards of ring logs under a hash index, in words that other processes share.
//!
//! Reads and removals take no lock. Each change takes effect in one atomic word, a slot of the
//! index, so a process may die or stop at any step. Nothing read from the words is trusted.
#![forbid(unsafe_code)]

mod eviction;
mod frame;
mod layout;
mod lock;
mod ring;
mod shard;
mod slot;
mod totals;
mod word;
mod writer;

use std::convert::Infallible;
use std::ops::Deref;
use std::sync::atomic::{AtomicU64, Ordering};

use fast_cache_engine::{
    Change, Held, Now, OwnedRecord, Purpose, Role, Stats, Table, Total, Updated,
};

pub use self::layout::Layout;
use self::layout::SHARDS;
pub(crate) use self::layout::{HEADER_WORDS, WORD};
pub(crate) use self::lock::MEMBER_ID_BITS;
pub use self::lock::Member;
use self::lock::Patience;
use self::shard::{Address, Copied, Shard};
use self::totals::{Totals, Turn};
pub use self::word::Word;
use self::writer::Writer;

/// So many slots are seen to for each taking of a lock, so that no writer waits long.
const BATCH: usize = 2048;

/// One member's view of the words. Zeroed words are an empty table.
pub struct Region<M, P> {
    memory: M,
    layout: Layout,
    seed: u64,
    member: P,
    /// For each shard, the state of its lock when this member last gave up on it.
    stalls: [AtomicU64; SHARDS],
}

impl<W: Word, M: Deref<Target = [W]>, P: Member> Region<M, P> {
    pub fn new(memory: M, layout: Layout, seed: u64, member: P) -> Self {
        assert!(memory.len() >= layout.words(), "the memory is as large as its layout");
        Self { memory, layout, seed, member, stalls: Default::default() }
    }

    /// False if the words have been made into another table, or their header is damaged.
    pub(crate) fn has_seed_at(&self, place: usize) -> bool {
        self.memory[place].load(Ordering::Relaxed) == self.seed
    }

    pub(crate) fn profile_words(&self) -> &[W] {
        &self.memory[self.layout.profile()]
    }

    pub fn member(&self) -> &P {
        &self.member
    }

    #[inline(always)]
    fn shard(&self, number: usize) -> Shard<'_, W> {
        Shard::new(&self.memory[self.layout.shard(number)], &self.layout, self.seed)
    }

    #[inline(always)]
    fn totals(&self) -> Totals<'_, W> {
        Totals::new(&self.memory[self.layout.totals()], self.member.id())
    }

    #[inline(always)]
    fn address<'k>(&self, key: &'k [u8]) -> Address<'k> {
        Address::new(key, self.seed, &self.layout)
    }

    #[inline(always)]
    fn writer(&self, number: usize, patience: Patience) -> Option<Writer<'_, W, P>> {
        let shard = self.shard(number);
        let guard = lock::acquire(shard.lock(), &self.member, &self.stalls[number], patience)?;
        Some(Writer::new(shard, guard, self.totals(), &self.member))
    }

    fn bytes_in(&self, number: usize) -> usize {
        self.shard(number).live().words * WORD
    }

    fn remove_expired(&self, number: usize, now: &impl Now) {
        let slots = self.layout.slots();
        for start in (0..slots).step_by(BATCH) {
            let Some(writer) = self.writer(number, Patience::Long) else { return };
            writer.remove_expired(start..slots.min(start + BATCH), now);
        }
    }
}

impl<W: Word, M: Deref<Target = [W]>, P: Member> Table for Region<M, P> {
    type Object = Infallible;
    type Handle = Infallible;

    #[inline(always)]
    fn read<R>(&self, key: &[u8], look: impl FnOnce(Option<Held<Infallible>>) -> R) -> R {
        let (address, mut copied) = (self.address(key), Copied::default());
        let shard = self.shard(address.shard);
        let linked = shard.find(&address, &mut copied);
        look(linked.and_then(|linked| {
            shard.note_use(&linked);
            copied.held(&linked)
        }))
    }

    #[inline(always)]
    fn update(
        &self,
        key: &[u8],
        purpose: Purpose,
        _handle: Option<Infallible>,
        now: &impl Now,
        decide: impl FnOnce(Option<Held<Infallible>>) -> Change<OwnedRecord>,
    ) -> Updated {
        let address = self.address(key);
        let patience = if purpose == Purpose::Tidy { Patience::Brief } else { Patience::Long };
        match self.writer(address.shard, patience) {
            Some(mut writer) => writer.update(&address, purpose, now, decide),
            None => Updated::Stalled,
        }
    }

    fn remove(&self, key: &[u8], now: &impl Now) -> Option<Role> {
        let address = self.address(key);
        let shard = self.shard(address.shard);
        loop {
            let (linked, role) = shard.locate(&address)?;
            if shard.unlink(&linked, slot::Slot::EMPTY) {
                self.totals().turn(Turn::Expiration, now.has_reached(linked.frame.deadline));
                return Some(role);
            }
        }
    }

    /// With its share of what is not records.
    fn footprint(&self, key: &[u8]) -> Option<(usize, f64)> {
        let address = self.address(key);
        let frame = self.shard(address.shard).locate(&address)?.0.frame;
        Some((frame.words() * (WORD + 1), frame.deadline))
    }

    fn with_profile<R>(&self, own: &[AtomicU64], work: impl FnOnce(&[AtomicU64], usize) -> R) -> R {
        work(own, self.layout.size)
    }

    #[inline(always)]
    fn max_record_bytes(&self) -> usize {
        self.layout.max_record_bytes
    }

    fn scan(&self, mut visit: impl FnMut(Held<Infallible>)) {
        (0..SHARDS).for_each(|number| self.shard(number).scan(&mut visit));
    }

    fn evict_to(&self, max_bytes: usize, now: &impl Now) {
        (0..SHARDS).for_each(|number| self.remove_expired(number, now));
        let mut open: Vec<_> = (0..SHARDS).collect();
        while let Some(&fullest) = open.iter().max_by_key(|&&number| self.bytes_in(number)) {
            if (0..SHARDS).map(|number| self.bytes_in(number)).sum::<usize>() <= max_bytes {
                return;
            }
            if !self.writer(fullest, Patience::Long).is_some_and(|mut writer| writer.shrink()) {
                open.retain(|&number| number != fullest);
            }
        }
    }

    fn clear(&self) {
        for number in 0..SHARDS {
            self.shard(number).clear(|_| true);
            self.writer(number, Patience::Brief).inspect(Writer::recount);
        }
    }

    #[inline(always)]
    fn add(&self, total: Total, amount: u64) {
        self.totals().add(total, amount);
    }

    fn stats(&self) -> Stats {
        let live = (0..SHARDS).map(|number| self.shard(number).live());
        let (totals, turnover) = self.totals().sums();
        Stats {
            totals,
            turnover,
            entries: live.clone().map(|live| live.entries).sum(),
            bytes: live.map(|live| live.words * WORD).sum(),
            max_bytes: self.layout.size,
        }
    }

    fn reset_totals(&self) {
        self.totals().reset();
    }
}
