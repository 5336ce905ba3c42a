//! Rails' `normalize_key`, for Strings, Symbols, Integers and Arrays of them. Anything else in a
//! key, such as a record, is expanded by the store's inherited `expanded_key`.

use magnus::value::{LazyId, ReprValue};
use magnus::{Error, Fixnum, RArray, RString, Value};

use super::Stop;
use crate::key_size;
use crate::raw::{self, Kind};

/// Deeper or longer Array keys are left to Rails, once [`key_size::check`] has passed them.
pub const NATIVE_DEPTH: usize = 8;
const NATIVE_BYTES: usize = 1 << 20;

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
        key_size::check(name)?;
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
            key_size::check(namespace)?;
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
