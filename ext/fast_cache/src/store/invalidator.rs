//! ListenerState of a remote's changes.
//!
//! Whoever takes a table's [`listener_lock`] writes its tracking state. A [`listener`] then reads
//! Redis's invalidations on a thread that never needs the GVL, and passes them to the [`site`] where
//! the copies are.

mod connection;
mod listener;
mod listener_lock;
mod site;

use magnus::{Error, RClass, RModule, Ruby};
pub use site::Watch;

pub fn init(vm: &Ruby, native: RModule, table: RClass) -> Result<(), Error> {
    listener_lock::init(vm, native, table)?;
    listener::init(vm, native)
}
