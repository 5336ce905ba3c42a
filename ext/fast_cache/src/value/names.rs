//! The Symbols and Hash keys that were decoded lately. Ruby's own tables take several times as long.

use std::hash::BuildHasher;

use fast_cache_formats::tokens::{Encoding, TextKind};
use magnus::gc::Marker;
use magnus::value::{Opaque, ReprValue};
use magnus::{RArray, RString, Ruby, Value};

use crate::ruby;

const SLOTS: usize = 512;
const LONGEST_KEPT: usize = 64;

/// Each slot is a name's text, then its Symbol once that was asked for.
pub struct Names(Opaque<RArray>);

impl Names {
    pub fn new() -> Self {
        Self(ruby::vm().ary_new().into())
    }

    #[inline(always)]
    pub fn array(&self, vm: &Ruby) -> RArray {
        vm.get_inner(self.0)
    }

    pub fn mark(&self, marker: &Marker) {
        marker.mark(self.0);
    }

    /// `None` for a Symbol whose text is not valid.
    #[inline]
    pub fn get(
        &self,
        vm: &Ruby,
        kind: TextKind,
        bytes: &[u8],
        encoding: Encoding,
    ) -> Option<Value> {
        let array = self.array(vm);
        let hash = foldhash::fast::FixedState::with_seed(encoding as u64).hash_one(bytes);
        let at = 2 * (hash as usize % SLOTS);
        let known = RString::from_value(ruby::element(array, at))
            .filter(|&text| ruby::encoding(text) == Some(encoding) && ruby::has_bytes(text, bytes))
            .map(|_| ruby::element(array, at + usize::from(kind == TextKind::Symbol)));
        known.filter(|name| !name.is_nil()).or_else(|| Self::add(array, at, kind, bytes, encoding))
    }

    #[cold]
    fn add(
        array: RArray,
        at: usize,
        kind: TextKind,
        bytes: &[u8],
        encoding: Encoding,
    ) -> Option<Value> {
        let text = ruby::interned_string(&ruby::vm_of(array), bytes, encoding);
        let symbol = if kind == TextKind::Symbol { Some(ruby::symbol(text).ok()?) } else { None };
        if bytes.len() <= LONGEST_KEPT {
            array.store(at as isize + 1, symbol).ok()?;
            array.store(at as isize, text).ok()?;
        }
        Some(symbol.unwrap_or(text.as_value()))
    }
}
