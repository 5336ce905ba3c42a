//! What the holder of the lock does. It stores a record in free frames, and then links it.

use std::cell::OnceCell;

use fast_cache_engine::{Now, Purpose, Record};

use super::arena::Head;
use super::census::Share;
use super::eviction;
use super::holes::{Filled, room_for};
use super::index::{Address, Index, Linked};
use super::intent::Intent;
use super::layout::Field;
use super::slot::{MAX_USES, Slot};
use crate::eviction_rank::Summary;
use crate::memory::lock::{Guard, Member, Obstacle};
use crate::memory::totals::{Totals, Turn};
use crate::memory::word::Word;

pub struct Writer<'a, W: Word, P> {
    pub index: Index<'a, W>,
    pub totals: Totals<'a, W>,
    pub member: &'a P,
    now: OnceCell<f64>,
    guard: Guard<'a, W>,
}

/// A slot that a record is about to take, as it was seen, with the cost of any record that it led to.
#[derive(Clone, Copy)]
pub struct Target {
    pub place: usize,
    slot: Slot,
    cost: usize,
}

/// A record that is in its frames, which were made for the slot at `place`.
#[derive(Clone, Copy)]
pub struct Stored {
    pub filled: Filled,
    pub place: usize,
    pub length: usize,
    pub hash: u64,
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
        Self { index, totals, member, now: OnceCell::new(), guard }
    }

    /// Leaves the key as it is, provided that what was seen of it still counts.
    #[inline(always)]
    pub fn keep(&self, old: Option<Linked>, purpose: Purpose) -> Result<(), Obstacle> {
        // A lock that turns a caller away is not written again, as a counter is.
        if let Some(old) = old.filter(|_| purpose == Purpose::Coordinate) {
            self.index.relink(&old, old.slot.ranked(true, MAX_USES));
        }
        self.guard.step()
    }

    pub fn remove(&self, old: Option<Linked>, now: &impl Now) -> Result<(), Obstacle> {
        let Some(old) = old else { return self.guard.step() };
        self.commit(old.into(), Slot::EMPTY, 0)?;
        self.totals.turn(Turn::Expiration, now.has_reached(old.head.deadline));
        Ok(())
    }

    /// `stored` is there for a record that was too large to be copied under the lock.
    #[inline(always)]
    pub fn put(
        &self,
        (address, old): (&Address, Option<Linked>),
        purpose: Purpose,
        (record, deadline): (Record, f64),
        stored: Option<Stored>,
    ) -> Result<(), Obstacle> {
        let (target, stored) = match stored {
            Some(stored) => (self.target_at(stored.place, old).ok_or(Obstacle::Passing)?, stored),
            None => {
                let target = self.target(address, old)?;
                self.make_room(room_for(record.as_bytes().len()), target.place);
                (target, self.store(target.place, record)?)
            }
        };
        let census = self.index.census();
        // A lease on an entry takes no more room, so it makes no entry older or younger.
        let kept_stamp = old.filter(|_| purpose == Purpose::Lease).map(|old| old.head.stamp);
        if kept_stamp.is_none() {
            census.set(
                Field::Clock,
                census.get(Field::Clock).wrapping_add(stored.filled.cost as u64),
            );
        }
        let (is_hot, uses) = match target.slot.ghost().filter(|_| target.slot.tag() == address.tag)
        {
            Some(ghost) => (eviction::is_proven(&census, ghost), 0),
            None => old.map_or((false, 0), |old| (old.slot.is_hot(), old.slot.uses())),
        };
        let is_relied_on = matches!(purpose, Purpose::Coordinate | Purpose::Lease);
        let slot = Slot::new(address.tag, stored.filled.position)
            .ranked(is_hot, uses.max(is_relied_on.into()));
        self.link(target, slot, stored, (kept_stamp.unwrap_or_else(|| census.stamp()), deadline))?;
        self.totals.turn(Turn::Write, purpose != Purpose::Lease);
        Ok(())
    }

    /// Keeps the record's age and rank, and evicts nothing while there is room.
    pub fn adopt(&self, record: Record, summary: &Summary) -> Result<(usize, u64), Obstacle> {
        let address = self.index.address(record.key());
        let target = self.target(&address, self.index.locate(&address).map(|(old, _)| old))?;
        let need = room_for(record.as_bytes().len());
        if self.index.holes().room() < need {
            self.make_room(need, target.place);
        }
        let ticks = (summary.age / self.index.layout.tick_words).min(usize::from(u16::MAX / 2));
        let stamp = self.index.census().stamp().wrapping_sub(ticks as u16);
        let stored = self.store(target.place, record)?;
        let slot =
            Slot::new(address.tag, stored.filled.position).ranked(summary.is_hot, summary.uses);
        self.link(target, slot, stored, (stamp, summary.deadline))?;
        Ok((target.place, slot.link()))
    }

    /// By the real clock.
    #[inline(always)]
    pub fn has_expired(&self, deadline: f64) -> bool {
        deadline.is_finite() && deadline <= *self.now.get_or_init(|| self.member.now())
    }

    #[inline(always)]
    pub fn target(&self, address: &Address, old: Option<Linked>) -> Result<Target, Obstacle> {
        old.map(Target::from).or_else(|| self.vacancy(address)).ok_or(Obstacle::NoRoom)
    }

    /// `None` if the key has gone to another slot, or another key has taken this one.
    fn target_at(&self, place: usize, old: Option<Linked>) -> Option<Target> {
        let vacant = Some(self.index.slot(place)).filter(|slot| !slot.is_live());
        let target = old.map(Target::from).or(vacant.map(|slot| Target { place, slot, cost: 0 }));
        target.filter(|target| target.place == place)
    }

    #[inline(always)]
    fn store(&self, place: usize, record: Record) -> Result<Stored, Obstacle> {
        let bytes = record.as_bytes();
        let filled = self.index.holes().fill(place, bytes).ok_or_else(|| self.mend_queue())?;
        Ok(Stored { filled, place, length: bytes.len(), hash: self.index.hash(bytes) })
    }

    /// For a queue of holes that had less than its room.
    #[cold]
    pub fn mend_queue(&self) -> Obstacle {
        self.index.holes().forget();
        Obstacle::Passing
    }

    #[inline(always)]
    fn link(
        &self,
        mut target: Target,
        slot: Slot,
        Stored { filled, length, hash, .. }: Stored,
        (stamp, deadline): (u16, f64),
    ) -> Result<(), Obstacle> {
        let Filled { frame, offset, cost, .. } = filled;
        let mut head = Head { frame, offset, seal: 0, stamp, deadline, length, cost };
        head.seal = head.seal_for(hash, slot);
        self.index.arena().put_head(&head);
        if !target.slot.is_live() {
            target.slot = self.index.reserve(target.place, slot);
        }
        self.commit(target, slot, cost)
    }

    #[inline(always)]
    fn commit(&self, target: Target, new: Slot, cost: usize) -> Result<(), Obstacle> {
        let intent = Intent { place: target.place, old: target.slot, new };
        if let Some(old) = intent.commit(&self.index, &self.guard)? {
            self.index.census().exchange(Share::of(old, target.cost), Share::of(new, cost));
        }
        Ok(())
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
