//! Every call that differs between Linux and macOS.

use std::fs::File;
use std::io;
use std::mem::MaybeUninit;
use std::ops::Range;
use std::os::fd::AsRawFd;
use std::sync::atomic::AtomicU64;
use std::time::Duration;

pub use system::*;

#[cfg(target_os = "linux")]
mod system {
    use super::*;

    /// Locks that belong to an open file, not to a process or its id.
    pub const SET_LOCK: libc::c_int = libc::F_OFD_SETLK;
    pub const GET_LOCK: libc::c_int = libc::F_OFD_GETLK;
    pub(super) const COARSE_CLOCK: libc::clockid_t = libc::CLOCK_MONOTONIC_COARSE;

    /// Empty if the system does not say.
    pub fn boot_id() -> Vec<u8> {
        std::fs::read("/proc/sys/kernel/random/boot_id").unwrap_or_default()
    }

    /// Gives an empty file `size` bytes that can be written without fail.
    pub fn allocate(file: &File, size: u64) -> io::Result<()> {
        // SAFETY: it takes no pointers.
        match unsafe { libc::posix_fallocate(file.as_raw_fd(), 0, size as libc::off_t) } {
            0 => Ok(()),
            libc::EINTR | libc::EOPNOTSUPP => fill(file, size),
            code => Err(io::Error::from_raw_os_error(code)),
        }
    }

    /// Gives the space of some bytes back, if the file system can. They then read as zeroes.
    pub fn deallocate(file: &File, bytes: Range<u64>) {
        let mode = libc::FALLOC_FL_PUNCH_HOLE | libc::FALLOC_FL_KEEP_SIZE;
        // SAFETY: it takes no pointers.
        unsafe {
            libc::fallocate(
                file.as_raw_fd(),
                mode,
                bytes.start as _,
                (bytes.end - bytes.start) as _,
            )
        };
    }

    /// Returns when [`wake`] is called for the word in any process, or at once if it is no longer `seen`.
    pub fn await_change(word: &AtomicU64, seen: u64, longest: Duration) {
        let time =
            libc::timespec { tv_sec: longest.as_secs() as _, tv_nsec: longest.subsec_nanos() as _ };
        // SAFETY: the system only reads the word's low half, and the time.
        unsafe {
            libc::syscall(libc::SYS_futex, word.as_ptr(), libc::FUTEX_WAIT, seen as u32, &time)
        };
    }

    pub fn wake(word: &AtomicU64) {
        // SAFETY: the system only takes the word's address.
        unsafe { libc::syscall(libc::SYS_futex, word.as_ptr(), libc::FUTEX_WAKE, i32::MAX) };
    }

    pub(super) fn is_networked(system: &libc::statfs) -> bool {
        const NFS_SMB_CEPH_LUSTRE: [u32; 6] =
            [0x6969, 0x517b, 0xff53_4d42, 0xfe53_4d42, 0x00c3_6400, 0x0bd0_0bd0];
        /// Desktop containers see their host's folders through these. To Linux, virtiofs is FUSE.
        const FUSE_9P: [u32; 2] = [0x6573_5546, 0x0102_1997];
        NFS_SMB_CEPH_LUSTRE.iter().chain(&FUSE_9P).any(|&kind| kind == system.f_type as u32)
    }
}

/// Other systems have no such locks, so opening a file fails there.
#[cfg(not(target_os = "linux"))]
mod system {
    use super::*;

    pub const SET_LOCK: libc::c_int = 90;
    pub const GET_LOCK: libc::c_int = 92;
    pub(super) const COARSE_CLOCK: libc::clockid_t = libc::CLOCK_MONOTONIC;

    pub fn boot_id() -> Vec<u8> {
        let (name, mut id) = (c"kern.bootsessionuuid".as_ptr(), vec![0u8; 64]);
        let mut length = id.len();
        // SAFETY: the buffer has `length` bytes.
        unsafe {
            libc::sysctlbyname(name, id.as_mut_ptr().cast(), &mut length, std::ptr::null_mut(), 0)
        };
        id
    }

    pub fn allocate(file: &File, size: u64) -> io::Result<()> {
        fill(file, size)
    }

    /// The space comes back when the last member lets go of the file.
    pub fn deallocate(_: &File, _: Range<u64>) {}

    /// There is no public way to wait on a word, so its waiter looks again soon.
    pub fn await_change(_: &AtomicU64, _: u64, _: Duration) {
        std::thread::sleep(Duration::from_millis(1));
    }

    pub fn wake(_: &AtomicU64) {}

    pub(super) fn is_networked(system: &libc::statfs) -> bool {
        system.f_flags as u64 & libc::MNT_LOCAL as u64 == 0
    }
}

fn fill(mut file: &File, size: u64) -> io::Result<()> {
    let mut writer = io::BufWriter::with_capacity(1 << 20, &mut file);
    io::copy(&mut io::Read::take(io::repeat(0), size), &mut writer)?;
    io::Write::flush(&mut writer)
}

pub struct FileSystem {
    /// Its files' pages are not the same memory for all their users.
    pub is_networked: bool,
    /// `None` if it has no limit.
    pub free_bytes: Option<u64>,
}

pub fn file_system(file: &File) -> io::Result<FileSystem> {
    let mut system = MaybeUninit::<libc::statfs>::zeroed();
    // SAFETY: zeroes are a valid `statfs`, which the call fills in.
    let system = unsafe {
        if libc::fstatfs(file.as_raw_fd(), system.as_mut_ptr()) != 0 {
            return Err(io::Error::last_os_error());
        }
        system.assume_init()
    };
    let free_bytes = (i128::from(system.f_bavail) * i128::from(system.f_bsize)).max(0) as u64;
    Ok(FileSystem {
        is_networked: is_networked(&system),
        free_bytes: (system.f_blocks > 0).then_some(free_bytes),
    })
}

/// Cheap to read, and up to 10 ms behind.
#[inline(always)]
pub fn coarse_uptime() -> Duration {
    let mut time = MaybeUninit::<libc::timespec>::zeroed();
    // SAFETY: zeroes are a valid `timespec`, which the call fills in.
    let time = unsafe {
        libc::clock_gettime(COARSE_CLOCK, time.as_mut_ptr());
        time.assume_init()
    };
    Duration::new(time.tv_sec as u64, time.tv_nsec as u32)
}

pub fn user_id() -> u32 {
    // SAFETY: it takes nothing and cannot fail.
    unsafe { libc::geteuid() }
}
