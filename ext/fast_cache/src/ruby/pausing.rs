//! The one place where the GVL is released. Any thread may call these, with the GVL or without.

use std::ffi::c_void;
use std::ptr::null_mut;
use std::time::Duration;

use magnus::Ruby;

/// Getting the GVL back from a busy thread takes far longer than a shorter sleep.
const WORTH_RELEASING: Duration = Duration::from_millis(1);

/// Does `work` while other threads run. Nothing of Ruby's is `Send`, so it cannot touch that. It
/// handles no interrupt, so it runs no Ruby code on this thread.
pub fn aside(work: &mut (dyn FnMut() + Send)) {
    if !without_gvl(work) {
        work();
    }
}

/// False if `work` was not done, because this thread has no GVL to give up, or has an interrupt pending.
fn without_gvl(work: &mut (dyn FnMut() + Send)) -> bool {
    let mut work = Some(work);
    if Ruby::get().is_ok() {
        // SAFETY: this thread has the GVL, `run` touches nothing of Ruby's, and `work` outlives the call.
        unsafe {
            rb_sys::rb_thread_call_without_gvl2(Some(run), (&raw mut work).cast(), None, null_mut())
        };
    }
    work.is_none()
}

extern "C" fn run(work: *mut c_void) -> *mut c_void {
    // SAFETY: it is `without_gvl`'s variable.
    let work = unsafe { &mut *work.cast::<Option<&mut (dyn FnMut() + Send)>>() };
    work.take().into_iter().for_each(|work| work());
    null_mut()
}

/// Sleeps, and lets other threads run unless that would take longer.
pub fn pause(time: Duration) {
    let sleep = &mut || std::thread::sleep(time);
    if time >= WORTH_RELEASING { aside(sleep) } else { sleep() }
}

/// Whether this thread has an exception or a signal to see to, or has had its turn with the GVL.
pub fn is_interrupted() -> bool {
    Ruby::get().is_ok() && !without_gvl(&mut || ())
}
