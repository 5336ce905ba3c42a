//! `Native::Claim`: one caller's turn, among a host's processes, to run a `single_flight` block.

use std::cell::RefCell;

use fast_cache_shared::Flight;
use magnus::{
    DataTypeFunctions, Error, Module, Object, RModule, RString, Ruby, TypedData, function, method,
};

use super::table::Table;
use crate::ruby::{self, This};

/// If the file cannot be opened, or locked, its caller runs as though it had the claim.
#[derive(TypedData)]
#[magnus(class = "FastCache::Native::Claim", free_immediately)]
struct Claim {
    flight: RefCell<Option<Flight>>,
}

impl DataTypeFunctions for Claim {}

impl Claim {
    fn open(this: This<Self>, table: This<Table>, name: RString) -> Result<(), Error> {
        let name = ruby::to_bytes(name)?;
        this.flight.replace(table.shared().and_then(|file| Flight::open(file.path(), &name).ok()));
        Ok(())
    }

    /// nil, or the number of the run that is ahead and whether that is waiting.
    fn take(this: This<Self>) -> Option<(u64, bool)> {
        let runner = this.flight.borrow().as_ref()?.claim().ok()??;
        Some((runner.run, runner.is_waiting))
    }

    fn set_waiting(this: This<Self>, is_waiting: bool) {
        this.flight.borrow().iter().for_each(|flight| _ = flight.set_waiting(is_waiting));
    }
}

pub fn init(vm: &Ruby, native: RModule) -> Result<(), Error> {
    let class = native.define_class("Claim", vm.class_object())?;
    class.define_singleton_method("new", function!(|| Claim { flight: RefCell::default() }, 0))?;
    class.define_method("open", method!(Claim::open, 2))?;
    class.define_method("take", method!(Claim::take, 0))?;
    class.define_method("waiting=", method!(Claim::set_waiting, 1))?;
    class.define_method("close", method!(|this: This<Claim>| drop(this.flight.take()), 0))
}
