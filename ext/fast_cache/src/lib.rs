//! The Ruby binding: `FastCache::Native`, which the gem's Ruby code wraps.
//!
//! One rule holds everywhere: no Ruby code runs and no Ruby object is allocated while a table is
//! locked. So the garbage collector, another thread, a signal handler or a fork never meets a held
//! lock.
#![deny(unsafe_code)]

mod cache;
mod request;
#[allow(unsafe_code)]
mod ruby;
mod store;
mod totals;
mod value;

use magnus::{Error, Module, Ruby};

#[cfg(not(feature = "system-allocator"))]
#[global_allocator]
static HEAP: fast_cache_heap::Heap = fast_cache_heap::Heap;

#[magnus::init]
fn init(vm: &Ruby) -> Result<(), Error> {
    ruby::allow_ractors(vm);
    let native = vm.define_module("FastCache")?.define_module("Native")?;
    ruby::forks::watch();
    ruby::clock::init(native)?;
    ruby::roots::init(vm, native)?;
    request::init(vm, native)?;
    value::init(vm, native)?;
    cache::init(vm, native)?;
    store::init(vm, native)
}
