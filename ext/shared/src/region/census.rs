//! The table's own state, and its count of what is linked.

use std::sync::atomic::Ordering::Relaxed;

use super::layout::{Field, Layout, YOUNG_TICKS};
use super::slot::Slot;
use crate::memory::word::Word;

/// What some records add to the counts.
#[derive(Clone, Copy, Default, PartialEq)]
pub struct Share([u64; 3]);

const COUNTS: [Field; 3] = [Field::Entries, Field::LiveWords, Field::HotWords];

impl Share {
    #[inline(always)]
    pub fn of(slot: Slot, cost: usize) -> Self {
        let (live, hot) = (u64::from(slot.is_live()), u64::from(slot.is_hot()));
        Self([live, live * cost as u64, hot * cost as u64])
    }

    pub fn plus(self, other: Self) -> Self {
        Self(std::array::from_fn(|count| self.0[count] + other.0[count]))
    }
}

pub struct Census<'a, W> {
    pub state: &'a [W],
    pub layout: &'a Layout,
}

impl<W: Word> Census<'_, W> {
    #[inline(always)]
    pub fn get(&self, field: Field) -> u64 {
        self.state[field as usize].load(Relaxed)
    }

    #[inline(always)]
    pub fn set(&self, field: Field, value: u64) {
        self.state[field as usize].store(value, Relaxed);
    }

    #[inline(always)]
    pub fn exchange(&self, old: Share, new: Share) {
        for (count, field) in COUNTS.into_iter().enumerate() {
            if old.0[count] != new.0[count] {
                self.state[field as usize].add(new.0[count].wrapping_sub(old.0[count]));
            }
        }
    }

    pub fn counts(&self) -> Share {
        Share(COUNTS.map(|field| self.get(field)))
    }

    pub fn entries(&self) -> usize {
        self.bounded(Field::Entries)
    }

    #[inline(always)]
    pub fn words(&self) -> usize {
        self.bounded(Field::LiveWords)
    }

    pub fn cold_words(&self) -> usize {
        self.words().saturating_sub(self.bounded(Field::HotWords))
    }

    /// The time, by a clock that only writes move.
    #[inline(always)]
    pub fn stamp(&self) -> u16 {
        (self.get(Field::Clock) / self.layout.tick_words as u64) as u16
    }

    /// The words written since, to within a tick.
    pub fn age(&self, stamp: u16) -> usize {
        usize::from(self.stamp().wrapping_sub(stamp)) * self.layout.tick_words
    }

    pub fn is_young(&self, stamp: u16) -> bool {
        self.stamp().wrapping_sub(stamp) < YOUNG_TICKS
    }

    /// A removal can be counted before the write that it undoes, and damage can leave any number.
    #[inline(always)]
    pub fn bounded(&self, field: Field) -> usize {
        (self.get(field) as i64).clamp(0, self.layout.arena_words as i64) as usize
    }
}
