//! A record in a key is asked for its `cache_key` and `cache_version` together, since each call from
//! Rust into Ruby costs as much as the rest of a hit.

use magnus::value::{LazyId, ReprValue};
use magnus::{Error, RArray, Value};

use crate::ruby;

const CAPACITY: usize = 4;

/// The parts of one key that have given their versions. It must stay on the stack, where the GC sees it.
pub struct VersionedParts {
    parts: [Option<(Value, Value)>; CAPACITY],
}

impl VersionedParts {
    #[inline(always)]
    pub fn new() -> Self {
        Self { parts: [None; CAPACITY] }
    }

    /// The part's `cache_key`, if it also has a `cache_version` and there is room to keep that.
    pub fn ask(&mut self, store: Value, part: Value) -> Result<Option<Value>, Error> {
        static KEY_AND_VERSION: LazyId = LazyId::new("key_and_version_of");
        let Some(free) = self.parts.iter_mut().find(|place| place.is_none()) else {
            return Ok(None);
        };
        Ok(RArray::from_value(store.funcall(*KEY_AND_VERSION, (part,))?).map(|answers| {
            *free = Some((part, ruby::element(answers, 1)));
            ruby::element(answers, 0)
        }))
    }

    pub fn version_of(&self, part: Value) -> Option<Value> {
        self.parts
            .iter()
            .flatten()
            .find(|(asked, _)| ruby::same(*asked, part))
            .map(|(_, version)| *version)
    }
}
