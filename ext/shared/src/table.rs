//! The table of whichever file is at a path. While there is none to be had, it holds nothing and
//! writes stall.

use std::cell::{Cell, Ref, RefCell};
use std::convert::Infallible;
use std::ops::RangeInclusive;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::sync::atomic::AtomicU64;
use std::time::Duration;

use fast_cache_engine::{
    Change, Held, Now, OwnedRecord, Purpose, Role, Stats, Table, Total, Updated,
};

use crate::Layout;
use crate::file::{Attachment, CHECK_EVERY, OpenError, Opener, Standing};
use crate::os::coarse_uptime;

pub const SIZES: RangeInclusive<u64> = 64 << 10..=256 << 30;

const WAIT_FOR_CREATOR: Duration = Duration::from_millis(200);
const MAX_NOTICES: usize = 16;

#[derive(Clone, Copy)]
pub struct Hooks {
    /// Sleeps, with no lock held. Other threads may use the table meanwhile.
    pub pause: fn(Duration),
    /// Says that [`SharedTable::take_notices`] has something.
    pub on_notice: fn(),
}

pub struct SharedTable {
    path: PathBuf,
    hooks: Hooks,
    /// Of the last file, for the next one.
    layout: Cell<Layout>,
    attachment: RefCell<Option<Arc<Attachment>>>,
    checked_until: Cell<Duration>,
    /// Why the last try at attaching failed.
    failure: RefCell<Option<String>>,
    notices: RefCell<Vec<String>>,
}

impl SharedTable {
    /// `size` is one of [`SIZES`].
    pub fn open(path: PathBuf, size: u64, hooks: Hooks) -> Result<Self, OpenError> {
        assert!(SIZES.contains(&size), "the size has been checked");
        let table = Self {
            path,
            hooks,
            layout: Cell::new(Layout::new(size as usize)),
            attachment: Default::default(),
            checked_until: Default::default(),
            failure: Default::default(),
            notices: Default::default(),
        };
        table.attach(Standing::Leader).map(|()| table)
    }

    pub fn path(&self) -> &Path {
        &self.path
    }

    /// The tables that have the file open, in any process.
    pub fn members(&self) -> usize {
        self.attached().as_ref().map_or(0, |attachment| attachment.region.member().count())
    }

    /// Lets go of the file until the next call.
    pub fn detach(&self) {
        self.attachment.take();
    }

    /// Sentences for a log.
    pub fn take_notices(&self) -> Vec<String> {
        self.notices.take()
    }

    /// For work that never pauses.
    #[inline(always)]
    fn attached(&self) -> Ref<'_, Option<Arc<Attachment>>> {
        let attachment = self.attachment.borrow();
        if attachment.as_deref().is_some_and(is_own) && coarse_uptime() < self.checked_until.get() {
            return attachment;
        }
        drop(attachment);
        self.follow();
        self.attachment.borrow()
    }

    #[inline(always)]
    fn kept(&self) -> Option<Arc<Attachment>> {
        self.attached().clone()
    }

    #[cold]
    fn follow(&self) {
        let (now, old) = (coarse_uptime(), self.attachment.take());
        if old.as_deref().is_some_and(|old| is_own(old) && old.is_at(&self.path)) {
            self.attachment.replace(old);
            return self.checked_until.set(now + CHECK_EVERY);
        }
        // The old file's memory may be needed for the new one.
        let has_left = old.is_some_and(|old| is_own(&old));
        let (last_failure, old_size) = (self.failure.take(), self.layout.get().size);
        let patience = if last_failure.is_some() { Duration::ZERO } else { WAIT_FOR_CREATOR };
        let failure =
            self.attach(Standing::Follower(patience)).err().map(|error| error.to_string());
        let size = self.layout.get().size;
        match &failure {
            Some(_) if failure == last_failure => {}
            Some(failure) => self.notify(&format!("{failure}. Until that ends, nothing is cached")),
            None if has_left || size != old_size => self.notify(&format!(
                "was removed or replaced. This process now uses the new one, of {size} bytes"
            )),
            None if last_failure.is_some() => self.notify("is in use again"),
            None => {}
        }
        self.failure.replace(failure);
    }

    fn attach(&self, standing: Standing) -> Result<(), OpenError> {
        let size = self.layout.get().size as u64;
        let attachment =
            Opener { path: &self.path, size, standing, pause: self.hooks.pause }.attach()?;
        if let Some(reason) = &attachment.replaced_because {
            self.notify(&format!("starts again, new and empty, because {reason}"));
        }
        self.layout.set(Layout::new(attachment.identity.size as usize));
        self.attachment.replace(Some(Arc::new(attachment)));
        self.checked_until.set(Duration::ZERO);
        Ok(())
    }

    fn notify(&self, predicate: &str) {
        let mut notices = self.notices.borrow_mut();
        if notices.len() < MAX_NOTICES {
            notices.push(format!("The shared cache {} {predicate}.", self.path.display()));
        }
        (self.hooks.on_notice)();
    }
}

/// A forked child joins anew.
#[inline(always)]
fn is_own(attachment: &Attachment) -> bool {
    attachment.region.member().descriptor.is_open()
}

impl Table for SharedTable {
    type Object = Infallible;
    type Handle = Infallible;

    #[inline(always)]
    fn read<R>(&self, key: &[u8], look: impl FnOnce(Option<Held<Infallible>>) -> R) -> R {
        match &*self.attached() {
            Some(attachment) => attachment.region.read(key, look),
            None => look(None),
        }
    }

    #[inline(always)]
    fn update(
        &self,
        key: &[u8],
        purpose: Purpose,
        _handle: Option<Infallible>,
        now: &impl Now,
        decide: impl FnOnce(Option<Held<Infallible>>) -> Change<OwnedRecord>,
    ) -> Updated {
        let Some(attachment) = self.kept() else { return Updated::Stalled };
        attachment.region.update(key, purpose, None, now, decide)
    }

    fn remove(&self, key: &[u8], now: &impl Now) -> Option<Role> {
        self.attached().as_ref()?.region.remove(key, now)
    }

    fn footprint(&self, key: &[u8]) -> Option<(usize, f64)> {
        self.attachment.borrow().as_ref()?.region.footprint(key)
    }

    fn with_profile<R>(&self, own: &[AtomicU64], work: impl FnOnce(&[AtomicU64], usize) -> R) -> R {
        let attachment = self.attached();
        let words = attachment.as_ref().map_or(own, |attachment| attachment.region.profile_words());
        work(words, self.layout.get().size)
    }

    /// Of the file that a write would go to.
    #[inline(always)]
    fn max_record_bytes(&self) -> usize {
        drop(self.attached());
        self.layout.get().max_record_bytes
    }

    fn scan(&self, visit: impl FnMut(Held<Infallible>)) {
        if let Some(attachment) = &*self.attached() {
            attachment.region.scan(visit);
        }
    }

    fn evict_to(&self, max_bytes: usize, now: &impl Now) {
        self.kept().inspect(|attachment| attachment.region.evict_to(max_bytes, now));
    }

    fn clear(&self) {
        self.kept().inspect(|attachment| attachment.region.clear());
    }

    /// To the file that the call being counted has just used.
    #[inline(always)]
    fn add(&self, total: Total, amount: u64) {
        if let Some(attachment) = &*self.attachment.borrow() {
            attachment.region.add(total, amount);
        }
    }

    fn stats(&self) -> Stats {
        let stats = self.attached().as_ref().map(|attachment| attachment.region.stats());
        stats.unwrap_or(Stats { max_bytes: self.layout.get().size, ..Stats::default() })
    }

    fn reset_totals(&self) {
        self.attached().as_ref().inspect(|attachment| attachment.region.reset_totals());
    }
}
