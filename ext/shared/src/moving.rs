//! Carrying the entries of a table that is in use to a new one, for another size or format, or to
//! leave behind a member that was stopped with the lock.
//!
//! Its members carry on while the entries are copied, and while a second pass catches up with what they
//! did. Only the last pass is behind a closed [`ResizeBarrier`]. Until that is committed the new table
//! is nobody's, so a mover that dies leaves the old one as it was.
#![forbid(unsafe_code)]

use std::ops::Deref;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use crate::eviction_rank::{Selection, Summary};
use crate::memory::TOTALS;
use crate::memory::barrier::ResizeBarrier;
use crate::memory::copied::Copied;
use crate::memory::lock::Member;
use crate::memory::word::Word;
use crate::region::{Region, words_for};

/// A move that is called off this often is given up.
const TRIES: u32 = 3;
/// What called it off is most likely a member that was held up, so each try waits this much longer.
const PAUSE: Duration = Duration::from_millis(300);
/// The mover shows that it is at work after so many slots, and after each record.
const BEAT_EVERY: usize = 4096;

/// A table, in any format, as a row of places that may each have a record.
pub trait Source<W> {
    fn words(&self) -> &[W];

    fn places(&self) -> usize;

    fn link(&self, place: usize) -> Option<u64>;

    fn summary(&self, place: usize) -> Option<Summary>;

    fn copy(&self, place: usize, copied: &mut Copied) -> Option<Summary>;

    /// Every write that has begun then either has taken effect, or never will.
    fn overrule_writers(&self);
}

/// A record of the old table, and the place and link of its copy, if it has one.
struct Seen {
    place: usize,
    link: u64,
    copy: Option<(usize, u64)>,
}

struct Mover<'a, W, M, P> {
    from: &'a dyn Source<W>,
    to: &'a Region<M, P>,
    /// In order of place.
    seen: Vec<Seen>,
}

/// Returns how many entries `from` had, once `to` has taken its place. `may_commit` has the last word.
/// Only one member at a time may try this.
pub fn carry<W: Word, M: Deref<Target = [W]>, P: Member>(
    from: &dyn Source<W>,
    to: &Region<M, P>,
    may_commit: impl Fn() -> bool,
) -> Option<usize> {
    let layout = to.layout();
    let summaries = (0..from.places()).filter_map(|place| from.summary(place));
    let fitting = summaries.filter(|it| it.length <= layout.max_record_bytes).map(unchained);
    let mut selection = Selection::new(fitting, layout.arena_words, layout, to.member().now());
    let mut mover = Mover { from, to, seen: Vec::new() };
    mover.pass(
        |it| it.length <= layout.max_record_bytes && selection.takes(&unchained(it)),
        || true,
    )?;
    for tries in 0..TRIES {
        to.member().pause(PAUSE * tries);
        mover.pass(|_| true, || true)?;
        let mut barrier = ResizeBarrier::of(from.words()).close()?;
        from.overrule_writers();
        if mover.pass(|_| true, || barrier.beat()).is_some() {
            let totals = from.words()[TOTALS].iter().zip(&to.words()[TOTALS]);
            totals.for_each(|(old, new)| new.store(old.load(Relaxed), Relaxed));
            if may_commit().then_some(barrier)?.commit() {
                return Some(mover.seen.len());
            }
        }
    }
    None
}

/// As it will be in a new table.
fn unchained(summary: Summary) -> Summary {
    Summary { cost: words_for(summary.length), ..summary }
}

impl<W: Word, M: Deref<Target = [W]>, P: Member> Mover<'_, W, M, P> {
    /// Brings the new table up to date with each place that has changed since the last pass. `None`
    /// if `beat` was ever false, or there is no memory.
    fn pass(
        &mut self,
        mut is_wanted: impl FnMut(Summary) -> bool,
        mut beat: impl FnMut() -> bool,
    ) -> Option<()> {
        let mut earlier = std::mem::take(&mut self.seen).into_iter().peekable();
        let (mut is_on, mut has_memory) = (true, true);
        for place in 0..self.from.places() {
            let (before, link) =
                (earlier.next_if(|seen| seen.place == place), self.from.link(place));
            let is_changed = before.as_ref().map(|seen| seen.link) != link;
            let seen = if is_changed {
                before.and_then(|seen| seen.copy).into_iter().for_each(|copy| self.to.disown(copy));
                self.carry_one(place, &mut is_wanted)
            } else {
                before
            };
            if let Some(seen) = seen {
                has_memory &= self.seen.try_reserve(1).is_ok();
                match has_memory {
                    true => self.seen.push(seen),
                    false => seen.copy.into_iter().for_each(|copy| self.to.disown(copy)),
                }
            }
            if is_changed || place % BEAT_EVERY == 0 {
                is_on = is_on && beat();
            }
        }
        (is_on && has_memory).then_some(())
    }

    fn carry_one(&self, place: usize, is_wanted: &mut impl FnMut(Summary) -> bool) -> Option<Seen> {
        let summary = self.from.summary(place)?;
        if !is_wanted(summary) {
            return Some(Seen { place, link: summary.link, copy: None });
        }
        let mut copied = Copied::default();
        let summary = self.from.copy(place, &mut copied)?;
        Some(Seen { place, link: summary.link, copy: self.to.adopt(&copied, &summary) })
    }
}
