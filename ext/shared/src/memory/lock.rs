//! A lock: one word, with its holder's id above a count that every taking and every step moves on.
//!
//! It is taken over from a member that has died, and never from one that may yet resume.

use std::cell::Cell;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use fast_cache_engine::{Interrupted, Purpose, Updated};

use super::word::Word;

pub const MEMBER_ID_BITS: u32 = 40;
/// A holder that takes no step for this long has been stopped.
pub const STOPPED_AFTER: Duration = Duration::from_secs(2);

const COUNT_BITS: u32 = u64::BITS - MEMBER_ID_BITS;
const COUNT: u64 = (1 << COUNT_BITS) - 1;
/// Each look takes the lock's cache line from its holder, and so slows it down.
const SPINS_BETWEEN_LOOKS: u32 = 768;
const FIRST_PAUSE: Duration = Duration::from_micros(20);
const LONGEST_PAUSE: Duration = Duration::from_millis(1);
const BRIEFLY: Duration = Duration::from_millis(1);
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

    /// Whether every member leaves a filler's frames alone.
    fn are_pins_heeded(&self) -> bool;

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
}

/// Why an update has changed nothing.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Obstacle {
    /// Another try may well succeed.
    Passing,
    /// None will, until the lock's holder resumes or the entries are moved.
    StoppedHolder,
    /// There is no memory, or no slot.
    NoRoom,
}

impl Obstacle {
    pub fn outcome(self) -> Result<Updated, Interrupted> {
        if self == Self::NoRoom { Ok(Updated::Stalled) } else { Err(Interrupted) }
    }
}

pub struct Guard<'a, W: Word> {
    word: &'a W,
    held: Cell<u64>,
    /// The last holder died with it, perhaps halfway through a change.
    pub is_inherited: bool,
}

impl<W: Word> Guard<'_, W> {
    /// What the next step makes of the word.
    #[inline(always)]
    pub fn next(&self) -> u64 {
        stepped(self.held.get(), 1)
    }

    /// It fails if anyone else has changed the word.
    #[inline(always)]
    pub fn step(&self) -> Result<(), Obstacle> {
        let held = self.held.replace(self.next());
        self.word.replace(held, self.held.get()).then_some(()).ok_or(Obstacle::Passing)
    }
}

impl<W: Word> Drop for Guard<'_, W> {
    /// No plain store, so that the next holder also sees what came before a mover's change to the word.
    #[inline(always)]
    fn drop(&mut self) {
        let mut seen = self.held.get();
        while !self.word.replace(seen, seen & COUNT) {
            seen = self.word.load(Relaxed);
        }
    }
}

#[inline(always)]
pub fn stepped(word: u64, steps: u64) -> u64 {
    word & !COUNT | word.wrapping_add(steps) & COUNT
}

#[inline(always)]
pub fn holder(word: u64) -> u64 {
    word >> COUNT_BITS
}

/// One member's way to one lock. It remembers, from one wait to the next, how long that has been still.
#[derive(Default)]
pub struct Waiter {
    last_seen: AtomicU64,
    since_micros: AtomicU64,
}

impl Waiter {
    /// A long wait also ends on an interrupt, and once it `is_futile`.
    #[inline(always)]
    pub fn acquire<'a, W: Word>(
        &self,
        word: &'a W,
        member: &impl Member,
        wait: Wait,
        is_futile: impl Fn() -> bool,
    ) -> Result<Guard<'a, W>, Obstacle> {
        take_if_free(word, member).map_or_else(|| self.wait(word, member, wait, &is_futile), Ok)
    }

    #[cold]
    fn wait<'a, W: Word, P: Member>(
        &self,
        word: &'a W,
        member: &P,
        wait: Wait,
        is_futile: &dyn Fn() -> bool,
    ) -> Result<Guard<'a, W>, Obstacle> {
        let started = member.uptime();
        loop {
            for _ in 0..P::SPINS {
                (0..SPINS_BETWEEN_LOOKS).for_each(|_| std::hint::spin_loop());
                if let Some(guard) = take_if_free(word, member) {
                    return Ok(guard);
                }
            }
            let seen = word.load(Relaxed);
            if holder(seen) == 0 || !member.is_alive(holder(seen)) {
                match take(word, seen, member) {
                    Some(guard) => return Ok(guard),
                    None => continue,
                }
            }
            let now = member.uptime();
            let still = self.time_still(seen, now);
            let waited = still.max(now - started);
            if wait == Wait::Long && still >= STOPPED_AFTER {
                self.last_seen.store(0, Relaxed);
                return Err(Obstacle::StoppedHolder);
            }
            let is_over = match wait {
                Wait::Brief => waited >= BRIEFLY,
                Wait::Long => waited >= INTERRUPTIBLE_AFTER && member.is_interrupted(),
            };
            if is_over || is_futile() {
                return Err(Obstacle::Passing);
            }
            member.pause(waited.clamp(FIRST_PAUSE, LONGEST_PAUSE));
        }
    }

    fn time_still(&self, seen: u64, now: Duration) -> Duration {
        if self.last_seen.swap(seen, Relaxed) != seen {
            self.since_micros.store(now.as_micros() as u64, Relaxed);
        }
        now.saturating_sub(Duration::from_micros(self.since_micros.load(Relaxed)))
    }
}

#[inline(always)]
fn take_if_free<'a, W: Word>(word: &'a W, member: &impl Member) -> Option<Guard<'a, W>> {
    let seen = word.load(Relaxed);
    if holder(seen) == 0 { take(word, seen, member) } else { None }
}

#[inline(always)]
fn take<'a, W: Word>(word: &'a W, seen: u64, member: &impl Member) -> Option<Guard<'a, W>> {
    let held = member.id() << COUNT_BITS | stepped(seen, 1) & COUNT;
    let is_inherited = holder(seen) != 0;
    word.replace(seen, held).then(|| Guard { word, held: held.into(), is_inherited })
}
