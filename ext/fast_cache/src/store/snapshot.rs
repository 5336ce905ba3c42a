use fast_cache_engine::Found;
use magnus::gc::Marker;
use magnus::{DataTypeFunctions, TypedData};

use crate::ruby::roots::Referent;

/// What was under a key at some moment. A request keeps these so that its reads repeat, and a write
/// can depend on one.
#[derive(TypedData)]
#[magnus(class = "FastCache::Native::Snapshot", free_immediately, mark)]
pub struct Snapshot {
    pub found: Found<'static, Referent>,
}

impl DataTypeFunctions for Snapshot {
    fn mark(&self, marker: &Marker) {
        self.found.object.into_iter().for_each(|object| marker.mark(object.0));
    }
}

impl Snapshot {
    pub fn of(found: &Found<Referent>) -> magnus::Value {
        let snapshot = crate::ruby::vm().into_value(Self { found: found.detached() });
        // The object must stay on the stack, where the GC sees it, while its holder is allocated.
        std::hint::black_box(found.object);
        snapshot
    }
}
