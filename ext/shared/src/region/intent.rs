//! How a write takes effect exactly once, even if the entries are moved while its writer is stopped.
//!
//! The writer notes which slot it will change, and commits by a step of its lock. A mover, once the
//! barrier is closed, finishes a change that is committed, and moves the lock on so that no other can be.

use std::sync::atomic::Ordering::{Acquire, Release};
use std::time::Duration;

use super::index::Index;
use super::layout::Lock;
use super::slot::Slot;
use crate::memory::lock::{self, Guard, Member, Obstacle};
use crate::memory::word::Word;

const WORDS: [Lock; 4] = [Lock::IntentPlace, Lock::IntentOld, Lock::IntentNew, Lock::IntentOwner];
/// A writer that is at work is let finish for so many milliseconds.
const GRACE: u32 = 50;

/// `old` has a link that the slot will never have again, so anyone may make the change, at any time.
pub struct Intent {
    pub place: usize,
    pub old: Slot,
    pub new: Slot,
}

impl Intent {
    /// Returns what the slot was. If that was removed meanwhile, this counts as having come just before.
    #[inline(always)]
    pub fn commit<W: Word>(
        &self,
        index: &Index<W>,
        guard: &Guard<W>,
    ) -> Result<Option<Slot>, Obstacle> {
        let values = [self.place as u64, self.old.0, self.new.0, guard.next()];
        WORDS
            .into_iter()
            .zip(values)
            .for_each(|(word, value)| index.lock(word).store(value, Release));
        guard.step().map(|()| index.swap(self.place, self.old, self.new))
    }
}

/// Afterwards no writer changes what a key holds, for as long as the barrier stays closed.
pub fn overrule<W: Word>(index: &Index<W>, member: &impl Member) {
    let look = || index.lock(Lock::Writer).load(Acquire);
    (0..GRACE)
        .take_while(|_| lock::holder(look()) != 0)
        .for_each(|_| member.pause(Duration::from_millis(1)));
    loop {
        let (seen, [place, old, new, owner]) =
            (look(), WORDS.map(|word| index.lock(word).load(Acquire)));
        let is_committed =
            seen != 0 && owner == seen && look() == seen && place < index.layout.slots as u64;
        if is_committed && index.swap(place as usize, Slot(old), Slot(new)).is_some() {
            index.recount();
        }
        // One step would look like a commit.
        if index.lock(Lock::Writer).replace(seen, lock::stepped(seen, 2)) {
            return;
        }
    }
}
