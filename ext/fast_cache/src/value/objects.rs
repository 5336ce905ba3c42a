//! Calls to `FastCache::Values::Objects`, for what the C API cannot do.

use magnus::value::{LazyId, Opaque, ReprValue};
use magnus::{ArgList, Error, RArray, RHash, RString, TryConvert, Value};

use crate::ruby;

#[derive(Clone, Copy)]
pub struct Objects(pub(super) Opaque<Value>);

macro_rules! call {
    ($objects:expr, $name:literal $(, $argument:expr)*) => {{
        static NAME: LazyId = LazyId::new($name);
        $objects.call(&NAME, ($($argument,)*))
    }};
}

impl Objects {
    #[inline(always)]
    fn call<T: TryConvert>(self, name: &LazyId, arguments: impl ArgList) -> Result<T, Error> {
        let vm = &ruby::vm();
        vm.get_inner(self.0).funcall(ruby::id(vm, name), arguments)
    }

    /// Those that are not plain.
    pub(super) fn odd_hashes(self, hashes: RArray) -> Result<RArray, Error> {
        call!(self, "odd_hashes", hashes)
    }

    /// nil for a plain Hash, false if only Marshal can copy it, or else its default and whether it
    /// compares by identity.
    pub(super) fn traits_of(self, hash: RHash) -> Result<Value, Error> {
        call!(self, "traits_of", hash)
    }

    /// Its members, and whether it compares by identity.
    pub(super) fn parts_of_set(self, set: Value) -> Result<Option<(RArray, bool)>, Error> {
        call!(self, "parts_of_set", set)
    }

    pub(super) fn new_set(self, by_identity: bool) -> Result<Value, Error> {
        call!(self, "new_set", by_identity)
    }

    /// What a Time has beyond `truncated`, its equal to the nanosecond in UTC: nil for nothing, false if
    /// only Marshal can copy it, or else its offset, its zone and any seconds more.
    pub(super) fn rest_of_time(self, time: Value, truncated: Value) -> Result<Value, Error> {
        call!(self, "rest_of_time", time, truncated)
    }

    pub(super) fn epoch_in(self, offset: i32, zone: RString) -> Result<Value, Error> {
        call!(self, "epoch_in", offset, zone)
    }

    pub(super) fn dump(self, value: Value) -> Result<RString, Error> {
        static DUP: LazyId = LazyId::new("dup");
        // MemoryStore dups a String, so one with singleton methods must not fail here.
        let value =
            if RString::from_value(value).is_some() { value.funcall(*DUP, ())? } else { value };
        ruby::marshal_dump(value)
    }

    pub fn marshal_load(self, dump: &[u8]) -> Result<Value, Error> {
        call!(self, "marshal_load", ruby::vm().str_from_slice(dump))
    }

    pub(super) fn is_deep_frozen(self, value: Value) -> Result<bool, Error> {
        Ok(value.is_frozen() && call!(self, "deep_frozen?", value)?)
    }

    /// Raises `error` again unless it says that the value cannot be loaded. Then it is reported, or
    /// with `freezing` raised as a TypeError.
    #[cold]
    pub(super) fn judge_failure(self, error: Error, freezing: bool) -> Result<(), Error> {
        if !error.is_kind_of(ruby::vm().exception_standard_error()) {
            return Err(error);
        }
        call!(self, "judge_failure", ruby::exception_of(&error)?, freezing).map(drop::<Value>)
    }
}
