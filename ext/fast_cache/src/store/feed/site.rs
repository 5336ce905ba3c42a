//! Where a listener's notices go, and how readers learn of them.

use std::cell::{Cell, RefCell};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::SeqCst};

use fast_cache_engine::{
    BOARD_WORDS, Board, Hearing, Holder, Mark, Operations, Role, Table as _, Total, Trust,
};
use fast_cache_shared::Tap;
use parking_lot::Mutex;

use crate::ruby::clock::uptime;
use crate::ruby::forks::LastProcess;
use crate::store::tables::Tables;

/// With more bytes of keys than this waiting, all copies go instead.
const MOST_WAITING: usize = 4 << 20;

/// A private table may be used only under the GVL, so its notices wait here for the next reader.
#[derive(Default)]
pub struct Inbox {
    board: [AtomicU64; BOARD_WORDS],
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
    Shared(Tap),
}

impl Site {
    pub fn board(&self) -> Board<'_> {
        match self {
            Self::Private(inbox) => Board(&inbox.board),
            Self::Shared(tap) => tap.board(),
        }
    }

    pub fn is_current(&self) -> bool {
        self.tap().is_none_or(Tap::is_current)
    }

    pub fn member(&self) -> u64 {
        self.tap().map_or(0, Tap::member)
    }

    /// Whether the process that has the post has ended.
    pub fn is_abandoned(&self) -> bool {
        self.tap().is_some_and(|tap| !tap.is_alive(tap.board().holder().member))
    }

    /// `None` is every key.
    pub fn invalidate(&self, key: Option<&[u8]>) {
        if key.is_none() {
            self.board().void(uptime());
        }
        match (self, key) {
            (Self::Shared(tap), Some(key)) => tap.invalidate(key),
            (Self::Shared(tap), None) => tap.invalidate_all(),
            (Self::Private(inbox), _) => inbox.add(key),
        }
    }

    fn tap(&self) -> Option<&Tap> {
        if let Self::Shared(tap) = self { Some(tap) } else { None }
    }
}

impl Inbox {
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

/// A table's own side of its feed.
#[derive(Default)]
pub struct Watch {
    inbox: RefCell<Arc<Inbox>>,
    process: LastProcess,
    has_begun: Cell<bool>,
}

impl Watch {
    /// Call this before looking for a copy. It applies the notices that the answer vouches for.
    #[inline(always)]
    pub fn trust(&self, operations: &Operations<Tables>) -> Trust {
        self.catch_up(operations.table());
        if let Some(shared) = &operations.table().shared {
            return shared.with_board(|board| board.trust()).unwrap_or_default();
        }
        let inbox = self.inbox.borrow();
        let trust = Board(&inbox.board).trust();
        if inbox.has_mail.load(SeqCst) {
            inbox.deliver(operations);
        }
        trust
    }

    /// The digest of the servers that the listener hears.
    pub fn servers(&self, tables: &Tables) -> u64 {
        match &tables.shared {
            Some(shared) => shared.with_board(|board| board.holder().servers).unwrap_or_default(),
            None => Board(&self.inbox.borrow().board).holder().servers,
        }
    }

    /// `None` while a shared table has no file.
    pub fn site(&self, tables: &Tables) -> Option<Site> {
        self.catch_up(tables);
        match &tables.shared {
            Some(shared) => shared.tap().map(Site::Shared),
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
        let (board, nobody) = (site.board(), Holder { member: 0, servers: 0 });
        let mark = board.trust().mark;
        if mark.hearing() == Hearing::Listening && site.is_abandoned() {
            board.replace(mark, Mark::new(Hearing::Idle, uptime()), nobody, uptime);
        }
    }
}
