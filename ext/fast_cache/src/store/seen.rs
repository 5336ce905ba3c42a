//! What a request has seen of a remote, so that its reads repeat: a Hash from keys to snapshots of
//! copies, and to notes that only Ruby reads.

use std::cell::OnceCell;

use fast_cache_engine::Found;
use magnus::gc::Marker;
use magnus::value::ReprValue;
use magnus::{DataTypeFunctions, Error, RHash, TypedData};

use crate::ruby::roots::Referent;
use crate::ruby::{self, This};

/// It has no write barrier, so every collection marks it afresh.
#[derive(Default, TypedData)]
#[magnus(class = "FastCache::Native::Snapshot", free_immediately, mark)]
struct Snapshot(OnceCell<Found<'static, Referent>>);

impl DataTypeFunctions for Snapshot {
    fn mark(&self, marker: &Marker) {
        self.0.get().and_then(|found| found.object).inspect(|object| object.mark(marker));
    }
}

pub enum Recalled {
    Nothing,
    Note,
    Copy(Found<'static, Referent>),
}

pub fn recall(seen: RHash, key: &[u8]) -> Recalled {
    let Some(known) = seen.get(ruby::utf8(&ruby::vm_of(seen), key)) else {
        return Recalled::Nothing;
    };
    let copy = This::<Snapshot>::from_value(known).and_then(|snapshot| snapshot.0.0.get().cloned());
    copy.map_or(Recalled::Note, Recalled::Copy)
}

pub fn remember(seen: RHash, found: &Found<Referent>) -> Result<(), Error> {
    let vm = ruby::vm_of(seen);
    // It is filled after it is allocated, so that a collection meanwhile finds the object on the stack.
    let snapshot = vm.obj_wrap(Snapshot::default());
    _ = snapshot.0.set(found.detached());
    let key = ruby::utf8(&vm, found.record().key());
    // A Hash would otherwise copy it.
    key.freeze();
    seen.aset(key, snapshot)
}
