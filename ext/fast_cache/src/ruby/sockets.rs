//! A socket that Ruby has opened, for use by a thread that is not Ruby's.

use std::fs::File;
use std::mem::MaybeUninit;
use std::os::fd::{AsRawFd, BorrowedFd};
use std::time::Duration;

use fast_cache_shared::Descriptor;
use magnus::rb_sys::{AsRawValue, protect};
use magnus::{Error, Value};

/// Another descriptor for the connection of an open IO.
pub fn duplicate(io: Value) -> Result<Descriptor, Error> {
    let mut number = -1;
    protect(|| {
        // SAFETY: protected. It raises unless `io` is an IO that is open.
        number = unsafe { rb_sys::rb_io_descriptor(io.as_raw()) };
        io.as_raw()
    })?;
    // SAFETY: nothing can close the IO before this thread lets go of the GVL.
    let open = unsafe { BorrowedFd::borrow_raw(number) };
    Descriptor::own(|| open.try_clone_to_owned().map(File::from))
        .map_err(|error| Error::new(super::vm_of(io).exception_io_error(), error.to_string()))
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
