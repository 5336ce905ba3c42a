//! Where a listener's invalidations go, and how readers learn of them.

use std::cell::{Cell, RefCell};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::SeqCst};

use fast_cache_engine::{
    Heartbeat, Holder, ListenerState, Operations, Role, TRACKING_WORDS, Table as _, Total,
    TrackingSnapshot, TrackingState,
};
use fast_cache_shared::ListenerHandle;
use parking_lot::Mutex;

use crate::ruby::clock::uptime;
use crate::ruby::forks::LastProcess;
use crate::store::tables::Tables;

/// With more bytes of keys than this waiting, all copies go instead.
const MOST_WAITING: usize = 4 << 20;

/// Two uptimes, as the bits of a Float. In a shared file they are the spare totals with these numbers.
#[derive(Clone, Copy)]
pub enum SyncTime {
    /// When the latest request began that has found the listener behind it.
    Wanted = 30,
    /// Every change that had finished by then has been applied.
    Reached = 31,
}

/// A private table may be used only under the GVL, so its invalidations wait here for the next reader.
#[derive(Default)]
pub struct Inbox {
    tracking: [AtomicU64; TRACKING_WORDS],
    sync: [AtomicU64; 2],
    has_mail: AtomicBool,
    mail: Mutex<Mail>,
}

#[derive(Default)]
struct Mail {
    keys: Vec<Box<[u8]>>,
    bytes: usize,
    is_for_all: bool,
}

pub enum Site {
    Private(Arc<Inbox>),
    Shared(ListenerHandle),
}

impl Site {
    pub fn tracking(&self) -> TrackingState<'_> {
        match self {
            Self::Private(inbox) => TrackingState(&inbox.tracking),
            Self::Shared(handle) => handle.tracking(),
        }
    }

    pub fn sync(&self, time: SyncTime) -> &AtomicU64 {
        match self {
            Self::Private(inbox) => inbox.sync(time),
            Self::Shared(handle) => handle.spare_total(time as usize),
        }
    }

    pub fn is_current(&self) -> bool {
        self.handle().is_none_or(ListenerHandle::is_current)
    }

    pub fn member(&self) -> u64 {
        self.handle().map_or(0, ListenerHandle::member)
    }

    /// Whether the process that has the listener lock has ended.
    pub fn is_abandoned(&self) -> bool {
        self.handle().is_some_and(|handle| !handle.is_alive(handle.tracking().holder().member))
    }

    /// `None` is every key.
    pub fn invalidate(&self, key: Option<&[u8]>) {
        if key.is_none() {
            self.tracking().void(uptime());
        }
        match (self, key) {
            (Self::Shared(handle), Some(key)) => handle.invalidate(key),
            (Self::Shared(handle), None) => handle.invalidate_all(),
            (Self::Private(inbox), _) => inbox.add(key),
        }
    }

    fn handle(&self) -> Option<&ListenerHandle> {
        if let Self::Shared(handle) = self { Some(handle) } else { None }
    }
}

impl Inbox {
    #[inline(always)]
    fn sync(&self, time: SyncTime) -> &AtomicU64 {
        &self.sync[time as usize % 2]
    }

    fn add(&self, key: Option<&[u8]>) {
        let mut mail = self.mail.lock();
        match key.filter(|_| mail.bytes < MOST_WAITING) {
            Some(key) => {
                mail.bytes += key.len() + size_of::<Box<[u8]>>();
                mail.keys.push(key.into());
            }
            None => *mail = Mail { is_for_all: true, ..Mail::default() },
        }
        self.has_mail.store(true, SeqCst);
    }

    #[cold]
    fn deliver(&self, operations: &Operations<Tables>) {
        self.has_mail.store(false, SeqCst);
        let (mail, table) = (std::mem::take(&mut *self.mail.lock()), operations.table());
        if mail.is_for_all {
            table.add(Total::Invalidations, table.stats().entries as u64);
            operations.clear();
        }
        let dropped = mail.keys.iter().filter_map(|key| operations.take(key, &f64::NEG_INFINITY));
        table.add(Total::Invalidations, dropped.filter(|&role| role == Role::Copy).count() as u64);
    }
}

/// A table's own side of its invalidator.
#[derive(Default)]
pub struct Watch {
    inbox: RefCell<Arc<Inbox>>,
    process: LastProcess,
    has_begun: Cell<bool>,
}

impl Watch {
    /// Call this before looking for a copy. It applies the invalidations that the answer vouches for.
    #[inline(always)]
    pub fn snapshot(&self, operations: &Operations<Tables>) -> TrackingSnapshot {
        self.catch_up(operations.table());
        if let Some(shared) = &operations.table().shared {
            return shared.with_tracking(|tracking| tracking.snapshot()).unwrap_or_default();
        }
        let inbox = self.inbox.borrow();
        let snapshot = TrackingState(&inbox.tracking).snapshot();
        if inbox.has_mail.load(SeqCst) {
            inbox.deliver(operations);
        }
        snapshot
    }

    /// Whether every change from before `began` has been applied. If not, the listener is asked to see to that.
    #[inline(always)]
    pub fn is_synced(&self, tables: &Tables, began: f64) -> bool {
        self.catch_up(tables);
        let with = |time: SyncTime, work: &dyn Fn(&AtomicU64) -> bool| match &tables.shared {
            Some(shared) => shared.with_spare_total(time as usize, work).unwrap_or_default(),
            None => work(self.inbox.borrow().sync(time)),
        };
        with(SyncTime::Reached, &|reached| reached.load(SeqCst) >= began.to_bits())
            || with(SyncTime::Wanted, &|wanted| {
                if wanted.fetch_max(began.to_bits(), SeqCst) < began.to_bits() {
                    fast_cache_shared::wake(wanted);
                }
                false
            })
    }

    /// The digest of the servers that the listener hears.
    pub fn servers(&self, tables: &Tables) -> u64 {
        match &tables.shared {
            Some(shared) => {
                shared.with_tracking(|tracking| tracking.holder().servers).unwrap_or_default()
            }
            None => TrackingState(&self.inbox.borrow().tracking).holder().servers,
        }
    }

    /// `None` while a shared table has no file.
    pub fn site(&self, tables: &Tables) -> Option<Site> {
        self.catch_up(tables);
        match &tables.shared {
            Some(shared) => shared.handle().map(Site::Shared),
            None => Some(Site::Private(self.inbox.borrow().clone())),
        }
    }

    #[inline(always)]
    fn catch_up(&self, tables: &Tables) {
        if self.process.has_changed() | !self.has_begun.replace(true) {
            self.begin(tables);
        }
    }

    /// A new process has no listener of its own yet, and takes nothing on the word of one that has died.
    #[cold]
    fn begin(&self, tables: &Tables) {
        self.inbox.take();
        let Some(site) = self.site(tables) else { return };
        let (tracking, nobody) = (site.tracking(), Holder { member: 0, servers: 0 });
        let heartbeat = tracking.snapshot().heartbeat;
        if heartbeat.listener_state() == ListenerState::Listening && site.is_abandoned() {
            tracking.replace(
                heartbeat,
                Heartbeat::new(ListenerState::Idle, uptime()),
                nobody,
                uptime,
            );
        }
    }
}
