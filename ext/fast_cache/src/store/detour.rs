//! `Native::Detour`: an answer that no cached value can be mistaken for. Ruby must finish the call.

use magnus::value::{Lazy, ReprValue};
use magnus::{Class, Error, Module, RClass, RModule, Ruby, Value};

pub static DETOUR: Lazy<RClass> = Lazy::new(|vm| {
    let native = vm.define_module("FastCache").and_then(|gem| gem.define_module("Native"));
    native.and_then(|native| native.define_class("Detour", vm.class_object())).expect("it is new")
});

/// Rails' own method must run.
pub static DECLINED: Lazy<Value> = Lazy::new(sentinel);
/// The same, unless the store's hooks find a hit, which must then emit nothing.
pub static TRY_QUIETLY: Lazy<Value> = Lazy::new(sentinel);
/// There is no value, not even nil.
pub static MISS: Lazy<Value> = Lazy::new(sentinel);

fn sentinel(vm: &Ruby) -> Value {
    let sentinel = vm.get_inner(&DETOUR).obj_alloc().expect("it is a plain class");
    sentinel.freeze();
    sentinel
}

pub fn init(vm: &Ruby, native: RModule) -> Result<(), Error> {
    [("DECLINED", &DECLINED), ("TRY_QUIETLY", &TRY_QUIETLY), ("MISS", &MISS)]
        .into_iter()
        .try_for_each(|(name, sentinel)| native.const_set(name, vm.get_inner(sentinel)))
}
