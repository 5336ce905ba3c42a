//! What the holder of the lock does. It stores a record in free frames, and then links it.

use std::cell::OnceCell;

use fast_cache_engine::{Change, Held, Now, OwnedRecord, Purpose, Record, Updated};

use super::arena::Head;
use super::census::Share;
use super::eviction;
use super::holes::{Filled, room_for};
use super::index::{Address, Index, Linked};
use super::layout::Field;
use super::slot::{MAX_USES, Slot};
use crate::eviction_rank::Summary;
use crate::memory::WORD;
use crate::memory::copied::Copied;
use crate::memory::lock::{Guard, Member};
use crate::memory::totals::{Totals, Turn};
use crate::memory::word::Word;

pub struct Writer<'a, W: Word, P> {
    pub index: Index<'a, W>,
    pub totals: Totals<'a, W>,
    member: &'a P,
    now: OnceCell<f64>,
    _guard: Guard<'a, W>,
}

/// A slot that a record is about to take, as it was seen, with the cost of any record that it led to.
#[derive(Clone, Copy)]
struct Target {
    place: usize,
    slot: Slot,
    cost: usize,
}

impl From<Linked> for Target {
    #[inline(always)]
    fn from(Linked { place, slot, head }: Linked) -> Self {
        Self { place, slot, cost: head.cost }
    }
}

impl<'a, W: Word, P: Member> Writer<'a, W, P> {
    #[inline(always)]
    pub fn new(
        index: Index<'a, W>,
        guard: Guard<'a, W>,
        totals: Totals<'a, W>,
        member: &'a P,
    ) -> Self {
        if guard.is_inherited {
            index.holes().recover();
        }
        Self { index, totals, member, now: OnceCell::new(), _guard: guard }
    }

    #[inline(always)]
    pub fn update<O>(
        &self,
        address: &Address,
        purpose: Purpose,
        now: &impl Now,
        decide: impl FnOnce(Option<Held<O>>) -> Change<OwnedRecord>,
    ) -> Updated {
        let mut copied = Copied::default();
        let (old, held) = if purpose == Purpose::Overwrite {
            (self.index.locate(address).map(|(old, _)| old), None)
        } else {
            let old = self.index.find(address, &mut copied);
            (old, old.and_then(|old| copied.held(old.head.deadline, old.head.cost * WORD)))
        };
        if copied.is_incomplete {
            return Updated::Stalled;
        }
        let old_record = held.as_ref().map(|held| held.record);
        match decide(held) {
            Change::Keep => {
                // A lock that turns a caller away is not written again, as a counter is.
                if let Some(old) = old.filter(|_| purpose == Purpose::Coordinate) {
                    self.index.relink(&old, old.slot.ranked(true, MAX_USES));
                }
                Updated::Done
            }
            Change::Postpone(deadline) => old_record
                .map_or(Updated::Done, |record| self.put(address, old, purpose, record, deadline)),
            Change::Put(new, deadline) if self.can_hold(new.record()) => {
                self.put(address, old, purpose, new.record(), deadline)
            }
            change => {
                let removed = old.filter(|old| self.index.relink(old, Slot::EMPTY));
                self.totals.turn(
                    Turn::Expiration,
                    removed.is_some_and(|old| now.has_reached(old.head.deadline)),
                );
                if matches!(change, Change::Put(..)) { Updated::TooLarge } else { Updated::Done }
            }
        }
    }

    /// Keeps the record's age and rank, and evicts nothing while there is room.
    pub fn adopt(&self, record: Record, summary: &Summary) -> Option<(usize, u64)> {
        let (address, census) = (self.index.address(record.key()), self.index.census());
        let old = self.index.locate(&address).map(|(old, _)| old.into());
        let target = old.or_else(|| self.vacancy(&address)).filter(|_| self.can_hold(record))?;
        let need = room_for(record.as_bytes().len());
        if self.index.holes().room() < need {
            self.make_room(need, target.place);
        }
        let ticks = (summary.age / self.index.layout.tick_words).min(usize::from(u16::MAX / 2));
        let stamp = census.stamp().wrapping_sub(ticks as u16);
        let filled = self.index.holes().fill(target.place, record.as_bytes())?;
        let slot = Slot::new(address.tag, filled.position).ranked(summary.is_hot, summary.uses);
        self.link(target, slot, filled, record, (stamp, summary.deadline));
        Some((target.place, slot.link()))
    }

    /// By the real clock.
    #[inline(always)]
    pub fn has_expired(&self, deadline: f64) -> bool {
        deadline.is_finite() && deadline <= *self.now.get_or_init(|| self.member.now())
    }

    #[inline(always)]
    fn can_hold(&self, record: Record) -> bool {
        record.as_bytes().len() <= self.index.layout.max_record_bytes
    }

    #[inline(always)]
    fn put(
        &self,
        address: &Address,
        old: Option<Linked>,
        purpose: Purpose,
        record: Record,
        deadline: f64,
    ) -> Updated {
        let Some(target) = old.map(Target::from).or_else(|| self.vacancy(address)) else {
            return Updated::Stalled;
        };
        let Some(filled) = self.store(target.place, record.as_bytes()) else {
            return Updated::Stalled;
        };
        let census = self.index.census();
        // A lease is not a write, so it makes no entry older or younger.
        let is_write = purpose != Purpose::Lease;
        if is_write {
            census.set(Field::Clock, census.get(Field::Clock).wrapping_add(filled.cost as u64));
        }
        let stamp = old.filter(|_| !is_write).map_or_else(|| census.stamp(), |old| old.head.stamp);
        let (is_hot, uses) = match target.slot.ghost().filter(|_| target.slot.tag() == address.tag)
        {
            Some(ghost) => (eviction::is_proven(&census, ghost), 0),
            None => old.map_or((false, 0), |old| (old.slot.is_hot(), old.slot.uses())),
        };
        let is_relied_on = matches!(purpose, Purpose::Coordinate | Purpose::Lease);
        let slot =
            Slot::new(address.tag, filled.position).ranked(is_hot, uses.max(is_relied_on.into()));
        self.link(target, slot, filled, record, (stamp, deadline));
        self.totals.turn(Turn::Write, is_write);
        Updated::Done
    }

    /// A second try mends a damaged queue.
    #[inline(always)]
    fn store(&self, place: usize, record: &[u8]) -> Option<Filled> {
        let holes = self.index.holes();
        for _ in 0..2 {
            self.make_room(room_for(record.len()), place);
            match holes.fill(place, record) {
                None => holes.forget(),
                filled => return filled,
            }
        }
        None
    }

    /// If the key has been removed meanwhile, this write counts as having come just before that.
    #[inline(always)]
    fn link(
        &self,
        target: Target,
        slot: Slot,
        filled: Filled,
        record: Record,
        (stamp, deadline): (u16, f64),
    ) {
        let (Filled { frame, offset, cost, .. }, bytes) = (filled, record.as_bytes());
        let mut head = Head { frame, offset, seal: 0, stamp, deadline, length: bytes.len(), cost };
        head.seal = head.seal_for(self.index.hash(bytes), slot);
        self.index.arena().put_head(&head);
        let old = self.index.swap(target.place, target.slot, slot).or_else(|| {
            // A `clear` may have taken a ghost away.
            (!target.slot.is_live()).then(|| self.index.swap(target.place, Slot::EMPTY, slot))?
        });
        if let Some(old) = old {
            self.index.census().exchange(Share::of(old, target.cost), Share::of(slot, cost));
        }
    }

    /// A slot for a new key: its own ghost's, or else one in the emptier of its buckets. If both are
    /// full, a record makes way, unless none of them may be evicted.
    #[inline(always)]
    fn vacancy(&self, address: &Address) -> Option<Target> {
        let census = self.index.census();
        let (place, slot) = self.index.haunt(address).or_else(|| {
            let [left, right] =
                address.buckets().map(|bucket| bucket.map(|at| (at, self.index.slot(at))));
            let held = [left.clone(), right.clone()]
                .map(|bucket| bucket.filter(|(_, slot)| slot.is_live()).count());
            let (bucket, now) = (if held[0] <= held[1] { left } else { right }, census.stamp());
            let age = |slot: Slot| {
                slot.ghost().map_or(u32::MAX, |ghost| now.wrapping_sub(ghost.stamp).into())
            };
            let vacant =
                bucket.filter(|(_, slot)| !slot.is_live()).max_by_key(|&(_, slot)| age(slot));
            vacant.or_else(|| self.make_way(address).map(|place| (place, Slot::EMPTY)))
        })?;
        Some(Target { place, slot, cost: 0 })
    }

    #[cold]
    fn make_way(&self, address: &Address) -> Option<usize> {
        let (census, mut weakest) = (self.index.census(), None::<Linked>);
        let worth = |linked: &Linked| (linked.slot.is_hot(), linked.slot.uses());
        for place in address.buckets().into_iter().flatten() {
            let Some(linked) = self.index.at(place) else { return Some(place) };
            if !census.is_young(linked.head.stamp)
                && weakest.is_none_or(|it| worth(&linked) < worth(&it))
            {
                weakest = Some(linked);
            }
        }
        let weakest = weakest.filter(|_| eviction::is_half_full(&census))?;
        self.totals.turn(Turn::Eviction, self.index.relink(&weakest, Slot::EMPTY));
        Some(weakest.place)
    }
}
