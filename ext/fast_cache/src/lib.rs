//! The Ruby binding: `FastCache::Native`, which the gem's Ruby code wraps.
//!
//! One rule holds everywhere: no Ruby code runs and no Ruby object is allocated while an engine is
//! locked. So the garbage collector, another thread, a signal handler or a fork never meets a held
//! lock.
#![deny(unsafe_code)]

mod cache;
mod clock;
mod key_size;
#[allow(unsafe_code)]
mod raw;
mod roots;
mod shelf;
mod store;
mod value;

use magnus::{Error, Module, Ruby};

#[magnus::init]
fn init(ruby: &Ruby) -> Result<(), Error> {
    raw::allow_ractors();
    let native = ruby.define_module("FastCache")?.define_module("Native")?;
    clock::init(native)?;
    key_size::init(native)?;
    roots::init(ruby, native)?;
    cache::init(ruby, native)?;
    store::init(ruby, native)
}
