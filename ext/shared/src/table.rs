//! The table of whichever file is at a path. While there is none to be had, it holds nothing and
//! writes stall.

mod following;
mod reading;

use std::cell::{Cell, RefCell};
use std::convert::Infallible;
use std::ops::RangeInclusive;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::sync::atomic::AtomicU64;
use std::time::Duration;

use fast_cache_engine::{
    Change, Cursor, Held, Interrupted, Now, OwnedRecord, Purpose, Role, Stats, Table, Total,
    TrackingState, Updated,
};

use crate::attachment::Attachment;
use crate::file::OpenError;
use crate::memory::copied::Copied;
use crate::memory::{self, lock::Obstacle};
use crate::opener::{Size, Standing};
use crate::{Layout, ListenerHandle};

pub const SIZES: RangeInclusive<u64> = 64 << 10..=256 << 30;

#[derive(Clone, Copy)]
pub struct Hooks {
    /// Sleeps, with no lock held. Other threads may use the table meanwhile.
    pub pause: fn(Duration),
    /// Whether the caller has been told to stop waiting.
    pub is_interrupted: fn() -> bool,
    /// Does long work. Other threads may use the table meanwhile.
    pub aside: fn(&mut (dyn FnMut() + Send)),
    /// Says that [`SharedTable::take_notices`] has something.
    pub on_notice: fn(),
}

pub struct SharedTable {
    path: PathBuf,
    hooks: Hooks,
    named_size: Option<u64>,
    /// Of the last file, for the next one.
    size: Cell<u64>,
    attachment: RefCell<Option<Arc<Attachment>>>,
    /// In place of that, a file from which this process may only remove entries.
    restricted: RefCell<Option<Arc<Attachment>>>,
    checked_until: Cell<Duration>,
    /// Why there is no attachment.
    failure: RefCell<Option<String>>,
    /// The seed of the last file that this process has failed to rescue.
    unrescued: Cell<Option<u64>>,
    notices: RefCell<Vec<String>>,
    /// Some bits of their hashes.
    read_once: [Cell<u16>; reading::READ_ONCE],
}

impl SharedTable {
    /// `size` is one of [`SIZES`].
    pub fn open(path: PathBuf, size: Size, hooks: Hooks) -> Result<Self, OpenError> {
        assert!(SIZES.contains(&size.bytes()), "the size has been checked");
        let table = Self {
            path,
            hooks,
            named_size: size.named(),
            size: Cell::new(size.bytes()),
            attachment: Default::default(),
            restricted: Default::default(),
            checked_until: Default::default(),
            failure: Default::default(),
            unrescued: Default::default(),
            notices: Default::default(),
            read_once: [const { Cell::new(0) }; reading::READ_ONCE],
        };
        match table.attach(Standing::Leader) {
            outcome @ (Ok(_) | Err(OpenError::Unavailable(_))) => table.take_up(outcome, None),
            Err(error) => return Err(error),
        }
        Ok(table)
    }

    pub fn path(&self) -> &Path {
        &self.path
    }

    /// Of the last file.
    pub fn size(&self) -> usize {
        self.size.get() as usize
    }

    /// The tables that have the file open, in any process.
    pub fn members(&self) -> usize {
        let others = self.reachable().map_or(0, |attachment| attachment.member().count_others());
        others + usize::from(self.attachment.borrow().is_some())
    }

    /// Lets go of the file until the next call.
    pub fn detach(&self) {
        self.attachment.take();
        self.restricted.take();
    }

    #[inline(always)]
    pub fn has_notices(&self) -> bool {
        !self.notices.borrow().is_empty()
    }

    /// Sentences for a log.
    pub fn take_notices(&self) -> Vec<String> {
        self.notices.take()
    }

    /// `None` while this process has no file that it may read.
    #[inline(always)]
    pub fn with_tracking<R>(&self, look: impl FnOnce(TrackingState) -> R) -> Option<R> {
        self.attached().as_ref().map(|attachment| look(attachment.tracking()))
    }

    /// Gives `work` one of the host's totals that no [`Total`] uses.
    #[inline(always)]
    pub fn with_spare_total<R>(
        &self,
        place: usize,
        work: impl FnOnce(&AtomicU64) -> R,
    ) -> Option<R> {
        self.attached().as_ref().map(|it| work(it.spare_total(place)))
    }

    /// Why there is no file that this process may use, and whether its deletes reach the others even so.
    pub fn failure(&self) -> Option<(String, bool)> {
        let deletes_reach = self.reachable().is_some();
        self.failure.borrow().clone().map(|reason| (reason, deletes_reach))
    }

    pub fn handle(&self) -> Option<ListenerHandle> {
        self.kept().map(|attachment| ListenerHandle { attachment, path: self.path.clone() })
    }

    /// Removes the keys that start with `prefix`.
    pub fn clear_under(&self, prefix: &[u8]) {
        self.removing(|attachment| self.aside(|| attachment.region.clear_under(prefix)));
    }

    /// Removes entries, and does so again if they have been moved to another file meanwhile.
    #[inline(always)]
    fn removing(&self, mut remove: impl FnMut(&Attachment)) {
        while let Some(attachment) = self.reachable() {
            remove(&attachment);
            if attachment.barrier().confirms(attachment.member()) {
                return;
            }
        }
    }

    fn aside(&self, mut work: impl FnMut() + Send) {
        (self.hooks.aside)(&mut work);
    }
}

impl Table for SharedTable {
    type Object = Infallible;
    type Handle = Infallible;

    #[inline(always)]
    fn read<R>(&self, key: &[u8], look: impl FnOnce(Option<Held<Infallible>>) -> R) -> R {
        let mut copied = Copied::default();
        let found = self.find(key, &mut copied);
        look(found.and_then(|(deadline, cost)| copied.held(deadline, cost)))
    }

    #[inline(always)]
    fn update(
        &self,
        key: &[u8],
        purpose: Purpose,
        _handle: Option<Infallible>,
        now: &impl Now,
        decide: impl FnOnce(Option<Held<Infallible>>) -> Change<OwnedRecord>,
    ) -> Result<Updated, Interrupted> {
        let Some(attachment) = self.kept() else { return Ok(Updated::Stalled) };
        attachment.region.try_update(key, purpose, now, decide).or_else(|obstacle| {
            let is_here =
                purpose != Purpose::Tidy && attachment.barrier().confirms(attachment.member());
            if is_here && obstacle == Obstacle::StoppedHolder {
                self.rescue(&attachment);
            }
            obstacle.outcome()
        })
    }

    fn remove(&self, key: &[u8], now: &impl Now) -> Option<Role> {
        let mut removed = None;
        self.removing(|attachment| removed = attachment.region.remove(key, now).or(removed));
        removed
    }

    fn peek<R>(&self, key: &[u8], look: impl FnOnce(Option<Held<Infallible>>) -> R) -> R {
        match self.attached().as_ref() {
            Some(attachment) => attachment.region.peek(key, look),
            None => look(None),
        }
    }

    fn footprint(&self, key: &[u8]) -> Option<(usize, f64)> {
        self.attachment.borrow().as_ref().and_then(|attachment| attachment.region.footprint(key))
    }

    fn with_profile<R>(&self, own: &[AtomicU64], work: impl FnOnce(&[AtomicU64], usize) -> R) -> R {
        let attachment = self.attached();
        work(
            attachment.as_ref().map_or(own, |it| &it.mapping()[memory::profile(self.size())]),
            self.size(),
        )
    }

    /// Of the file that a write would go to.
    #[inline(always)]
    fn max_record_bytes(&self) -> usize {
        match &*self.attached() {
            Some(attachment) => attachment.region.max_record_bytes(),
            None => Layout::new(self.size()).max_record_bytes,
        }
    }

    /// A scan starts again if the entries have been moved to another file.
    fn scan(
        &self,
        from: Cursor,
        mut visit: impl FnMut(Held<Infallible>) -> bool + Send,
    ) -> Option<Cursor> {
        let (attachment, mut next) = (self.reachable()?, None);
        let start = Cursor { table: attachment.description.seed, place: 0 };
        let from = if from.table == start.table { from } else { start };
        self.aside(|| next = attachment.region.scan(from, &mut visit));
        next.or(attachment.barrier().has_moved().then_some(start))
    }

    fn evict_to(&self, max_bytes: usize, now: f64) {
        if let Some(attachment) = self.kept() {
            self.aside(|| attachment.region.evict_to(max_bytes, now));
        }
    }

    fn clear(&self) {
        self.clear_under(&[]);
    }

    /// To the file that the call being counted has just used.
    #[inline(always)]
    fn add(&self, total: Total, amount: u64) {
        if let Some(attachment) = &*self.attachment.borrow() {
            attachment.region.add(total, amount);
        }
    }

    fn stats(&self) -> Stats {
        let stats = self.reachable().map(|attachment| attachment.region.stats());
        stats.unwrap_or(Stats { max_bytes: self.size(), ..Stats::default() })
    }

    fn reset_totals(&self) {
        self.reachable().inspect(|attachment| attachment.region.reset_totals());
    }
}
