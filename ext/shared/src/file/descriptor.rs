//! An open file whose locks end with this process.
//!
//! A lock lasts while any process has its descriptor, or a mapping made from it. So these are never
//! mapped, and a forked child closes them before it does anything else.

use std::ffi::CString;
use std::fs::{File, OpenOptions};
use std::io;
use std::mem::{ManuallyDrop, MaybeUninit};
use std::ops::Range;
use std::os::fd::{AsRawFd, FromRawFd, RawFd};
use std::os::unix::ffi::OsStrExt;
use std::os::unix::fs::OpenOptionsExt;
use std::path::Path;
use std::sync::Once;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use fast_cache_heap::ForkSafeLock;

use super::{os, trust};
use crate::memory::lock::MEMBER_ID_BITS;

/// What the locks on each range of offsets mean. They have nothing to do with the bytes there.
pub const CREATION: Range<u64> = 0..1;
pub const MEMBERS: Range<u64> = 1..1 << MEMBER_ID_BITS;
/// In each of these two, a member locks its id after the start. The first is for one that takes a large
/// record for dead until it is linked, as the format allows.
pub const IGNORES_PINS: Range<u64> = 2 << MEMBER_ID_BITS..3 << MEMBER_ID_BITS;
pub const NAMED_THE_SIZE: Range<u64> = 4 << MEMBER_ID_BITS..5 << MEMBER_ID_BITS;
pub const FLIGHTS: Range<u64> = 1 << 61..1 << 62;

struct Open {
    token: u64,
    number: RawFd,
    /// Where a child of root opens the file again, before it can give up the right to.
    path: Option<CString>,
}

impl Open {
    /// In a forked child. False if it is now closed for good.
    fn renew(&mut self) -> bool {
        // SAFETY: the number's owner sees that there was a fork, and never uses it again.
        unsafe { libc::close(self.number) };
        let Some(path) = self.path.as_ref().filter(|_| os::user_id() == trust::ROOT) else {
            return false;
        };
        // SAFETY: the path ends in a zero.
        self.number = unsafe { libc::open(path.as_ptr(), libc::O_RDWR | libc::O_CLOEXEC | FLAGS) };
        self.number >= 0
    }
}

const FLAGS: libc::c_int = libc::O_NOFOLLOW | libc::O_NONBLOCK;

static OPEN: ForkSafeLock<Vec<Open>> = ForkSafeLock::new(Vec::new());
static TOKENS: AtomicU64 = AtomicU64::new(0);
static FORKS: AtomicU64 = AtomicU64::new(0);

fn guard_forks() {
    extern "C" fn before() {
        OPEN.acquire();
    }
    extern "C" fn in_parent() {
        // SAFETY: `before` took the lock, on the thread that is forking.
        unsafe { OPEN.release() }
    }
    extern "C" fn in_child() {
        in_parent();
        FORKS.fetch_add(1, Relaxed);
        OPEN.with(|open| open.retain_mut(Open::renew));
    }
    static ONCE: Once = Once::new();
    ONCE.call_once(|| {
        // The list allocates while it is locked, so a fork must lock the heap after it.
        fast_cache_heap::guard_forks();
        // SAFETY: the handlers live as long as the process.
        unsafe { libc::pthread_atfork(Some(before), Some(in_parent), Some(in_child)) };
    });
}

/// For reading and writing, and not through a symbolic link.
pub fn options() -> OpenOptions {
    let mut options = File::options();
    options.read(true).write(true).mode(0o600).custom_flags(FLAGS);
    options
}

pub struct Descriptor {
    file: ManuallyDrop<File>,
    token: u64,
    forks: u64,
}

impl Descriptor {
    pub fn open(path: &Path, options: &OpenOptions) -> io::Result<Self> {
        Self::own(|| options.open(path))
    }

    /// No fork comes between `open` and the listing of what it gives.
    pub fn own(open: impl FnOnce() -> io::Result<File>) -> io::Result<Self> {
        guard_forks();
        OPEN.with(|list| Ok(Self::listed(open()?, list)))
    }

    fn listed(file: File, open: &mut Vec<Open>) -> Self {
        let token = TOKENS.fetch_add(1, Relaxed);
        open.push(Open { token, number: file.as_raw_fd(), path: None });
        Self { file: ManuallyDrop::new(file), token, forks: FORKS.load(Relaxed) }
    }

    pub fn reopen_in_children(&self, path: &Path) {
        let path = CString::new(path.as_os_str().as_bytes()).ok();
        OPEN.with(|open| {
            open.iter_mut().find(|it| it.token == self.token).map(|it| it.path = path)
        });
    }

    /// In a forked child, what [`Self::reopen_in_children`] has left it. That may be another file.
    pub fn reopened(&self) -> Option<Self> {
        let take = |open: &mut Vec<Open>| self.unlisted(open).map(|file| Self::listed(file, open));
        if self.is_open() { None } else { OPEN.with(take) }
    }

    /// Takes what is open under this token off the list.
    fn unlisted(&self, open: &mut Vec<Open>) -> Option<File> {
        let own = open.swap_remove(open.iter().position(|it| it.token == self.token)?);
        // SAFETY: the list owned the number, and `self.file` is never dropped.
        Some(unsafe { File::from_raw_fd(own.number) })
    }

    /// False in a forked child.
    #[inline(always)]
    pub fn is_open(&self) -> bool {
        self.forks == FORKS.load(Relaxed)
    }

    pub fn file(&self) -> io::Result<&File> {
        self.is_open().then_some(&*self.file).ok_or(io::Error::from_raw_os_error(libc::EBADF))
    }

    /// False if another descriptor has locked any of the range.
    pub fn try_lock(&self, range: Range<u64>) -> io::Result<bool> {
        match self.control(os::SET_LOCK, libc::F_WRLCK as _, range) {
            Err(error) if matches!(error.raw_os_error(), Some(libc::EAGAIN | libc::EACCES)) => {
                Ok(false)
            }
            result => result.map(|_| true),
        }
    }

    pub fn unlock(&self, range: Range<u64>) -> io::Result<()> {
        self.control(os::SET_LOCK, libc::F_UNLCK as _, range).map(drop)
    }

    /// One of the locks that other descriptors have in a range.
    pub fn lock_within(&self, range: Range<u64>) -> io::Result<Option<Range<u64>>> {
        if range.is_empty() {
            return Ok(None);
        }
        let lock = self.control(os::GET_LOCK, libc::F_WRLCK as _, range)?;
        let (start, length) = (lock.l_start as u64, lock.l_len as u64);
        let end = if length == 0 { u64::MAX } else { start + length };
        Ok((lock.l_type != libc::F_UNLCK as libc::c_short).then_some(start..end))
    }

    fn control(
        &self,
        command: libc::c_int,
        kind: libc::c_short,
        range: Range<u64>,
    ) -> io::Result<libc::flock> {
        // SAFETY: zeroes are a valid `flock`.
        let mut lock = unsafe { MaybeUninit::<libc::flock>::zeroed().assume_init() };
        (lock.l_type, lock.l_whence) = (kind, libc::SEEK_SET as _);
        (lock.l_start, lock.l_len) = (range.start as _, (range.end - range.start) as _);
        // SAFETY: both commands take a pointer to a `flock`.
        match unsafe { libc::fcntl(self.file()?.as_raw_fd(), command, &mut lock) } {
            -1 => Err(io::Error::last_os_error()),
            _ => Ok(lock),
        }
    }
}

impl Drop for Descriptor {
    fn drop(&mut self) {
        OPEN.with(|open| drop(self.unlisted(open)));
    }
}
