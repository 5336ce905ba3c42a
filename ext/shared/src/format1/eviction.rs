//! Which records stay: S3-FIFO, but nothing is evicted from a shard that has room.
//!
//! In a full shard a new key goes to the small ring. If it is not read by the time it reaches the
//! tail it leaves a ghost in its slot, and otherwise moves to the main ring. There, each use buys a
//! record another lap. So keys that come once pass through the small ring alone.

use super::frame::Frame;
use super::ring::Cursor;
use super::shard::{Address, Linked};
use super::slot::{Queue, Slot};
use super::writer::{QUEUES, Writer};
use crate::memory::WORD;
use crate::memory::lock::Member;
use crate::memory::totals::Turn;
use crate::memory::word::Word;

/// Percentages of capacity that live records take. Moving costs more the fuller a ring is.
/// Below this, expired records are left for `race_condition_ttl`.
const SHARD_IS_CROWDED: usize = 60;
const SHARD_HAS_ROOM: usize = 80;
const MAIN_HAS_ROOM: usize = 85;
const WORTH_COMPACTING: usize = 95;

/// One write moves at most this many words, and then evicts.
const MAX_MOVED: usize = 16 * 1024 * 1024 / WORD;
/// To get through a long run of live records in short steps, a write compacts this many times its
/// own size ahead of need.
const PACE: usize = 16;

enum Fate {
    Expire,
    Evict,
    /// To this ring's head, with this many uses.
    Move(Queue, u64),
}

impl<W: Word, P: Member> Writer<'_, W, P> {
    /// A slot for a new key: its own ghost's, or else one in the emptier of its buckets.
    #[inline(always)]
    pub fn vacancy(&self, address: &Address) -> usize {
        let slots = address.buckets().map(|bucket| bucket.map(|at| (at, self.shard.slot(at))));
        let mut all = slots.clone().into_iter().flatten();
        if let Some((own, _)) = all.find(|(_, slot)| slot.is_ghost() && slot.tag() == address.tag) {
            return own;
        }
        let [left, right] = slots;
        let held = [left.clone(), right.clone()]
            .map(|bucket| bucket.filter(|(_, slot)| slot.queue().is_some()).count());
        let worth = |slot: Slot| match slot.queue() {
            Some(_) => (2, slot.uses() as usize),
            None if slot.is_ghost() => (1, usize::MAX - self.age_of_ghost(slot)),
            None => (0, 0),
        };
        let bucket = if held[0] <= held[1] { left } else { right };
        let (place, slot) =
            bucket.min_by_key(|&(_, slot)| worth(slot)).expect("a bucket has slots");
        if let Some(linked) = self.shard.linked(place, slot) {
            self.totals.turn(Turn::Eviction, self.shard.unlink(&linked, Slot::EMPTY));
        }
        place
    }

    /// Whether the key was evicted so lately that the main ring would still have it.
    #[inline(always)]
    pub fn is_recent_ghost(&self, place: usize, tag: u16) -> bool {
        let slot = self.shard.slot(place);
        slot.is_ghost()
            && slot.tag() == tag
            && self.age_of_ghost(slot) <= self.shard.ring(Queue::Main).capacity()
    }

    #[inline(always)]
    pub fn destination(&self, frame: Frame, is_proven: bool) -> Queue {
        let need = frame.words();
        let is_main = frame.length > self.shard.ring(Queue::Small).max_length()
            || self.ring_fits(Queue::Main, need, MAIN_HAS_ROOM)
            || (is_proven && !self.shard_fits(need, SHARD_HAS_ROOM));
        if is_main { Queue::Main } else { Queue::Small }
    }

    /// Frees `need` words, and enough more to move the ring's largest record afterwards.
    #[inline(always)]
    pub fn make_room(&mut self, queue: Queue, need: usize) {
        let ring = self.shard.ring(queue);
        self.sweep(2 * need);
        let wanted = need + ring.largest().max(need);
        let mut ahead = PACE * need;
        while ahead > 0
            && ring.free() < wanted + ring.live().words / PACE
            && self.is_compacting(queue, need)
        {
            let Some(words) = self.pass_tail(queue, Some(need)) else { break };
            ahead = ahead.saturating_sub(words);
        }
        while ring.free() < wanted && self.pass_tail(queue, Some(need)).is_some() {}
    }

    /// One step of pruning. False if there is nothing left.
    pub fn shrink(&mut self) -> bool {
        QUEUES.into_iter().any(|queue| self.pass_tail(queue, None).is_some())
    }

    /// Deals with the oldest frame, and returns its words. `need` is what room is being made for.
    fn pass_tail(&mut self, queue: Queue, need: Option<usize>) -> Option<usize> {
        let ring = self.shard.ring(queue);
        let (tail, used) = (ring.at(Cursor::Tail), ring.used());
        if used == Some(0) {
            ring.forget_counts();
            return None;
        }
        let Some(frame) = ring.frame(tail).filter(|frame| Some(frame.words()) <= used) else {
            self.abandon(queue);
            return None;
        };
        if let Some(linked) = self.linked_at(queue, tail, frame) {
            self.carry_out(&linked, self.fate(&linked, need));
        }
        ring.reclaim(frame.words());
        Some(frame.words())
    }

    fn carry_out(&mut self, linked: &Linked, fate: Fate) {
        let words = linked.frame.words();
        if let Fate::Move(queue, uses) = fate {
            if queue != linked.queue {
                self.make_room(queue, words);
            }
            if self.shard.ring(queue).free() >= words {
                return self.relocate(linked, queue, uses);
            }
        }
        let (turn, left) = match (fate, linked.queue) {
            (Fate::Expire, _) => (Turn::Expiration, Slot::EMPTY),
            (_, Queue::Small) => (Turn::Eviction, linked.slot.to_ghost()),
            (_, Queue::Main) => (Turn::Eviction, Slot::EMPTY),
        };
        if self.shard.unlink(linked, left) {
            self.totals.turn(turn, true);
            self.pinned.take_if(|place| *place == linked.place);
        }
    }

    fn fate(&self, linked: &Linked, need: Option<usize>) -> Fate {
        let (main, uses, words) =
            (self.shard.ring(Queue::Main), linked.slot.uses(), linked.frame.words());
        let max_moved = MAX_MOVED.min(8 * main.capacity());
        if self.pinned == Some(linked.place) && self.moved <= max_moved + 2 * main.capacity() {
            return Fate::Move(Queue::Main, uses);
        }
        if self.is_reclaimable(linked) {
            return Fate::Expire;
        }
        if self.moved > max_moved {
            return Fate::Evict;
        }
        let is_compacting = |queue| need.is_some_and(|need| self.is_compacting(queue, need));
        let is_promoted_if = |has_room: bool| need.is_some() && has_room;
        match linked.queue {
            Queue::Small if is_promoted_if(self.ring_fits(Queue::Main, words, MAIN_HAS_ROOM)) => {
                Fate::Move(Queue::Main, uses)
            }
            queue if is_compacting(queue) => Fate::Move(queue, uses),
            _ if uses > 0 => Fate::Move(Queue::Main, uses - 1),
            Queue::Small if is_promoted_if(main.free() >= words + main.largest().max(words)) => {
                Fate::Move(Queue::Main, 0)
            }
            _ => Fate::Evict,
        }
    }

    /// Unlinks expired records in the next `words` of the main ring, so they go before live ones.
    #[inline(always)]
    fn sweep(&self, mut words: usize) {
        if self.shard_fits(0, SHARD_IS_CROWDED) {
            return;
        }
        let ring = self.shard.ring(Queue::Main);
        let (Some(used), tail) = (ring.used(), ring.at(Cursor::Tail)) else { return };
        let swept = ring.distance(tail, ring.at(Cursor::Sweep));
        let mut swept = if swept < used { swept } else { 0 };
        while words > 0 && swept < used {
            let position = ring.after(tail, swept);
            let Some(frame) = ring.frame(position) else { return ring.set(Cursor::Sweep, tail) };
            if self.has_expired(frame) {
                let linked = self.linked_at(Queue::Main, position, frame);
                if let Some(linked) = linked.filter(|linked| self.pinned != Some(linked.place)) {
                    self.totals.turn(Turn::Expiration, self.shard.unlink(&linked, Slot::EMPTY));
                }
            }
            (swept, words) = (swept + frame.words(), words.saturating_sub(frame.words()));
        }
        ring.set(Cursor::Sweep, ring.after(tail, swept.min(used)));
    }

    fn is_reclaimable(&self, linked: &Linked) -> bool {
        !self.shard_fits(0, SHARD_IS_CROWDED) && self.has_expired(linked.frame)
    }

    /// Whether a ring can make room by moving its live records alone.
    #[inline(always)]
    fn is_compacting(&self, queue: Queue, need: usize) -> bool {
        (queue == Queue::Main && self.ring_fits(queue, need, MAIN_HAS_ROOM))
            || (self.shard_fits(need, SHARD_HAS_ROOM)
                && self.ring_fits(queue, need, WORTH_COMPACTING))
    }

    #[inline(always)]
    fn ring_fits(&self, queue: Queue, need: usize, percent: usize) -> bool {
        let ring = self.shard.ring(queue);
        100 * (ring.live().words + need + ring.largest().max(need)) <= percent * ring.capacity()
    }

    #[inline(always)]
    fn shard_fits(&self, need: usize, percent: usize) -> bool {
        let [small, main] = self.shard.layout.rings;
        let reserve = self.shard.ring(Queue::Main).largest().max(need);
        100 * (self.shard.live().words + need + reserve) <= percent * (small + main)
    }

    /// The words that have left the small ring since.
    fn age_of_ghost(&self, ghost: Slot) -> usize {
        let ring = self.shard.ring(Queue::Small);
        ring.distance(ghost.position(), ring.at(Cursor::Tail))
    }
}
