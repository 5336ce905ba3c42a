//! The one place where the GVL is released.

use std::ffi::c_void;
use std::ptr::null_mut;
use std::time::Duration;

/// Getting the GVL back from a busy thread takes far longer than a shorter sleep.
const WORTH_RELEASING: Duration = Duration::from_millis(1);

/// Sleeps while other threads run. It handles no interrupt, so it runs no Ruby code on this thread.
pub fn pause(time: Duration) {
    extern "C" fn sleep(remaining: *mut c_void) -> *mut c_void {
        // SAFETY: it is `pause`'s variable, which outlives this call.
        std::thread::sleep(std::mem::take(unsafe { &mut *remaining.cast::<Duration>() }));
        null_mut()
    }
    let mut remaining = time;
    let argument = (&raw mut remaining).cast();
    if time >= WORTH_RELEASING {
        // SAFETY: `sleep` touches nothing of Ruby's. It is skipped if an interrupt is pending.
        unsafe { rb_sys::rb_thread_call_without_gvl2(Some(sleep), argument, None, null_mut()) };
    }
    sleep(argument);
}
