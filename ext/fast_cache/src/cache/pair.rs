use fast_cache_engine::Keeper;
use fast_cache_engine::lru::{Entry, Reclaim};
use magnus::Value;
use magnus::typed_data::Writebarrier;
use magnus::value::Opaque;

use crate::ruby;
use crate::ruby::roots::{Root, Roots};

/// A key or a value. An immediate needs no keeping.
pub enum Member {
    Immediate(Opaque<Value>),
    Rooted(Root),
}

impl Member {
    #[inline(always)]
    pub fn new(value: Value, roots: &Roots, owner: &impl Writebarrier) -> Self {
        if ruby::is_immediate(value) {
            Self::Immediate(value.into())
        } else {
            Self::Rooted(roots.hold(owner, value))
        }
    }

    #[inline(always)]
    pub fn get(&self, roots: &Roots) -> Value {
        match self {
            Self::Immediate(value) => ruby::vm().get_inner(*value),
            Self::Rooted(root) => roots.value(root),
        }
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
        for member in [pair.key, pair.value] {
            if let Member::Rooted(root) = member {
                self.release(root);
            }
        }
    }
}
