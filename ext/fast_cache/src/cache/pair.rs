use fast_cache_engine::Keeper;
use fast_cache_engine::lru::{Entry, Reclaim};
use magnus::Value;
use magnus::typed_data::Writebarrier;
use magnus::value::Opaque;

use crate::ruby;
use crate::ruby::roots::{Root, Roots};

/// A key or a value. Its root keeps it alive and in place, so a hit need not go through the root.
pub struct Member {
    value: Opaque<Value>,
    /// An immediate needs none.
    root: Option<Root>,
}

impl Member {
    #[inline(always)]
    pub fn new(value: Value, roots: &Roots, owner: &impl Writebarrier) -> Self {
        let root = if ruby::is_immediate(value) { None } else { Some(roots.hold(owner, value)) };
        Self { value: value.into(), root }
    }

    #[inline(always)]
    pub fn get(&self) -> Value {
        ruby::vm().get_inner(self.value)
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
        if let Some(root) = pair.key.root {
            self.release(root);
        }
        if let Some(root) = pair.value.root {
            self.release(root);
        }
    }
}
