//! Results that no cached value can be mistaken for.

use magnus::value::{Lazy, ReprValue};
use magnus::{Error, Module, RModule, Ruby, Value};

/// Rails' own method must run.
pub static DECLINED: Lazy<Value> = Lazy::new(sentinel);
/// There is no value, not even nil.
pub static MISS: Lazy<Value> = Lazy::new(sentinel);

fn sentinel(vm: &Ruby) -> Value {
    let sentinel = vm.str_new("").as_value();
    sentinel.freeze();
    sentinel
}

pub fn init(vm: &Ruby, native: RModule) -> Result<(), Error> {
    native.const_set("DECLINED", vm.get_inner(&DECLINED))?;
    native.const_set("MISS", vm.get_inner(&MISS))
}
