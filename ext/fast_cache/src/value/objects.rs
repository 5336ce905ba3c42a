//! Calls to `FastCache::Store::Objects`, which knows about objects other than plain data.

use magnus::value::{LazyId, Opaque, ReprValue};
use magnus::{Error, RHash, RString, Value};

use crate::ruby;

#[derive(Clone, Copy)]
pub struct Objects(pub(super) Opaque<Value>);

impl Objects {
    fn module(self) -> Value {
        ruby::vm().get_inner(self.0)
    }

    /// The C API has no way to see a Hash's default or flags.
    pub(super) fn is_plain_hash(self, hash: RHash) -> Result<bool, Error> {
        static PLAIN_HASH: LazyId = LazyId::new("plain_hash?");
        self.module().funcall(*PLAIN_HASH, (hash,))
    }

    pub(super) fn dump(self, value: Value) -> Result<RString, Error> {
        static DUP: LazyId = LazyId::new("dup");
        // MemoryStore dups a String, so one with singleton methods must not fail here.
        let value =
            if RString::from_value(value).is_some() { value.funcall(*DUP, ())? } else { value };
        ruby::marshal_dump(value)
    }

    /// `None` if the value can no longer be loaded.
    pub fn load(self, dump: &[u8]) -> Result<Option<Value>, Error> {
        static LOAD: LazyId = LazyId::new("load");
        let dump = ruby::vm().str_from_slice(dump);
        let value: Value = self.module().funcall(*LOAD, (dump,))?;
        Ok((!ruby::same(value, dump)).then_some(value))
    }

    pub(super) fn is_deep_frozen(self, value: Value) -> Result<bool, Error> {
        static DEEP_FROZEN: LazyId = LazyId::new("deep_frozen?");
        Ok(value.is_frozen() && self.module().funcall(*DEEP_FROZEN, (value,))?)
    }

    pub(super) fn frozen_copy(self, value: Value) -> Result<Value, Error> {
        static FROZEN_COPY: LazyId = LazyId::new("frozen_copy");
        self.module().funcall(*FROZEN_COPY, (self.dump(value)?,))
    }
}
