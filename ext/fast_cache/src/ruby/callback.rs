//! A closure that Ruby's C code calls back. A panic in it must not unwind through C.

use std::any::Any;
use std::ffi::{c_int, c_void};
use std::panic::{AssertUnwindSafe, catch_unwind, resume_unwind};

pub(super) struct Callback<F> {
    closure: F,
    panic: Option<Box<dyn Any + Send>>,
}

impl<F> Callback<F> {
    /// Gives `walk` the callback's address, and resumes any panic once C has returned.
    #[inline(always)]
    pub fn lend(closure: F, walk: impl FnOnce(*mut c_void)) {
        let mut callback = Self { closure, panic: None };
        walk((&raw mut callback).cast());
        if let Some(panic) = callback.panic {
            resume_unwind(panic);
        }
    }

    /// Returns what tells one of Ruby's walks whether to go on.
    #[inline(always)]
    pub fn call(&mut self, step: impl FnOnce(&mut F)) -> c_int {
        if self.panic.is_none() {
            self.panic = catch_unwind(AssertUnwindSafe(|| step(&mut self.closure))).err();
        }
        let next = if self.panic.is_none() {
            rb_sys::st_retval::ST_CONTINUE
        } else {
            rb_sys::st_retval::ST_STOP
        };
        next as c_int
    }
}
