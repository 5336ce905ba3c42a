//! The native half of `ActiveSupport::Cache::FastCacheStore`.
//!
//! [`table::Table`] joins the engine's operations to Ruby's values. [`fast_path`] runs whole Store
//! calls on it, and gives a [`ticket`] for a miss that Ruby must finish. The backends reach it through
//! [`entries`], [`leases`], [`fill`] and [`housekeeping`].

mod block_times;
mod claim;
mod compressor;
mod detour;
mod entries;
mod epoch;
mod fast_path;
mod fill;
mod frozen_copies;
mod housekeeping;
mod invalidator;
mod leases;
mod opening;
mod parts;
mod request_copies;
mod scratch;
mod statistics;
mod table;
mod tables;
mod ticket;

use magnus::{Error, Module, RModule, Ruby};

pub fn init(vm: &Ruby, native: RModule) -> Result<(), Error> {
    let table = native.define_class("Table", vm.class_object())?;
    epoch::init(native)?;
    opening::init(table)?;
    entries::init(native, table)?;
    leases::init(vm, native, table)?;
    fill::init(vm, native, table)?;
    invalidator::init(vm, native, table)?;
    housekeeping::init(table)?;
    block_times::init(table)?;
    statistics::init(table)?;
    detour::init(vm, native)?;
    ticket::init(vm, native, table)?;
    request_copies::init(vm, native, table)?;
    claim::init(vm, native)?;
    compressor::init(native)?;
    fast_path::init(vm, native)
}
