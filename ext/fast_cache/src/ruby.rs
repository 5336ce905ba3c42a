//! All of the binding's `unsafe`: safe wrappers over Ruby's C API, for the places where magnus has
//! none or where its `rb_protect` would cost more than the work.
//!
//! All of it runs on a Ruby thread that holds the GVL, because it starts no threads and releases
//! the lock only to sleep. Functions that allocate can raise `NoMemoryError`, as magnus's own do;
//! the jump then leaks what the Rust frames own, and no lock is held at such a point.

mod callback;
pub mod clock;
mod collections;
pub mod forks;
mod gc;
mod instances;
mod memory;
mod objects;
mod pausing;
mod pins;
pub mod roots;
mod strings;

pub use collections::*;
use fast_cache_formats::buffer::OutOfMemory;
pub use gc::*;
pub use instances::*;
use magnus::error::ErrorType;
use magnus::value::{Id, LazyId, ReprValue};
use magnus::{Class, Error, Ruby, Value};
pub use memory::Part;
pub use objects::*;
pub use pausing::pause;
pub use pins::Pins;
use rb_sys::VALUE;
pub use strings::*;

#[inline(always)]
pub fn vm() -> Ruby {
    // SAFETY: see the module's note on threads.
    unsafe { Ruby::get_unchecked() }
}

#[inline(always)]
pub fn nil() -> Value {
    vm().qnil().as_value()
}

#[inline(always)]
pub fn id(name: &LazyId) -> Id {
    LazyId::get_inner_with(name, &vm())
}

/// The exception that raising `error` would give, or nil if it is a jump.
pub fn exception_of(error: &Error) -> Result<Value, Error> {
    match error.error_type() {
        ErrorType::Error(class, message) => {
            class.new_instance((&**message,)).map(ReprValue::as_value)
        }
        _ => Ok(error.value().unwrap_or(nil())),
    }
}

#[cold]
pub fn no_memory(_cause: impl Into<OutOfMemory>) -> Error {
    Error::new(vm().exception_no_mem_error(), "failed to allocate memory")
}

pub fn allow_ractors() {
    // SAFETY: instances are not shareable, and the only mutable statics are atomics or locked.
    unsafe { rb_sys::rb_ext_ractor_safe(true) }
}

/// # Safety
/// `raw` must be a live object of the type `T` stands for.
#[inline(always)]
unsafe fn cast<T: ReprValue>(raw: VALUE) -> T {
    // SAFETY: every `ReprValue` is a transparent wrapper of a `VALUE`.
    unsafe { std::mem::transmute_copy(&raw) }
}
