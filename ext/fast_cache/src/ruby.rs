//! All of the binding's `unsafe`: safe wrappers over Ruby's C API, for the places where magnus has
//! none or where its `rb_protect` would cost more than the work.
//!
//! Ruby may be called only by a thread that holds the GVL. A `Ruby` or a `Value` is proof of that,
//! since neither can be sent to another thread, so each function here takes one or checks. Those that
//! allocate can raise `NoMemoryError`, as magnus's own do; the jump then leaks what the Rust frames
//! own, and no lock is held at such a point.

mod callback;
pub mod clock;
mod collections;
pub mod forks;
mod gc;
mod instances;
mod memory;
mod named;
mod objects;
mod pausing;
mod pins;
pub mod roots;
pub mod sockets;
mod strings;
mod weigh;

pub use collections::*;
use fast_cache_formats::buffer::OutOfMemory;
pub use gc::*;
pub use instances::*;
use magnus::error::ErrorType;
use magnus::value::{Id, LazyId, ReprValue};
use magnus::{Class, Error, Ruby, Value};
pub(crate) use named::named;
pub use named::values_named;
pub use objects::*;
pub use pausing::{aside, is_interrupted, pause};
pub use pins::Pins;
use rb_sys::VALUE;
pub use strings::*;
pub use weigh::{Weight, weigh};

/// Panics on a thread without the GVL. Hot paths use [`vm_of`], which costs nothing.
#[inline]
pub fn vm() -> Ruby {
    Ruby::get().expect("only Ruby's threads call the binding")
}

#[inline(always)]
pub fn vm_of(value: impl ReprValue) -> Ruby {
    Ruby::get_with(value)
}

#[inline(always)]
pub fn nil(vm: &Ruby) -> Value {
    vm.qnil().as_value()
}

#[inline(always)]
pub fn id(vm: &Ruby, name: &LazyId) -> Id {
    LazyId::get_inner_with(name, vm)
}

/// The exception that raising `error` would give, or nil if it is a jump.
pub fn exception_of(error: &Error) -> Result<Value, Error> {
    match error.error_type() {
        ErrorType::Error(class, message) => {
            class.new_instance((&**message,)).map(ReprValue::as_value)
        }
        _ => Ok(error.value().unwrap_or(nil(&vm()))),
    }
}

#[cold]
pub fn no_memory(_cause: impl Into<OutOfMemory>) -> Error {
    Error::new(vm().exception_no_mem_error(), "failed to allocate memory")
}

pub fn allow_ractors(_vm: &Ruby) {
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
