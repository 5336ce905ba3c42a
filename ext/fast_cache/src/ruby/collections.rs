//! Arrays and Hashes.

use std::ffi::{c_int, c_long};

use magnus::rb_sys::AsRawValue;
use magnus::value::ReprValue;
use magnus::{Error, RArray, RHash, RString, Value};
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
        return super::nil();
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
        || !pairs.chunks_exact(2).fold(true, |all, pair| all & is_plain_key(pair[0]))
    {
        return pairs.chunks_exact(2).try_for_each(|pair| hash.aset(pair[0], pair[1]));
    }
    let count = (pairs.len() & !1) as c_long;
    // SAFETY: `Value` is a transparent `VALUE`, the count is even, and such keys cannot raise.
    unsafe { rb_sys::rb_hash_bulk_insert(count, pairs.as_ptr().cast(), hash.as_raw()) };
    Ok(())
}

/// Stores into a Hash that nothing is iterating over.
#[inline]
pub fn insert(hash: RHash, key: Value, value: Value) -> Result<(), Error> {
    if !is_plain_key(key) || hash.is_frozen() {
        return hash.aset(key, value);
    }
    // SAFETY: on a collision Ruby asks the new key's own `eql?`, which is built in.
    unsafe { rb_sys::rb_hash_aset(hash.as_raw(), key.as_raw(), value.as_raw()) };
    Ok(())
}

/// A nil value counts as none, and the Hash's default is ignored.
#[inline]
pub fn get(hash: RHash, key: RString) -> Option<Value> {
    // SAFETY: Ruby hashes and compares Strings itself.
    let value: Value = unsafe { cast(rb_sys::rb_hash_lookup(hash.as_raw(), key.as_raw())) };
    (!value.is_nil()).then_some(value)
}

/// Visits each pair. Until it ends, another thread that adds a key would get an error, so `visit`
/// should run no Ruby code.
#[inline]
pub fn each_pair<F: FnMut(Value, Value)>(hash: RHash, visit: F) {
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
}
