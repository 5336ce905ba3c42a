//! Which records stay.
//!
//! A young record always stays. A new one is cold, and on trial: if it is used it becomes hot, and if
//! it is not, it goes when its trial is over. Hot records are left alone while the cold ones have the
//! room that their trials need. When those fall short of it, each use buys a hot record one more lap.
//!
//! The trial's length adapts. A miss on a key that was lately evicted cold makes it longer, and a miss
//! on one that was evicted hot makes it shorter. So keys that come once leave the hot ones alone, and
//! keys that are read once, long after they were written, still get the time that they need.

use super::census::Census;
use super::index::Linked;
use super::layout::Field;
use super::slot::{Ghost, Slot};
use crate::memory::WORD;
use crate::memory::word::Word;

/// How badly room is needed.
#[derive(Clone, Copy, PartialEq)]
pub enum Pressure {
    /// What is dead is enough.
    None,
    Ordinary,
    /// The write cannot wait for used records to lose their uses.
    Urgent,
    /// Only damage leads here.
    Desperate,
}

pub enum Verdict {
    Keep,
    Rank(Slot),
    Evict,
}

pub fn judge<W: Word>(census: &Census<W>, linked: &Linked, pressure: Pressure) -> Verdict {
    let slot = linked.slot;
    match pressure {
        Pressure::None => Verdict::Keep,
        Pressure::Desperate => Verdict::Evict,
        _ if census.is_young(linked.head.stamp) => Verdict::Keep,
        Pressure::Urgent if slot.uses() > 1 => Verdict::Rank(slot.ranked(slot.is_hot(), 1)),
        Pressure::Urgent => Verdict::Evict,
        Pressure::Ordinary if slot.is_hot() && census.get(Field::WearsHot) == 0 => Verdict::Keep,
        Pressure::Ordinary => match slot.uses().checked_sub(1) {
            Some(uses) => Verdict::Rank(slot.ranked(true, if slot.is_hot() { uses } else { 0 })),
            None if !slot.is_hot() && census.age(linked.head.stamp) < trial(census) => {
                Verdict::Keep
            }
            None => Verdict::Evict,
        },
    }
}

/// It is settled for a whole lap, so that all hot records are treated alike.
pub fn start_lap<W: Word>(census: &Census<W>) {
    census.set(Field::WearsHot, u64::from(census.cold_words() < cold_share(census)));
}

/// Below this nothing is evicted, and expired records are left for `race_condition_ttl`.
#[inline(always)]
pub fn is_half_full<W: Word>(census: &Census<W>) -> bool {
    2 * census.words() * WORD >= census.layout.size
}

/// Learns from a miss that keeping this record a little longer would have saved.
pub fn regret<W: Word>(census: &Census<W>, ghost: Ghost) {
    let (extra, arena) = (census.bounded(Field::ExtraTrial), census.layout.arena_words);
    let age = census.age(ghost.stamp);
    let extra = match ghost.was_hot {
        true if age <= arena => extra.saturating_sub(2 * ghost.cost),
        false if age + trial(census) <= longest_trial(census) => extra + ghost.cost,
        _ => return,
    };
    census.set(Field::ExtraTrial, extra as u64);
}

/// Whether a key that comes back starts hot.
#[inline(always)]
pub fn is_proven<W: Word>(census: &Census<W>, ghost: Ghost) -> bool {
    ghost.is_missed && census.age(ghost.stamp) <= census.layout.arena_words
}

/// The words that must be written after a cold record before it is evicted unused.
fn trial<W: Word>(census: &Census<W>) -> usize {
    (census.layout.young_words() + census.bounded(Field::ExtraTrial)).min(longest_trial(census))
}

fn longest_trial<W: Word>(census: &Census<W>) -> usize {
    census.layout.arena_words * 7 / 8
}

/// More than the records on trial can take, so that the hand always finds some to evict.
fn cold_share<W: Word>(census: &Census<W>) -> usize {
    trial(census) + census.layout.arena_words / 32
}
