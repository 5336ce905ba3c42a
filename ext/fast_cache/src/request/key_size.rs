//! Rejects a key that expanding or hashing would never finish: a cycle, or shared parts that multiply.

use magnus::{Error, Object, RArray, RHash, RModule, RString, Value, function};

use crate::ruby::{self, Kind};

const MAX_DEPTH: usize = 100;
const MAX_PARTS: usize = 1_000_000;
const MAX_BYTES: usize = 1 << 28;

/// A flat Array up to this long is not worth walking.
const SHORT_ARRAY: usize = 16;

#[inline(always)]
pub fn check(name: Value) -> Result<(), Error> {
    if is_collection(name) { check_collection(name) } else { Ok(()) }
}

#[inline(never)]
fn check_collection(name: Value) -> Result<(), Error> {
    let is_short_and_flat = |array: RArray| {
        array.len() <= SHORT_ARRAY
            && !(0..array.len()).any(|index| is_collection(ruby::element(array, index)))
    };
    if RArray::from_value(name).is_some_and(is_short_and_flat) {
        return Ok(());
    }
    excess(name).map_or(Ok(()), |excess| {
        Err(Error::new(ruby::vm().exception_arg_error(), format!("cache key is {excess}")))
    })
}

#[inline(always)]
fn is_collection(value: Value) -> bool {
    match ruby::kind(value) {
        Kind::Array(_) | Kind::Hash(_) => true,
        Kind::Other => RArray::from_value(value).is_some() || RHash::from_value(value).is_some(),
        _ => false,
    }
}

/// No Ruby object is allocated, so the addresses held here stay valid.
fn excess(name: Value) -> Option<String> {
    let (mut pending, mut parts, mut bytes) = (vec![(name, 0)], 0, 0);
    while let Some((part, depth)) = pending.pop() {
        let waiting = pending.len();
        if let Some(array) = RArray::from_value(part) {
            pending.extend(
                (0..array.len().min(MAX_PARTS + 1))
                    .map(|index| (ruby::element(array, index), depth + 1)),
            );
        } else if let Some(hash) = RHash::from_value(part) {
            ruby::each_pair(hash, |key, value| {
                pending.extend([(key, depth + 1), (value, depth + 1)])
            });
        } else if let Some(string) = RString::from_value(part) {
            bytes += string.len();
        }
        parts += pending.len() - waiting;
        if depth > MAX_DEPTH {
            return Some(format!("cyclic, or nested more than {MAX_DEPTH} deep"));
        }
        if parts > MAX_PARTS || bytes > MAX_BYTES {
            return Some(format!(
                "too large: it has more than {MAX_PARTS} parts or {} MB",
                MAX_BYTES >> 20
            ));
        }
    }
    None
}

pub fn init(native: RModule) -> Result<(), Error> {
    native.define_singleton_method("check_key_size", function!(check, 1))
}
