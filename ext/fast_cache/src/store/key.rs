//! Rails' `normalize_key`, for Strings, Symbols, Integers and Arrays of them. Anything else in a
//! key, such as a record, is expanded by the store's inherited `expanded_key`.

use magnus::value::{LazyId, ReprValue};
use magnus::{Error, Fixnum, RArray, RHash, RString, Value};

use super::Stop;
use crate::raw::{self, Kind};

/// Deeper or longer Array keys are left to Rails, once [`check_size`] has passed them.
pub const NATIVE_DEPTH: usize = 8;
const NATIVE_BYTES: usize = 1 << 20;

const MAX_DEPTH: usize = 100;
const MAX_PARTS: usize = 1_000_000;
const MAX_BYTES: usize = 1 << 28;

#[derive(Clone, Copy)]
pub struct Keys {
    pub store: Value,
    /// Rails 8.1's `max_key_size`.
    pub max_bytes: usize,
}

impl Keys {
    /// Writes the key to `out`, which is empty.
    #[inline(always)]
    pub fn normalize(self, name: Value, namespace: Value, out: &mut Vec<u8>) -> Result<(), Stop> {
        if namespace.to_bool() {
            push_namespace(namespace, out)?;
        }
        let start = out.len();
        match raw::kind(name) {
            Kind::String(string) => raw::append(out, string),
            _ => self.expand(name, out, 0)?,
        }
        if out.len() == start {
            return Err(Stop::Decline);
        }
        if out.len() > self.max_bytes {
            self.truncate(out)?;
        }
        Ok(())
    }

    fn expand(self, name: Value, out: &mut Vec<u8>, depth: usize) -> Result<(), Stop> {
        static EXPANDED_KEY: LazyId = LazyId::new("expanded_key");
        if let Kind::Array(parts) = raw::kind(name) {
            return self.join(parts, out, depth + 1);
        }
        if name.is_nil() || push_scalar(name, out)? {
            return Ok(());
        }
        check_size(name)?;
        let expanded: Value = self.store.funcall(*EXPANDED_KEY, (name,))?;
        push_text(RString::from_value(expanded).ok_or(Stop::Decline)?, out)
    }

    fn join(self, parts: RArray, out: &mut Vec<u8>, depth: usize) -> Result<(), Stop> {
        for index in 0..parts.len() {
            if depth > NATIVE_DEPTH || out.len() > NATIVE_BYTES {
                return Err(Stop::Decline);
            }
            if index > 0 {
                out.push(b'/');
            }
            self.expand(raw::element(parts, index), out, depth)?;
        }
        Ok(())
    }

    /// The digest is the application's choice, so Rails does this.
    #[cold]
    fn truncate(self, out: &mut Vec<u8>) -> Result<(), Error> {
        let short: RString =
            self.store.funcall("truncate_key", (raw::new_string(out, raw::UTF_8),))?;
        out.clear();
        raw::append(out, short);
        Ok(())
    }
}

#[inline]
fn push_namespace(mut namespace: Value, out: &mut Vec<u8>) -> Result<(), Stop> {
    static CALL: LazyId = LazyId::new("call");
    static TO_S: LazyId = LazyId::new("to_s");
    if !push_scalar(namespace, out)? {
        if namespace.respond_to(*CALL, false)? {
            namespace = namespace.funcall(*CALL, ())?;
        }
        if !namespace.to_bool() {
            return Ok(());
        }
        if !push_scalar(namespace, out)? {
            push_text(
                RString::from_value(namespace.funcall(*TO_S, ())?).ok_or(Stop::Decline)?,
                out,
            )?;
        }
    }
    out.push(b':');
    Ok(())
}

/// Writes a String, Symbol or small Integer as `to_param` would. Returns false for anything else.
#[inline(always)]
pub fn push_scalar(value: Value, out: &mut Vec<u8>) -> Result<bool, Stop> {
    if let Kind::String(string) = raw::kind(value) {
        push_text(string, out)?;
    } else if let Some(integer) = Fixnum::from_value(value) {
        out.extend_from_slice(itoa::Buffer::new().format(integer.to_i64()).as_bytes());
    } else if let Some(name) = raw::symbol_name(value) {
        push_text(name, out)?;
    } else {
        return Ok(false);
    }
    Ok(true)
}

/// Joining text in other encodings may raise, so that is left to Rails.
#[inline(always)]
pub fn push_text(string: RString, out: &mut Vec<u8>) -> Result<(), Stop> {
    if !raw::is_utf8_compatible(string) {
        return Err(Stop::Decline);
    }
    raw::append(out, string);
    Ok(())
}

/// Rejects a key that Rails would expand without end: a cycle, or shared parts that multiply.
#[inline]
pub fn check_size(name: Value) -> Result<(), Error> {
    let is_collection = RArray::from_value(name).is_some() || RHash::from_value(name).is_some();
    let Some(excess) = is_collection.then(|| excess(name)).flatten() else { return Ok(()) };
    Err(Error::new(raw::ruby().exception_arg_error(), format!("cache key is {excess}")))
}

/// No Ruby object is allocated, so the addresses held here stay valid.
fn excess(name: Value) -> Option<String> {
    let (mut pending, mut parts, mut bytes) = (vec![(name, 0)], 0, 0);
    while let Some((part, depth)) = pending.pop() {
        let waiting = pending.len();
        if let Some(array) = RArray::from_value(part) {
            pending.extend(
                (0..array.len().min(MAX_PARTS + 1))
                    .map(|index| (raw::element(array, index), depth + 1)),
            );
        } else if let Some(hash) = RHash::from_value(part) {
            raw::each_pair(hash, |key, value| {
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
