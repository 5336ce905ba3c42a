//! The writers' lock: one word, with its holder's id above a count of its takings.
//!
//! It is taken over from a member that has died, and never from one that may yet resume.

use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::{Relaxed, Release};
use std::time::Duration;

use fast_cache_engine::Purpose;

use super::word::Word;

pub const MEMBER_ID_BITS: u32 = 40;
const COUNT_BITS: u32 = u64::BITS - MEMBER_ID_BITS;
/// Each look takes the lock's cache line from its holder, and so slows it down.
const SPINS_BETWEEN_LOOKS: u32 = 128;
const FIRST_PAUSE: Duration = Duration::from_micros(20);
const LONGEST_PAUSE: Duration = Duration::from_millis(5);
/// A waiter that has itself been held up goes on while the lock is changing hands, but not for ever.
const MAX_PAUSES: u32 = 60;
/// Any signal is an interrupt, so one does not end a wait that is as short as a living holder's turn.
const INTERRUPTIBLE_AFTER: Duration = Duration::from_millis(20);

/// What a region needs of the process that uses it.
pub trait Member {
    /// How often a held lock is looked at before its holder is asked after.
    const SPINS: u32;

    /// Not zero, and no other member's, living or dead.
    fn id(&self) -> u64;

    /// A stopped member is alive.
    fn is_alive(&self, id: u64) -> bool;

    fn pause(&self, time: Duration);

    fn is_interrupted(&self) -> bool;

    fn uptime(&self) -> Duration;

    /// The real time, which no test helper moves.
    fn now(&self) -> f64;
}

#[derive(Clone, Copy, PartialEq)]
pub enum Wait {
    Brief,
    Long,
}

impl Wait {
    #[inline(always)]
    pub fn for_purpose(purpose: Purpose) -> Self {
        if purpose == Purpose::Tidy { Self::Brief } else { Self::Long }
    }

    fn time(self) -> Duration {
        Duration::from_millis(if self == Self::Brief { 1 } else { 200 })
    }
}

pub struct Guard<'a, W: Word> {
    word: &'a W,
    count: u64,
    /// The last holder died with it, perhaps halfway through a change.
    pub is_inherited: bool,
}

impl<W: Word> Drop for Guard<'_, W> {
    #[inline(always)]
    fn drop(&mut self) {
        self.word.store(self.count, Release);
    }
}

/// `stall` remembers a holder that outlasted the wait, so that it is waited for only once.
#[inline(always)]
pub fn acquire<'a, W: Word, P: Member>(
    word: &'a W,
    member: &P,
    stall: &AtomicU64,
    timeout: Wait,
) -> Option<Guard<'a, W>> {
    take_if_free(word, member).or_else(|| wait(word, member, stall, timeout))
}

#[inline(always)]
fn take_if_free<'a, W: Word>(word: &'a W, member: &impl Member) -> Option<Guard<'a, W>> {
    let seen = word.load(Relaxed);
    if holder(seen) == 0 { take(word, seen, member) } else { None }
}

#[inline(always)]
fn take<'a, W: Word>(word: &'a W, seen: u64, member: &impl Member) -> Option<Guard<'a, W>> {
    let count = seen.wrapping_add(1) % (1 << COUNT_BITS);
    word.replace(seen, member.id() << COUNT_BITS | count).then(|| Guard {
        word,
        count,
        is_inherited: holder(seen) != 0,
    })
}

#[inline(always)]
fn holder(word: u64) -> u64 {
    word >> COUNT_BITS
}

#[cold]
fn wait<'a, W: Word, P: Member>(
    word: &'a W,
    member: &P,
    stall: &AtomicU64,
    timeout: Wait,
) -> Option<Guard<'a, W>> {
    let started = member.uptime();
    let (mut last_seen, mut changed, mut pause, mut pauses) = (0, started, FIRST_PAUSE, 0);
    loop {
        for _ in 0..P::SPINS {
            (0..SPINS_BETWEEN_LOOKS).for_each(|_| std::hint::spin_loop());
            if let Some(guard) = take_if_free(word, member) {
                return Some(guard);
            }
        }
        let seen = word.load(Relaxed);
        if holder(seen) == 0 || !member.is_alive(holder(seen)) {
            match take(word, seen, member) {
                Some(guard) => return Some(guard),
                None => continue,
            }
        }
        if seen == stall.load(Relaxed) {
            return None;
        }
        let now = member.uptime();
        if seen != last_seen {
            changed = now;
        }
        if now - started >= timeout.time() && (seen == last_seen || pauses >= MAX_PAUSES) {
            if now - changed >= Wait::Long.time() / 2 {
                stall.store(seen, Relaxed);
            }
            return None;
        }
        if now - changed >= INTERRUPTIBLE_AFTER && member.is_interrupted() {
            return None;
        }
        member.pause(pause);
        (last_seen, pause, pauses) = (seen, LONGEST_PAUSE.min(2 * pause), pauses + 1);
    }
}
