//! Arrays and Hashes.

use std::ffi::{c_int, c_long};

use magnus::rb_sys::{AsRawValue, protect};
use magnus::value::{Opaque, ReprValue};
use magnus::{Error, RArray, RHash, Ruby, StaticSymbol, Value};
use rb_sys::VALUE;

use super::callback::Callback;
use super::{Kind, cast, kind};

#[inline(always)]
pub fn length(array: RArray) -> usize {
    // SAFETY: takes an Array.
    unsafe { rb_sys::RARRAY_LEN(array.as_raw()) as usize }
}

/// nil past the end.
#[inline(always)]
pub fn element(array: RArray, index: usize) -> Value {
    if index >= length(array) {
        return super::nil(&super::vm_of(array));
    }
    // SAFETY: the index is in bounds.
    unsafe { cast(*rb_sys::RARRAY_CONST_PTR(array.as_raw()).add(index)) }
}

/// Each element, for as long as the Array was at the start. Ruby code may change it meanwhile.
#[inline(always)]
pub fn elements(array: RArray) -> impl ExactSizeIterator<Item = Value> + Clone {
    (0..length(array)).map(move |index| element(array, index))
}

/// Panics if the Array is frozen.
#[inline(always)]
pub fn push(array: RArray, value: impl ReprValue) {
    assert!(!array.is_frozen());
    // SAFETY: such an Array takes any value without running Ruby code.
    unsafe { rb_sys::rb_ary_push(array.as_raw(), value.as_raw()) };
}

/// Whether Ruby hashes and compares this key itself, so that storing it runs no Ruby code.
#[inline(always)]
pub fn is_plain_key(key: Value) -> bool {
    matches!(kind(key), Kind::Immediate | Kind::Symbol | Kind::String(_))
}

/// Fills a new Hash from alternating keys and values. A String key must be frozen already.
#[inline(always)]
pub fn insert_pairs(hash: RHash, pairs: &[Value]) -> Result<(), Error> {
    if hash.is_frozen()
        || !hash.is_empty()
        || !pairs.chunks_exact(2).fold(true, |all, pair| all & is_plain_key(pair[0]))
    {
        return pairs.chunks_exact(2).try_for_each(|pair| hash.aset(pair[0], pair[1]));
    }
    let count = (pairs.len() & !1) as c_long;
    // SAFETY: `Value` is a transparent `VALUE`, the count is even, and such keys cannot raise in an
    // empty Hash.
    unsafe { rb_sys::rb_hash_bulk_insert(count, pairs.as_ptr().cast(), hash.as_raw()) };
    Ok(())
}

/// A new Hash that Ruby code cannot reach, and so can neither freeze nor iterate over, until it is done.
pub struct UnfinishedHash {
    hidden: VALUE,
    keys_are_plain: bool,
    vm: Ruby,
}

impl UnfinishedHash {
    #[inline(always)]
    pub fn new(vm: &Ruby, capacity: usize) -> Self {
        let hash = vm.hash_new_capa(capacity);
        // SAFETY: nothing else has the Hash.
        let hidden = unsafe { rb_sys::rb_obj_hide(hash.as_raw()) };
        Self { hidden, keys_are_plain: true, vm: super::vm_of(hash) }
    }

    #[inline(always)]
    pub fn insert(&mut self, key: Value, value: Value) -> Result<(), Error> {
        self.keys_are_plain &= is_plain_key(key);
        // SAFETY: among plain keys it runs no Ruby code, and among others it is protected.
        let insert = || unsafe { rb_sys::rb_hash_aset(self.hidden, key.as_raw(), value.as_raw()) };
        if self.keys_are_plain { Ok(insert()) } else { protect(insert) }.map(drop)
    }

    #[inline(always)]
    pub fn finish(self) -> RHash {
        // SAFETY: it gets back the class that it had.
        unsafe { cast(rb_sys::rb_obj_reveal(self.hidden, self.vm.class_hash().as_raw())) }
    }
}

/// Visits each pair. Until it ends, another thread that adds a key would get an error, so `visit`
/// should run no Ruby code.
#[inline]
pub fn each_pair(hash: RHash, visit: impl FnMut(Value, Value)) -> Result<(), Error> {
    // SAFETY: protected.
    protect(|| unsafe { walk(hash, visit) }).map(drop)
}

/// Copies out the values of these keys, and returns a bit for each that it found.
#[inline(always)]
pub fn pick<const N: usize>(
    hash: RHash,
    keys: &[Opaque<StaticSymbol>; N],
    values: &mut [Value; N],
) -> u32 {
    let (vm, mut found) = (super::vm_of(hash), 0u32);
    // Walking costs as much as many lookups, and most calls have only an option or two of the first few.
    let (length, absent) = (hash.len() as u32, rb_sys::Qundef as VALUE);
    for index in 0..if length <= 2 { 3.min(N) } else { 0 } {
        if found.count_ones() == length {
            break;
        }
        let key = vm.get_inner(keys[index]);
        // SAFETY: a static Symbol is never freed, looking one up runs no Ruby code, and a value is the Hash's.
        unsafe {
            let value = rb_sys::rb_hash_lookup2(hash.as_raw(), key.as_raw(), absent);
            if value != absent {
                (found, values[index]) = (found | 1 << index, cast(value));
            }
        }
    }
    if found.count_ones() == length {
        return found;
    }
    // SAFETY: it only compares and copies.
    unsafe {
        walk(hash, |key, value| {
            if let Some(index) =
                keys.iter().position(|&known| super::same(vm.get_inner(known), key))
            {
                (found, values[index]) = (found | 1 << index, value);
            }
        })
    };
    found
}

/// Each key and then its value, in a new Array.
#[inline]
pub fn flatten(hash: RHash) -> RArray {
    let members = super::vm_of(hash).ary_new_capa(2 * hash.len());
    // SAFETY: it only fills the room that the Array has.
    unsafe { walk(hash, |key, value| [key, value].into_iter().for_each(|one| push(members, one))) };
    members
}

/// Appends each key and its value.
#[inline]
pub fn list_pairs(hash: RHash, list: &mut Vec<Opaque<Value>>) {
    // SAFETY: it only appends to a Vec.
    unsafe { walk(hash, |key, value| list.extend([key, value].map(Opaque::from))) };
}

/// # Safety
/// It raises if `visit` changes the Hash.
#[inline]
unsafe fn walk<F: FnMut(Value, Value)>(hash: RHash, visit: F) -> VALUE {
    unsafe extern "C" fn step<F: FnMut(Value, Value)>(
        key: VALUE,
        value: VALUE,
        callback: VALUE,
    ) -> c_int {
        // SAFETY: `callback` is the one below, alive until the end, and Ruby passes live values.
        unsafe { (*(callback as *mut Callback<F>)).call(|visit| visit(cast(key), cast(value))) }
    }
    // SAFETY: see above.
    Callback::lend(visit, |callback| unsafe {
        rb_sys::rb_hash_foreach(hash.as_raw(), Some(step::<F>), callback as VALUE)
    });
    hash.as_raw()
}
