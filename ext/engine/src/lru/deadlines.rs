//! The TTL index: which entry expires next.
//!
//! Entries that share a TTL arrive in deadline order, so most timers are appended to one of a few
//! sorted lists ("lanes") in constant time. A deadline that fits no lane, because TTLs are random
//! or the clock went back, goes to a B-tree.

use std::collections::BTreeSet;

use super::blocks::Blocks;

pub(crate) type TimerId = u32;

const NONE: TimerId = TimerId::MAX;
const LANES: usize = 8;
const IN_TREE: u8 = u8::MAX;

#[derive(Clone, Copy)]
struct Timer {
    due: i64,
    /// Leads back to the entry.
    digest: u32,
    previous: TimerId,
    next: TimerId,
    lane: u8,
}

#[derive(Clone, Copy)]
struct Lane {
    first: TimerId,
    last: TimerId,
}

/// A timer that was given another id. Its entry must be told.
pub(crate) struct Renumbered {
    pub digest: u32,
    pub from: TimerId,
}

pub(crate) struct Earliest {
    pub timer: TimerId,
    pub digest: u32,
    pub deadline: f64,
}

pub(crate) struct Deadlines {
    /// Kept dense, so that its memory follows the number of timers.
    timers: Blocks<Timer>,
    /// One id may stay unused, since a full cache adds a timer for each that it removes.
    hole: Option<TimerId>,
    lanes: [Lane; LANES],
    /// Bit `n` is set when lane `n` holds a timer.
    busy_lanes: u8,
    tree: BTreeSet<(i64, TimerId)>,
}

impl Deadlines {
    /// A timer, and half of what it would take in the tree, where it may or may not be.
    pub const BYTES_PER_TIMER: usize = size_of::<Timer>() + Self::BYTES_PER_TREE_ELEMENT / 2;
    pub const MAX_TIMERS: usize = NONE as usize - 1;
    /// A 16-byte element in nodes that are about two thirds full.
    const BYTES_PER_TREE_ELEMENT: usize = 28;

    pub fn new() -> Self {
        Self {
            timers: Blocks::new(),
            hole: None,
            lanes: [Lane { first: NONE, last: NONE }; LANES],
            busy_lanes: 0,
            tree: BTreeSet::new(),
        }
    }

    #[inline(always)]
    pub fn add(&mut self, digest: u32, deadline: f64) -> TimerId {
        let timer =
            Timer { due: ordinal(deadline), digest, previous: NONE, next: NONE, lane: IN_TREE };
        let id = self.hole.take().unwrap_or_else(|| {
            self.timers.push(timer);
            (self.timers.len() - 1) as TimerId
        });
        *self.timer_mut(id) = timer;
        self.link(id);
        id
    }

    #[inline(always)]
    pub fn reschedule(&mut self, id: TimerId, deadline: f64) {
        self.unlink(id);
        self.timer_mut(id).due = ordinal(deadline);
        self.link(id);
    }

    /// The freed id becomes the hole, or else the last timer takes it over.
    #[inline(always)]
    pub fn remove(&mut self, id: TimerId) -> Option<Renumbered> {
        self.unlink(id);
        if self.hole.take_if(|hole| *hole as usize + 1 == self.timers.len()).is_some() {
            self.timers.pop();
        }
        if self.hole.is_none() {
            self.hole = Some(id);
            return None;
        }
        let moved = self.timers.pop().filter(|_| (id as usize) < self.timers.len())?;
        *self.timer_mut(id) = moved;
        let from = self.timers.len() as TimerId;
        if moved.lane == IN_TREE {
            self.tree.remove(&(moved.due, from));
            self.tree.insert((moved.due, id));
        } else {
            self.point_neighbours(&moved, id, id);
        }
        Some(Renumbered { digest: moved.digest, from })
    }

    #[inline(always)]
    pub fn earliest(&self) -> Option<Earliest> {
        let mut earliest = self.tree.first().copied();
        for lane in self.busy() {
            let id = self.lanes[lane].first;
            let due = self.timer(id).due;
            if earliest.is_none_or(|(best, _)| due < best) {
                earliest = Some((due, id));
            }
        }
        earliest.map(|(due, timer)| Earliest {
            timer,
            digest: self.timer(timer).digest,
            deadline: f64::from_bits(flip_if_negative(due) as u64),
        })
    }

    pub fn budgeted_bytes(&self) -> usize {
        self.len() * Self::BYTES_PER_TIMER
    }

    fn len(&self) -> usize {
        self.timers.len() - usize::from(self.hole.is_some())
    }

    pub fn allocated_bytes(&self) -> usize {
        self.timers.len() * size_of::<Timer>() + self.tree.len() * Self::BYTES_PER_TREE_ELEMENT
    }

    #[inline(always)]
    fn link(&mut self, id: TimerId) {
        let due = self.timer(id).due;
        let Some(lane) = self.lane_for(due) else {
            self.timer_mut(id).lane = IN_TREE;
            self.tree.insert((due, id));
            return;
        };
        let previous = self.lanes[lane].last;
        let timer = Timer { previous, next: NONE, lane: lane as u8, ..*self.timer(id) };
        *self.timer_mut(id) = timer;
        self.point_neighbours(&timer, id, id);
        self.busy_lanes |= 1 << lane;
    }

    #[inline(always)]
    fn unlink(&mut self, id: TimerId) {
        let timer = *self.timer(id);
        if timer.lane == IN_TREE {
            self.tree.remove(&(timer.due, id));
            return;
        }
        self.point_neighbours(&timer, timer.next, timer.previous);
        if timer.previous == NONE && timer.next == NONE {
            self.busy_lanes &= !(1 << timer.lane);
        }
    }

    /// The lane that ends closest before `due`, which keeps each TTL to a lane of its own.
    #[inline(always)]
    fn lane_for(&self, due: i64) -> Option<usize> {
        let free_lane = self.busy_lanes.trailing_ones() as usize;
        self.busy()
            .map(|lane| (self.timer(self.lanes[lane].last).due, lane))
            .filter(|&(end, _)| end <= due)
            .max()
            .map(|(_, lane)| lane)
            .or((free_lane < LANES).then_some(free_lane))
    }

    /// Points whatever precedes `timer` at `forward`, and whatever follows it at `backward`.
    #[inline(always)]
    fn point_neighbours(&mut self, timer: &Timer, forward: TimerId, backward: TimerId) {
        match timer.previous {
            NONE => self.lanes[timer.lane as usize].first = forward,
            previous => self.timer_mut(previous).next = forward,
        }
        match timer.next {
            NONE => self.lanes[timer.lane as usize].last = backward,
            next => self.timer_mut(next).previous = backward,
        }
    }

    #[inline(always)]
    fn busy(&self) -> impl Iterator<Item = usize> + use<> {
        let mut remaining = self.busy_lanes;
        std::iter::from_fn(move || {
            let lane = (remaining != 0).then_some(remaining.trailing_zeros() as usize)?;
            remaining &= remaining - 1;
            Some(lane)
        })
    }

    #[inline(always)]
    fn timer(&self, id: TimerId) -> &Timer {
        &self.timers[id as usize]
    }

    #[inline(always)]
    fn timer_mut(&mut self, id: TimerId) -> &mut Timer {
        &mut self.timers[id as usize]
    }

    /// Panics unless the index holds exactly these timers, each once and in order.
    pub fn validate(&self, expected: impl Iterator<Item = (TimerId, u32, f64)>) {
        let mut ids = BTreeSet::new();
        for (id, digest, deadline) in expected {
            assert!(ids.insert(id), "two entries share timer {id}");
            assert_eq!((self.timer(id).digest, self.timer(id).due), (digest, ordinal(deadline)));
        }
        assert_eq!(ids.len(), self.len(), "a timer has no entry");
        for &(due, id) in &self.tree {
            assert_eq!((self.timer(id).due, self.timer(id).lane), (due, IN_TREE));
            assert!(ids.remove(&id));
        }
        for (number, lane) in self.lanes.iter().enumerate() {
            assert_eq!(lane.first != NONE, self.busy_lanes & (1 << number) != 0);
            let (mut previous, mut id) = (NONE, lane.first);
            while id != NONE {
                let timer = self.timer(id);
                assert_eq!((timer.previous, timer.lane as usize), (previous, number));
                assert!(previous == NONE || self.timer(previous).due <= timer.due);
                assert!(ids.remove(&id));
                (previous, id) = (id, timer.next);
            }
            assert_eq!(lane.last, previous);
        }
        assert!(ids.is_empty(), "timers {ids:?} are in no lane and not in the tree");
    }
}

/// An integer that sorts as the deadline does.
#[inline]
fn ordinal(deadline: f64) -> i64 {
    flip_if_negative(deadline.to_bits() as i64)
}

#[inline]
fn flip_if_negative(bits: i64) -> i64 {
    if bits < 0 { bits ^ i64::MAX } else { bits }
}
