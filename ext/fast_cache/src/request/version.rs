//! Rails' `normalize_version`, as bytes that are equal when the versions are. No bytes is nil.

use fast_cache_engine::RecordBuilder;
use fast_cache_formats::buffer::Buffer;
use magnus::value::{LazyId, ReprValue};
use magnus::{Error, Fixnum, RArray, RString, Ruby, Value};

use super::text::{NATIVE_DEPTH, TO_PARAM, ask, push_scalar, push_text};
use super::versioned_parts::VersionedParts;
use super::{NotTaken, key_size};
use crate::ruby::{self, Kind};
use crate::value::Objects;

const TEXT: u8 = b't';
/// Whatever else `to_param` may return.
const MARSHAL: u8 = b'm';

/// Appends the version that the option, or else the name, gives.
#[inline(always)]
pub fn normalize(
    name: Value,
    option: Value,
    known: &VersionedParts,
    out: &mut Buffer,
) -> Result<(), NotTaken> {
    let start = out.len();
    out.push(TEXT);
    if !(option.to_bool() && push_param(option, out)? || expand(name, known, out, 0)?) {
        out.truncate(start);
    }
    Ok(())
}

/// Writes `value.to_param`. Returns false if that is nil.
fn push_param(value: Value, out: &mut Buffer) -> Result<bool, NotTaken> {
    if push_scalar(value, out)? {
        return Ok(true);
    }
    key_size::check(value)?;
    let param = ask(value, &TO_PARAM)?.ok_or(NotTaken::Unusual)?;
    if param.is_nil() {
        return Ok(false);
    }
    push_text(RString::from_value(param).ok_or(NotTaken::Unusual)?, out).map(|()| true)
}

/// Returns whether `name` has a version. Whatever can be made an Array always has one, nil included.
#[inline(always)]
fn expand(
    name: Value,
    known: &VersionedParts,
    out: &mut Buffer,
    depth: usize,
) -> Result<bool, NotTaken> {
    match ruby::kind(name) {
        Kind::String(_) | Kind::Symbol => Ok(false),
        Kind::Immediate if Fixnum::from_value(name).is_some() || ruby::is_symbol(name) => Ok(false),
        _ if depth > NATIVE_DEPTH => Err(NotTaken::Unusual),
        Kind::Array(parts) => join(parts, known, out, depth + 1),
        _ => ask_object(name, known, out, depth),
    }
}

fn ask_object(
    name: Value,
    known: &VersionedParts,
    out: &mut Buffer,
    depth: usize,
) -> Result<bool, NotTaken> {
    static CACHE_VERSION: LazyId = LazyId::new("cache_version");
    static TO_A: LazyId = LazyId::new("to_a");
    if let Some(version) =
        known.version_of(name).map_or_else(|| ask(name, &CACHE_VERSION), |known| Ok(Some(known)))?
    {
        return push_param(version, out);
    }
    match RArray::from_value(name) {
        Some(parts) => join(parts, known, out, depth + 1),
        None => ask(name, &TO_A)?.map_or(Ok(false), |parts| expand(parts, known, out, depth + 1)),
    }
}

fn join(
    parts: RArray,
    known: &VersionedParts,
    out: &mut Buffer,
    depth: usize,
) -> Result<bool, NotTaken> {
    let start = out.len();
    for part in ruby::elements(parts) {
        if expand(part, known, out, depth)? {
            out.push(b'/');
        }
    }
    if out.len() > start {
        out.truncate(out.len() - 1);
    }
    Ok(true)
}

/// Starts a record with a key and a version that Rails has normalised.
pub fn start_record(
    key: RString,
    version: Value,
    builder: &mut RecordBuilder,
) -> Result<(), Error> {
    ruby::append(&mut builder.bytes, key);
    finish_lookup(version, builder)
}

/// The same, for a builder that has the key.
#[inline(always)]
pub fn finish_lookup(version: Value, builder: &mut RecordBuilder) -> Result<(), Error> {
    let key_end = builder.bytes.len();
    let out = &mut builder.bytes;
    match RString::from_value(version) {
        None if !version.to_bool() => {}
        Some(text) if ruby::is_utf8_compatible(text) => {
            out.push(TEXT);
            ruby::append(out, text);
        }
        _ => {
            out.push(MARSHAL);
            ruby::append(out, ruby::marshal_dump(version)?);
        }
    }
    builder.end_lookup(key_end).map_err(ruby::no_memory)
}

/// An Array with no record in it has a version too, but of slashes alone.
pub fn is_real(version: &[u8]) -> bool {
    version.iter().skip(1).any(|&byte| byte != b'/')
}

pub fn is_real_value(version: Value) -> Result<bool, Error> {
    let mut builder = RecordBuilder::default();
    finish_lookup(version, &mut builder)?;
    Ok(is_real(builder.lookup().version))
}

/// The version as Rails holds it.
pub fn to_ruby(vm: &Ruby, version: &[u8], objects: Objects) -> Result<Value, Error> {
    match version {
        [] => Ok(ruby::nil(vm)),
        [TEXT, text @ ..] => Ok(ruby::utf8(vm, text).as_value()),
        [_, dump @ ..] => objects.marshal_load(dump),
    }
}
