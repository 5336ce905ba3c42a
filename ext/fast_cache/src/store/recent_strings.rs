//! Large Strings that were read since the last garbage collection.
//!
//! Copying a 10 kB fragment costs ten times the rest of a hit. So the first read keeps a frozen
//! copy, and each reader gets a `dup` of it, which shares its bytes until it is changed. Each GC
//! forgets them all, so they are young garbage, as the copies they replace would have been.

use std::cell::RefCell;

use foldhash::HashMap;
use magnus::gc::Marker;
use magnus::value::{Opaque, ReprValue};
use magnus::{DataTypeFunctions, RString, TypedData, Value};

use crate::raw;

/// By the serial number of their record.
///
/// Without `wb_protected`, so that every GC calls `mark`, and an incremental one does so last thing.
#[derive(Default, TypedData)]
#[magnus(class = "FastCache::Native::RecentStrings", free_immediately, mark)]
pub struct RecentStrings(RefCell<HashMap<u64, Opaque<RString>>>);

impl DataTypeFunctions for RecentStrings {
    fn mark(&self, _marker: &Marker) {
        self.0.take();
    }
}

impl RecentStrings {
    pub fn get(&self, serial: u64) -> Option<Value> {
        let original = *self.0.borrow().get(&serial)?;
        Some(raw::dup_string(raw::ruby().get_inner(original)))
    }

    /// Takes over `original`, and returns what to give the reader in its place.
    pub fn add(&self, serial: u64, original: RString) -> Value {
        original.freeze();
        self.0.borrow_mut().insert(serial, original.into());
        raw::dup_string(original)
    }
}
