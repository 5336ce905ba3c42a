//! The table itself: an arena of frames under a hash index, in words that other processes share.
//!
//! Reads and removals take no lock. Each change takes effect in one atomic word, a slot of the
//! index, so a process may die or stop at any step. Nothing read from the words is trusted.
#![forbid(unsafe_code)]

mod arena;
mod census;
mod eviction;
mod hand;
mod holes;
mod index;
mod intent;
mod layout;
mod slot;
mod updating;
mod writer;

use std::convert::Infallible;
use std::ops::Deref;
use std::sync::atomic::AtomicU64;

use fast_cache_engine::{
    Change, Cursor, Held, Interrupted, Now, OwnedRecord, Purpose, Role, Stats, Table, Total,
    Updated,
};

pub(crate) use self::arena::words_for;
use self::index::{Index, Linked};
pub use self::layout::Layout;
use self::layout::Lock;
use self::slot::Slot;
use self::writer::Writer;
use crate::eviction_rank::{Selection, Summary};
use crate::memory::barrier::ResizeBarrier;
use crate::memory::copied::Copied;
use crate::memory::lock::{Guard, Member, Obstacle, Wait, Waiter};
use crate::memory::totals::{Totals, Turn};
use crate::memory::word::Word;
use crate::memory::{TOTALS, WORD};
use crate::moving::Source;

/// One member's view of the words. Zeroed words are an empty table.
pub struct Region<M, P> {
    memory: M,
    layout: Layout,
    seed: u64,
    member: P,
    /// By [`Lock`].
    waiters: [Waiter; 2],
}

impl<W: Word, M: Deref<Target = [W]>, P: Member> Region<M, P> {
    pub fn new(memory: M, layout: Layout, seed: u64, member: P) -> Self {
        assert!(memory.len() >= layout.arena().end, "the memory is as large as its layout");
        Self { memory, layout, seed, member, waiters: Default::default() }
    }

    pub(crate) fn memory(&self) -> &M {
        &self.memory
    }

    pub(crate) fn layout(&self) -> &Layout {
        &self.layout
    }

    pub fn member(&self) -> &P {
        &self.member
    }

    #[inline(always)]
    pub fn barrier(&self) -> ResizeBarrier<'_, W> {
        ResizeBarrier::of(&self.memory)
    }

    /// `None` unless the key has a record that is whole. Otherwise, its deadline and cost.
    #[inline(always)]
    pub(crate) fn find(&self, key: &[u8], copied: &mut Copied) -> Option<(f64, usize)> {
        let index = self.index();
        let linked = index.find(&index.address(key), copied)?;
        Some((linked.head.deadline, linked.head.cost * WORD))
    }

    /// The same, without a copy, if the key's record has this hash.
    #[inline(always)]
    pub(crate) fn recognize(&self, key: &[u8], hash: u64) -> Option<(f64, usize)> {
        let index = self.index();
        let linked = index.recognize(&index.address(key), hash)?;
        Some((linked.head.deadline, linked.head.cost * WORD))
    }

    /// Removes the keys that start with `prefix`, and takes no lock.
    pub fn clear_under(&self, prefix: &[u8]) {
        let (index, mut bytes) = (self.index(), Vec::new());
        if prefix.is_empty() {
            index.clear();
            return index.recount();
        }
        for place in 0..self.layout.slots {
            index.peek(place, &mut bytes, |linked, held: Held<Infallible>| {
                let is_doomed = held.record.key().starts_with(prefix);
                (!is_doomed || index.relink(linked, Slot::EMPTY)).then_some(())
            });
        }
    }

    /// Stores a record of another table as it stood there. Returns its place and link.
    pub(crate) fn adopt(&self, copied: &Copied, summary: &Summary) -> Option<(usize, u64)> {
        let record =
            copied.record().filter(|it| it.as_bytes().len() <= self.layout.max_record_bytes)?;
        self.writer(Wait::Long).ok()?.adopt(record, summary).ok()
    }

    /// Removes the record at `place`, if it is still the one with that link.
    pub(crate) fn disown(&self, (place, link): (usize, u64)) {
        if let Some(linked) = self.index().at(place).filter(|linked| linked.slot.link() == link) {
            self.index().relink(&linked, Slot::EMPTY);
        }
    }

    #[inline(always)]
    fn index(&self) -> Index<'_, W> {
        Index::new(&self.memory, &self.layout, self.seed)
    }

    #[inline(always)]
    fn totals(&self) -> Totals<'_, W> {
        Totals::new(&self.memory[TOTALS], self.member.id())
    }

    #[inline(always)]
    fn writer(&self, wait: Wait) -> Result<Writer<'_, W, P>, Obstacle> {
        let writer =
            Writer::new(self.index(), self.lock(Lock::Writer, wait)?, self.totals(), &self.member);
        self.barrier().is_open().then_some(writer).ok_or(Obstacle::Passing)
    }

    #[inline(always)]
    fn lock(&self, lock: Lock, wait: Wait) -> Result<Guard<'_, W>, Obstacle> {
        let (word, has_moved) = (self.index().lock(lock), || self.barrier().has_moved());
        self.waiters[lock as usize].acquire(word, &self.member, wait, has_moved)
    }

    fn each(&self, mut visit: impl FnMut(&Linked)) {
        let index = self.index();
        (0..self.layout.slots)
            .filter_map(|place| index.at(place))
            .for_each(|linked| visit(&linked));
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
    ) -> Result<Updated, Interrupted> {
        self.try_update(key, purpose, now, decide).or_else(Obstacle::outcome)
    }

    fn peek<R>(&self, key: &[u8], look: impl FnOnce(Option<Held<Infallible>>) -> R) -> R {
        let (index, mut copied) = (self.index(), Copied::default());
        let head = index.find_unnoted(&index.address(key), &mut copied).map(|linked| linked.head);
        look(head.and_then(|head| copied.held(head.deadline, head.cost * WORD)))
    }

    fn remove(&self, key: &[u8], now: &impl Now) -> Option<Role> {
        let index = self.index();
        let address = index.address(key);
        loop {
            let (linked, role) = index.locate(&address)?;
            if index.relink(&linked, Slot::EMPTY) {
                self.totals().turn(Turn::Expiration, now.has_reached(linked.head.deadline));
                return Some(role);
            }
        }
    }

    /// With its share of what is not records.
    fn footprint(&self, key: &[u8]) -> Option<(usize, f64)> {
        let index = self.index();
        let head = index.locate(&index.address(key))?.0.head;
        Some((head.cost * (WORD + 1), head.deadline))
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
        let (index, mut bytes) = (self.index(), Vec::new());
        let last = (from.place..self.layout.slots).find(|&place| {
            let mut goes_on = true;
            index.peek(place, &mut bytes, |_, held| {
                goes_on = visit(held);
                Some(())
            });
            !goes_on
        })?;
        Some(Cursor { place: last + 1, ..from })
    }

    fn evict_to(&self, max_bytes: usize, now: f64) {
        let index = self.index();
        self.each(|linked| {
            if linked.head.deadline <= now {
                self.totals().turn(Turn::Expiration, index.relink(linked, Slot::EMPTY));
            }
        });
        if index.census().words() * WORD <= max_bytes {
            return;
        }
        let summaries = (0..self.layout.slots).filter_map(|place| self.summary(place));
        let mut selection = Selection::new(summaries, max_bytes / WORD, &self.layout, now);
        self.each(|linked| {
            if !selection.takes(&index.summary(linked)) {
                self.totals().turn(Turn::Eviction, index.relink(linked, Slot::EMPTY));
            }
        });
    }

    fn clear(&self) {
        self.clear_under(&[]);
    }

    #[inline(always)]
    fn add(&self, total: Total, amount: u64) {
        self.totals().add(total, amount);
    }

    fn stats(&self) -> Stats {
        let ((totals, turnover), census) = (self.totals().sums(), self.index().census());
        let (entries, bytes) = (census.entries(), census.words() * WORD);
        Stats { totals, turnover, entries, bytes, max_bytes: self.layout.size }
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
        self.layout.slots
    }

    fn link(&self, place: usize) -> Option<u64> {
        Some(self.index().slot(place)).filter(|slot| slot.is_live()).map(Slot::link)
    }

    fn summary(&self, place: usize) -> Option<Summary> {
        self.index().at(place).map(|linked| self.index().summary(&linked))
    }

    fn copy(&self, place: usize, copied: &mut Copied) -> Option<Summary> {
        self.index().copy_at(place, copied).map(|linked| self.index().summary(&linked))
    }

    fn overrule_writers(&self) {
        intent::overrule(&self.index(), &self.member);
    }
}
