//! Whole Store calls in one crossing, with the caller's own key and options.
//!
//! Each method returns `DECLINED`, having changed and counted nothing in the table, when Rails' own
//! must run. One that must run a block or reach a remote returns what Ruby needs for that.

mod call;
mod copies;
mod kinds;
mod path;
mod reads;
mod verdict;
mod writes;

use magnus::{Error, Module, RModule, Ruby};

pub fn init(vm: &Ruby, native: RModule) -> Result<(), Error> {
    let class = native.define_class("FastPath", vm.class_object())?;
    kinds::init(vm, class)?;
    path::init(class)?;
    reads::init(class)?;
    writes::init(class)
}
