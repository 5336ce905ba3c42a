//! Dealings with the garbage collector, apart from roots.

use std::cell::{Cell, RefCell};

use foldhash::HashMap;
use magnus::rb_sys::AsRawValue;
use magnus::value::{LazyId, Opaque};
use magnus::{RString, Ruby, StaticSymbol};

use super::vm;

/// Tells Ruby of memory it cannot see, so that it collects a large cache soon after the program
/// drops it.
#[derive(Default)]
pub struct ReportedBytes(Cell<usize>);

impl ReportedBytes {
    const STEP: usize = 256 * 1024;

    /// This can start a collection.
    #[inline(always)]
    pub fn update(&self, bytes: usize) {
        let change = bytes.wrapping_sub(self.0.get()) as isize;
        if change.unsigned_abs() >= Self::STEP {
            self.0.set(bytes);
            vm().gc_adjust_memory_usage(change);
        }
    }
}

/// As a cache's last field, it gives the cache's memory back to the system when that is collected.
pub struct ReleasePages;

impl Drop for ReleasePages {
    fn drop(&mut self) {
        fast_cache_heap::release_free_pages();
    }
}

#[inline(always)]
fn gc_count(_vm: &Ruby) -> usize {
    // SAFETY: only reads a counter.
    unsafe { rb_sys::rb_gc_count() as usize }
}

/// Strings by number, which are not kept alive, and so are known only until the next collection
/// starts. A String that exists while none is marking can be neither freed nor moved before then.
#[derive(Default)]
pub struct WeakStrings {
    strings: RefCell<HashMap<u64, Opaque<RString>>>,
    gc_count: Cell<usize>,
}

impl WeakStrings {
    pub fn get(&self, vm: &Ruby, number: u64) -> Option<RString> {
        if self.gc_count.get() != gc_count(vm) {
            return None;
        }
        self.strings.borrow().get(&number).map(|&string| vm.get_inner(string))
    }

    pub fn insert(&self, number: u64, string: RString) {
        let vm = &super::vm_of(string);
        if is_marking(vm) {
            return;
        }
        let mut strings = self.strings.borrow_mut();
        if self.gc_count.replace(gc_count(vm)) != gc_count(vm) {
            *strings = HashMap::default();
        }
        if strings.try_reserve(1).is_ok() {
            strings.insert(number, string.into());
        }
    }
}

fn is_marking(vm: &Ruby) -> bool {
    static STATE: LazyId = LazyId::new("state");
    static MARKING: LazyId = LazyId::new("marking");
    let [state, marking] =
        [&STATE, &MARKING].map(|name| StaticSymbol::from(super::id(vm, name)).as_raw());
    // SAFETY: every Ruby knows this key, so the call does not raise.
    unsafe { rb_sys::rb_gc_latest_gc_info(state) == marking }
}
