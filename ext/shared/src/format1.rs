//! The table of format 1: shards of ring logs under a hash index.
//!
//! A release that knows no other format may share a file with this one during a deploy or a rollback.
//! Both must then see each other's writes and deletes, so the file stays in format 1 until the last of
//! those processes has gone.
#![forbid(unsafe_code)]

mod eviction;
mod frame;
mod layout;
mod ring;
mod shard;
mod slot;
mod writer;

use std::convert::Infallible;
use std::ops::Deref;
use std::sync::atomic::AtomicU64;

use fast_cache_engine::{
    Change, Cursor, Held, Now, OwnedRecord, Purpose, Role, Stats, Table, Total, Updated,
};

pub use self::layout::Layout;
use self::layout::SHARDS;
use self::shard::{Address, Linked, Shard};
use self::slot::Slot;
use self::writer::Writer;
use crate::eviction_rank::Summary;
use crate::memory::barrier::ResizeBarrier;
use crate::memory::copied::Copied;
use crate::memory::lock::{self, Member, Wait};
use crate::memory::totals::{Totals, Turn};
use crate::memory::word::Word;
use crate::memory::{TOTALS, WORD};
use crate::moving::Source;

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

    pub(crate) fn memory(&self) -> &M {
        &self.memory
    }

    /// `None` unless the key has a record that is whole. Otherwise, its deadline and cost.
    #[inline(never)]
    pub(crate) fn find(&self, key: &[u8], copied: &mut Copied) -> Option<(f64, usize)> {
        let address = self.address(key);
        let shard = self.shard(address.shard);
        let linked = shard.find(&address, copied)?;
        shard.note_use(&linked);
        Some((linked.frame.deadline, linked.frame.words() * WORD))
    }

    /// `None` if the barrier is not open, and nothing has been looked at.
    #[inline(never)]
    pub(crate) fn try_update(
        &self,
        key: &[u8],
        purpose: Purpose,
        now: &impl Now,
        decide: &mut dyn FnMut(Option<Held<Infallible>>) -> Change<OwnedRecord>,
    ) -> Option<Updated> {
        let address = self.address(key);
        let Some(mut writer) = self.writer(address.shard, Wait::for_purpose(purpose)) else {
            return Some(Updated::Stalled);
        };
        ResizeBarrier::of(&self.memory)
            .is_open()
            .then(|| writer.update(&address, purpose, now, decide))
    }

    /// Removes the keys that start with `prefix`, and takes no lock.
    pub(crate) fn clear_under(&self, prefix: &[u8]) {
        let mut bytes = Vec::new();
        for (shard, place) in (0..self.places()).map(|place| self.split(place)) {
            shard.peek(place, &mut bytes, |linked, held: Held<Infallible>| {
                let is_doomed = held.record.key().starts_with(prefix);
                (!is_doomed || shard.unlink(linked, Slot::EMPTY)).then_some(())
            });
        }
    }

    /// The shard that has one of all the table's places, and its place there.
    fn split(&self, place: usize) -> (Shard<'_, W>, usize) {
        (self.shard(place / self.layout.slots()), place % self.layout.slots())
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
        Totals::new(&self.memory[TOTALS], self.member.id())
    }

    #[inline(always)]
    fn address<'k>(&self, key: &'k [u8]) -> Address<'k> {
        Address::new(key, self.seed, &self.layout)
    }

    #[inline(always)]
    fn writer(&self, number: usize, timeout: Wait) -> Option<Writer<'_, W, P>> {
        let shard = self.shard(number);
        let guard = lock::acquire(shard.lock(), &self.member, &self.stalls[number], timeout)?;
        Some(Writer::new(shard, guard, self.totals(), &self.member))
    }

    fn bytes_in(&self, number: usize) -> usize {
        self.shard(number).live().words * WORD
    }

    fn remove_expired(&self, number: usize, now: &impl Now) {
        let slots = self.layout.slots();
        for start in (0..slots).step_by(BATCH) {
            let Some(writer) = self.writer(number, Wait::Long) else { return };
            writer.remove_expired(start..slots.min(start + BATCH), now);
        }
    }
}

impl<W: Word, M: Deref<Target = [W]>, P: Member> Table for Region<M, P> {
    type Object = Infallible;
    type Handle = Infallible;

    #[inline(always)]
    fn read<R>(&self, key: &[u8], look: impl FnOnce(Option<Held<Infallible>>) -> R) -> R {
        let mut copied = Copied::default();
        look(self.find(key, &mut copied).and_then(|(deadline, cost)| copied.held(deadline, cost)))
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
        let mut decide = Some(decide);
        let once = &mut |held: Option<Held<Infallible>>| {
            decide.take().map_or(Change::Keep, |decide| decide(held))
        };
        self.try_update(key, purpose, now, once).unwrap_or(Updated::Stalled)
    }

    fn remove(&self, key: &[u8], now: &impl Now) -> Option<Role> {
        let address = self.address(key);
        let shard = self.shard(address.shard);
        loop {
            let (linked, role) = shard.locate(&address)?;
            if shard.unlink(&linked, Slot::EMPTY) {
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

    fn scan(
        &self,
        from: Cursor,
        mut visit: impl FnMut(Held<Infallible>) -> bool,
    ) -> Option<Cursor> {
        let mut bytes = Vec::new();
        let last = (from.place..self.places()).find(|&place| {
            let ((shard, place), mut goes_on) = (self.split(place), true);
            shard.peek(place, &mut bytes, |_, held| {
                goes_on = visit(held);
                Some(())
            });
            !goes_on
        })?;
        Some(Cursor { place: last + 1, ..from })
    }

    fn evict_to(&self, max_bytes: usize, now: f64) {
        (0..SHARDS).for_each(|number| self.remove_expired(number, &now));
        let mut open: Vec<_> = (0..SHARDS).collect();
        while let Some(&fullest) = open.iter().max_by_key(|&&number| self.bytes_in(number)) {
            if (0..SHARDS).map(|number| self.bytes_in(number)).sum::<usize>() <= max_bytes {
                return;
            }
            if !self.writer(fullest, Wait::Long).is_some_and(|mut writer| writer.shrink()) {
                open.retain(|&number| number != fullest);
            }
        }
    }

    fn clear(&self) {
        self.clear_under(&[]);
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

impl<W: Word, M: Deref<Target = [W]>, P: Member> Source<W> for Region<M, P> {
    fn words(&self) -> &[W] {
        &self.memory
    }

    fn places(&self) -> usize {
        SHARDS * self.layout.slots()
    }

    fn link(&self, place: usize) -> Option<u64> {
        let (shard, place) = self.split(place);
        Some(shard.slot(place)).filter(|slot| slot.queue().is_some()).map(Slot::link)
    }

    fn summary(&self, place: usize) -> Option<Summary> {
        let (shard, place) = self.split(place);
        shard.at(place).map(|linked| summary(&shard, &linked))
    }

    fn copy(&self, place: usize, copied: &mut Copied) -> Option<Summary> {
        let (shard, place) = self.split(place);
        shard.copy_at(place, copied).map(|linked| summary(&shard, &linked))
    }

    fn outwait_writers(&self) -> bool {
        (0..SHARDS).all(|number| self.writer(number, Wait::Long).is_some())
    }
}

/// A record has no stamp, so its age is told from how far behind its ring's head it lies.
fn summary<W: Word>(shard: &Shard<W>, &Linked { slot, queue, frame, .. }: &Linked) -> Summary {
    let ring = shard.ring(queue);
    let behind = ring.distance(slot.position(), ring.at(ring::Cursor::Head));
    Summary {
        link: slot.link(),
        length: frame.length,
        cost: frame.words(),
        deadline: frame.deadline,
        age: if behind > ring.capacity() { 0 } else { SHARDS * behind },
        is_hot: false,
        uses: slot.uses(),
    }
}
