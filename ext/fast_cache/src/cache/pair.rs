use fast_cache_engine::Keeper;
use fast_cache_engine::lru::{Entry, Reclaim};
use magnus::typed_data::Obj;
use magnus::value::Opaque;
use magnus::{Error, Ruby, Value};

use crate::ruby;
use crate::ruby::roots::{Owner, Root, Roots};

/// A key or a value. Its root keeps it alive and in place, so a hit need not go through the root.
pub struct Member {
    value: Opaque<Value>,
    /// An immediate needs none.
    root: Option<Root>,
}

impl Member {
    #[inline(always)]
    pub fn new(value: Value, owner: Obj<impl Owner>) -> Result<Self, Error> {
        let root = if ruby::is_immediate(value) { None } else { Some(Roots::hold(owner, value)?) };
        Ok(Self { value: value.into(), root })
    }

    #[inline(always)]
    pub fn release(self, roots: &Roots) {
        if let Some(root) = self.root {
            roots.release(root);
        }
    }

    #[inline(always)]
    pub fn get(&self, vm: &Ruby) -> Value {
        vm.get_inner(self.value)
    }
}

pub struct Pair {
    pub key: Member,
    pub value: Member,
    /// All of Ruby's hash, so that `eql?` is asked no more often than a Hash would.
    pub hash: u64,
}

impl Entry for Pair {
    fn weight(&self) -> usize {
        0
    }
}

impl Reclaim<Pair> for Roots {
    #[inline(always)]
    fn reclaim(&self, pair: Pair) {
        pair.key.release(self);
        pair.value.release(self);
    }
}
