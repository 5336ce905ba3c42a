//! The native half of `ActiveSupport::Cache::FastCacheStore`.
//!
//! [`table::Table`] joins the engine's operations to Ruby's values. [`fast_path`] runs whole Store
//! calls on it, [`entries`] lets Rails' own methods reach it, and [`copies`] the remote tier.

mod compressor;
mod copies;
mod entries;
mod fast_path;
mod housekeeping;
mod scratch;
mod sharing;
mod snapshot;
mod table;
mod tables;

use magnus::{Error, Module, RModule, Ruby};

pub fn init(vm: &Ruby, native: RModule) -> Result<(), Error> {
    native.define_class("Snapshot", vm.class_object())?;
    let table = table::init(vm, native)?;
    entries::init(table)?;
    housekeeping::init(table)?;
    sharing::init(vm, native, table)?;
    compressor::init(native)?;
    copies::init(vm, native)?;
    fast_path::init(vm, native)
}
