//! A stack of values that the GC neither frees nor moves, so that their addresses tell them apart
//! even while Ruby code runs.

use std::cell::RefCell;
use std::ops::Range;

use fast_cache_formats::buffer::OutOfMemory;
use magnus::gc::Marker;
use magnus::typed_data::Obj;
use magnus::value::Opaque;
use magnus::{DataTypeFunctions, TypedData, Value};

use super::memory::Part;
use super::{vm, vm_of};

/// It has no write barrier, so every collection marks it afresh.
#[derive(Default, TypedData)]
#[magnus(class = "FastCache::Native::Pins", free_immediately, mark)]
pub struct PinnedValues(RefCell<Vec<Opaque<Value>>>);

impl DataTypeFunctions for PinnedValues {
    fn mark(&self, marker: &Marker) {
        self.0.borrow().iter().for_each(|&value| marker.mark(value));
    }
}

/// It must stay on the stack, where the GC sees it.
pub struct Pins(Obj<PinnedValues>);

impl Pins {
    pub fn new() -> Self {
        Self(vm().obj_wrap(PinnedValues::default()))
    }

    #[inline(always)]
    pub fn len(&self) -> usize {
        self.0.0.borrow().len()
    }

    #[inline(always)]
    pub fn get(&self, index: usize) -> Value {
        vm_of(self.0).get_inner(self.0.0.borrow()[index])
    }

    /// `fill` must not allocate Ruby objects, or push more than `count` values.
    #[inline(always)]
    pub fn extend(
        &self,
        count: usize,
        fill: impl FnOnce(&mut Vec<Opaque<Value>>),
    ) -> Result<(), OutOfMemory> {
        const FIRST_CAPACITY: usize = 256;
        let mut values = self.0.0.borrow_mut();
        let more = if values.capacity() == 0 { count.max(FIRST_CAPACITY) } else { count };
        values.try_reserve(more)?;
        fill(&mut values);
        Ok(())
    }

    #[inline(always)]
    pub fn push(&self, value: Value) -> Result<(), OutOfMemory> {
        self.extend(1, |values| values.push(value.into()))
    }

    /// Pins what an object holds and Ruby code may see, and returns where that is.
    pub fn push_members(&self, object: Value) -> Result<Range<usize>, OutOfMemory> {
        let (first, mut pushed) = (self.len(), Ok(()));
        // SAFETY: pinning allocates no Ruby object.
        if let Some(part) = unsafe { Part::of(object) } {
            part.each_member(|member| {
                pushed = pushed.and(member.visible().map_or(Ok(()), |member| self.push(member)));
            });
        }
        pushed.map(|()| first..self.len())
    }
}

impl Drop for Pins {
    fn drop(&mut self) {
        self.0.0.take();
    }
}
