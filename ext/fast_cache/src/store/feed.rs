//! Hearing of a remote's changes.
//!
//! Whoever takes a table's [`post`] writes its board. A [`listener`] then reads Redis's notices on a
//! thread that never needs the GVL, and passes them to the [`site`] where the copies are.

mod line;
mod listener;
mod post;
mod site;

use magnus::{Error, RClass, RModule, Ruby};
pub use site::Watch;

pub fn init(vm: &Ruby, native: RModule, table: RClass) -> Result<(), Error> {
    post::init(vm, native, table)?;
    listener::init(vm, native)
}
