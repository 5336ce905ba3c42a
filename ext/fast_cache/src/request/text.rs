//! What keys and versions have in common: asking an object for text, and appending it.

use fast_cache_formats::buffer::Buffer;
use magnus::value::LazyId;
use magnus::{Error, Fixnum, RString, Value};

use super::NotTaken;
use crate::ruby::{self, Kind};

/// Deeper Arrays are left to Rails, once `key_size::check` has passed them.
pub const NATIVE_DEPTH: usize = 8;

pub static TO_PARAM: LazyId = LazyId::new("to_param");

/// `name.method if name.respond_to?(method)`. A method table is enough to rule out a core value.
#[inline(always)]
pub fn ask(name: Value, method: &LazyId) -> Result<Option<Value>, Error> {
    let method = ruby::id(&ruby::vm_of(name), method);
    if !matches!(ruby::kind(name), Kind::Other) && !ruby::has_method(name, method) {
        return Ok(None);
    }
    ruby::try_call(name, method)
}

/// Writes a String, Symbol or small Integer as `to_param` would. Returns false for anything else.
#[inline(always)]
pub fn push_scalar(value: Value, out: &mut Buffer) -> Result<bool, NotTaken> {
    if let Kind::String(string) = ruby::kind(value) {
        push_text(string, out)?;
    } else if let Some(integer) = Fixnum::from_value(value) {
        out.extend_from_slice(itoa::Buffer::new().format(integer.to_i64()).as_bytes());
    } else if let Some(name) = ruby::symbol_name(value) {
        push_text(name, out)?;
    } else {
        return Ok(false);
    }
    Ok(true)
}

/// Joining text in other encodings may raise, so that is left to Rails.
#[inline(always)]
pub fn push_text(string: RString, out: &mut Buffer) -> Result<(), NotTaken> {
    if !ruby::is_utf8_compatible(string) {
        return Err(NotTaken::Unusual);
    }
    ruby::append(out, string);
    Ok(())
}
