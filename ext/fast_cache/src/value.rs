//! Copies of Ruby values. Plain data is handled here; `FastCache::Store::Objects` does the rest.

mod decode;
mod encode;
mod weigh;

use magnus::value::{LazyId, Opaque, ReprValue};
use magnus::{Error, RHash, RString, Value};

pub use decode::decode;
pub use encode::encode;

use crate::raw;

/// Deeper values go to Marshal, which bounds the stack that encoding and decoding use.
const MAX_DEPTH: usize = 32;

/// Room for this many objects spares a typical document the regrowth of a table.
const EXPECTED_OBJECTS: usize = 112;

/// The Ruby module that knows about objects other than plain data.
#[derive(Clone, Copy)]
pub struct Objects(pub Opaque<Value>);

impl Objects {
    fn module(self) -> Value {
        raw::ruby().get_inner(self.0)
    }

    /// The C API has no way to see a Hash's default or flags.
    fn is_plain_hash(self, hash: RHash) -> Result<bool, Error> {
        static PLAIN_HASH: LazyId = LazyId::new("plain_hash?");
        self.module().funcall(*PLAIN_HASH, (hash,))
    }

    pub fn dump(self, value: Value) -> Result<RString, Error> {
        static DUP: LazyId = LazyId::new("dup");
        // MemoryStore dups a String, so one with singleton methods must not fail here.
        let value =
            if RString::from_value(value).is_some() { value.funcall(*DUP, ())? } else { value };
        raw::marshal_dump(value)
    }

    /// `None` if the value can no longer be loaded.
    pub fn load(self, dump: &[u8]) -> Result<Option<Value>, Error> {
        static LOAD: LazyId = LazyId::new("load");
        let dump = raw::ruby().str_from_slice(dump);
        let value: Value = self.module().funcall(*LOAD, (dump,))?;
        Ok((!raw::same(value, dump)).then_some(value))
    }

    /// A deep-frozen equal of `value`, which is left as it was.
    pub fn frozen_copy(self, value: Value, scratch: &mut Vec<u8>) -> Result<Value, Error> {
        static DEEP_FROZEN: LazyId = LazyId::new("deep_frozen?");
        static FROZEN_COPY: LazyId = LazyId::new("frozen_copy");
        if value.is_frozen() && self.module().funcall(*DEEP_FROZEN, (value,))? {
            return Ok(value);
        }
        let start = scratch.len();
        let copy =
            if encode(value, scratch, self)? { decode::<true>(&scratch[start..]) } else { None };
        scratch.truncate(start);
        match copy {
            Some(copy) => Ok(copy),
            None => self.module().funcall(*FROZEN_COPY, (self.dump(value)?,)),
        }
    }

    /// Estimates the memory that `value` and everything in it take on Ruby's heap.
    pub fn weigh(self, value: Value) -> Result<usize, Error> {
        static WEIGH: LazyId = LazyId::new("weigh");
        weigh::plain_data(value).map_or_else(|| self.module().funcall(*WEIGH, (value,)), Ok)
    }
}
