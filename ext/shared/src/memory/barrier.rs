//! One word in the header, which says whether the entries are still here.
//!
//! A member that moves them to a new file closes the barrier, takes a last look at the table, and marks
//! it as moved. A writer looks at the barrier once it has the lock. A removal, which takes no lock, looks
//! afterwards, and is done again in the new file if the last look may have missed it.

use std::sync::atomic::Ordering::{Acquire, SeqCst};
use std::time::Duration;

use super::lock::Member;
use super::word::Word;

/// Its place in the header.
pub const BARRIER: usize = 11;
pub const MOVED: u64 = u64::from_le_bytes(*b"moved on");
/// Any other value is closed, and its mover keeps changing it to show that it is at work.
const OPEN: u64 = 0;

/// A mover that shows no sign of work for this long has died or been stopped.
const TIMEOUT: Duration = Duration::from_millis(100);
const PAUSE: Duration = Duration::from_millis(1);

pub struct ResizeBarrier<'a, W>(&'a W);

impl<'a, W: Word> ResizeBarrier<'a, W> {
    #[inline(always)]
    pub fn of(memory: &'a [W]) -> Self {
        Self(&memory[BARRIER])
    }

    #[inline(always)]
    pub fn is_open(&self) -> bool {
        self.0.load(Acquire) == OPEN
    }

    #[inline(always)]
    pub fn has_moved(&self) -> bool {
        self.0.load(Acquire) == MOVED
    }

    /// Whether what this member has just removed here is gone for good. If a move is about to end, it
    /// waits for the outcome, or calls off one that has stalled.
    #[inline(always)]
    pub fn confirms(&self, member: &impl Member) -> bool {
        W::fence(SeqCst);
        self.is_open() || self.wait(member)
    }

    #[cold]
    fn wait(&self, member: &impl Member) -> bool {
        let (mut last_seen, mut changed) = (OPEN, member.uptime());
        loop {
            match self.0.load(Acquire) {
                OPEN => return true,
                MOVED => return false,
                seen if seen != last_seen => (last_seen, changed) = (seen, member.uptime()),
                seen if member.uptime() - changed >= TIMEOUT => _ = self.0.replace(seen, OPEN),
                _ => member.pause(PAUSE),
            }
        }
    }

    /// Only one member at a time may try this. `None` if the entries have gone already.
    pub fn close(&self) -> Option<Closed<'a, W>> {
        loop {
            let seen = Some(self.0.load(Acquire)).filter(|&seen| seen != MOVED)?;
            if self.0.replace(seen, 1) {
                W::fence(SeqCst);
                return Some(Closed { word: self.0, beats: 1 });
            }
        }
    }
}

/// Dropping it opens the barrier again, unless the move was committed.
pub struct Closed<'a, W: Word> {
    word: &'a W,
    beats: u64,
}

impl<W: Word> Closed<'_, W> {
    /// False if the move has been called off.
    pub fn beat(&mut self) -> bool {
        self.beats += 1;
        self.word.replace(self.beats - 1, self.beats)
    }

    pub fn commit(self) -> bool {
        self.word.replace(self.beats, MOVED)
    }
}

impl<W: Word> Drop for Closed<'_, W> {
    fn drop(&mut self) {
        self.word.replace(self.beats, OPEN);
    }
}
