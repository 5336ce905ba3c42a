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
    Size::default().add(name, 0)
}

#[cold]
fn refusal(excess: String) -> Error {
    Error::new(ruby::vm().exception_arg_error(), format!("cache key is {excess}"))
}

#[inline(always)]
fn is_collection(value: Value) -> bool {
    match ruby::kind(value) {
        Kind::Array(_) | Kind::Hash(_) => true,
        Kind::Other => RArray::from_value(value).is_some() || RHash::from_value(value).is_some(),
        _ => false,
    }
}

#[derive(Default)]
struct Size {
    parts: usize,
    bytes: usize,
}

impl Size {
    fn add(&mut self, part: Value, depth: usize) -> Result<(), Error> {
        self.parts += usize::from(depth > 0);
        self.bytes += RString::from_value(part).map_or(0, ruby::byte_length);
        if depth > MAX_DEPTH {
            return Err(refusal(format!("cyclic, or nested more than {MAX_DEPTH} deep")));
        }
        if self.parts > MAX_PARTS || self.bytes > MAX_BYTES {
            return Err(refusal(format!(
                "too large: it has more than {MAX_PARTS} parts or {} MB",
                MAX_BYTES >> 20
            )));
        }
        let mut outcome = Ok(());
        if let Some(array) = RArray::from_value(part) {
            outcome = ruby::elements(array).try_for_each(|element| self.add(element, depth + 1));
        } else if let Some(hash) = RHash::from_value(part) {
            ruby::each_pair(hash, |key, value| {
                if outcome.is_ok() {
                    outcome = self.add(key, depth + 1).and_then(|()| self.add(value, depth + 1));
                }
            })?;
        }
        outcome
    }
}

pub fn init(native: RModule) -> Result<(), Error> {
    native.define_singleton_method("check_key_size", function!(check, 1))
}
