//! A socket that Ruby has opened, for use by a thread that is not Ruby's.

use std::fs::File;
use std::io;
use std::mem::MaybeUninit;
use std::os::fd::{AsRawFd, FromRawFd, RawFd};
use std::time::Duration;

/// Another descriptor for the same connection.
pub fn duplicate(number: RawFd) -> io::Result<File> {
    // SAFETY: `fcntl` checks the number, and the one that it gives is new, so nothing else owns it.
    unsafe {
        match libc::fcntl(number, libc::F_DUPFD_CLOEXEC, 3) {
            -1 => Err(io::Error::last_os_error()),
            new => Ok(File::from_raw_fd(new)),
        }
    }
}

/// Returns once any of them can be read or has closed, or the time is up.
pub fn wait_for_any<'a>(sockets: impl Iterator<Item = &'a File>, longest: Duration) {
    let watch =
        |file: &File| libc::pollfd { fd: file.as_raw_fd(), events: libc::POLLIN, revents: 0 };
    let mut all: Vec<_> = sockets.map(watch).collect();
    // SAFETY: the pointer and the length are the vector's.
    unsafe {
        libc::poll(all.as_mut_ptr(), all.len() as _, longest.as_micros().div_ceil(1000) as _)
    };
}

/// Leaves the process's signals to Ruby's threads.
pub fn block_signals() {
    let mut all = MaybeUninit::<libc::sigset_t>::zeroed();
    // SAFETY: the first call fills in the set that the second reads.
    unsafe {
        libc::sigfillset(all.as_mut_ptr());
        libc::pthread_sigmask(libc::SIG_BLOCK, all.as_ptr(), std::ptr::null_mut());
    }
}
