//! Rails' `normalize_version`, as bytes that are equal when the versions are. No bytes is nil.

use magnus::value::{LazyId, ReprValue};
use magnus::{Error, RArray, RString, Value};

use super::Stop;
use super::key::{NATIVE_DEPTH, push_scalar, push_text};
use super::record::Draft;
use crate::key_size;
use crate::raw::{self, Kind};
use crate::value::Objects;

const TEXT: u8 = b't';
/// Whatever else `to_param` may return.
const MARSHAL: u8 = b'm';

/// Appends the version that the option, or else the name, gives.
#[inline(always)]
pub fn normalize(store: Value, name: Value, option: Value, out: &mut Vec<u8>) -> Result<(), Stop> {
    if !option.to_bool() && matches!(raw::kind(name), Kind::String(_)) {
        return Ok(());
    }
    let start = out.len();
    out.push(TEXT);
    if option.to_bool() {
        return push_option(option, out);
    }
    if !expand(store, name, out, 0)? {
        out.truncate(start);
    }
    Ok(())
}

fn push_option(option: Value, out: &mut Vec<u8>) -> Result<(), Stop> {
    static TO_PARAM: LazyId = LazyId::new("to_param");
    if push_scalar(option, out)? {
        return Ok(());
    }
    key_size::check(option)?;
    let param = option.check_funcall(*TO_PARAM, ()).ok_or(Stop::Decline)??;
    push_text(RString::from_value(param).ok_or(Stop::Decline)?, out)
}

/// Returns whether `name` has a version. An Array always has one, and so does nil.
fn expand(store: Value, name: Value, out: &mut Vec<u8>, depth: usize) -> Result<bool, Stop> {
    static EXPANDED_VERSION: LazyId = LazyId::new("expanded_version");
    match raw::kind(name) {
        Kind::String(_) | Kind::Symbol => return Ok(false),
        Kind::Immediate => return Ok(name.is_nil()),
        Kind::Array(parts) => join(store, parts, out, depth + 1)?,
        _ => {
            let version: Value = store.funcall(*EXPANDED_VERSION, (name,))?;
            if version.is_nil() {
                return Ok(false);
            }
            push_text(RString::from_value(version).ok_or(Stop::Decline)?, out)?;
        }
    }
    Ok(true)
}

fn join(store: Value, parts: RArray, out: &mut Vec<u8>, depth: usize) -> Result<(), Stop> {
    if depth > NATIVE_DEPTH {
        return Err(Stop::Decline);
    }
    let start = out.len();
    for index in 0..parts.len() {
        if expand(store, raw::element(parts, index), out, depth)? {
            out.push(b'/');
        }
    }
    if out.len() > start {
        out.pop();
    }
    Ok(())
}

/// Starts a draft with a key and a version that Rails has normalised.
pub fn draft_normalized(key: RString, version: Value, draft: &mut Draft) -> Result<(), Error> {
    raw::append(&mut draft.bytes, key);
    draft.end_key();
    let out = &mut draft.bytes;
    match RString::from_value(version) {
        None if !version.to_bool() => {}
        Some(text) if raw::is_utf8_compatible(text) => {
            out.push(TEXT);
            raw::append(out, text);
        }
        _ => {
            out.push(MARSHAL);
            raw::append(out, raw::marshal_dump(version)?);
        }
    }
    draft.end_version();
    Ok(())
}

/// The version as Rails holds it. `None` is nil.
pub fn read(version: &[u8], objects: Objects) -> Result<Option<Value>, Error> {
    match version {
        [] => Ok(None),
        [TEXT, text @ ..] => Ok(Some(raw::new_string(text, raw::UTF_8))),
        [_, dump @ ..] => objects.load(dump),
    }
}
