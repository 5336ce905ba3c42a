//! Strings and Symbols. A String's bytes are only ever copied or compared here, never lent.

use std::ffi::{c_char, c_long};

use fast_cache_formats::buffer::{Buffer, OutOfMemory, boxed};
use fast_cache_formats::compression::compress;
use fast_cache_formats::tokens::Encoding;
use magnus::rb_sys::{AsRawValue, protect};
use magnus::{Error, RString, Ruby, Value};
use rb_sys::VALUE;

use super::cast;

#[inline(always)]
pub fn byte_length(string: RString) -> usize {
    // SAFETY: takes a String.
    unsafe { rb_sys::RSTRING_LEN(string.as_raw()) as usize }
}

/// # Safety
/// `read` must not run Ruby code or allocate Ruby objects, which could move or free the bytes.
#[inline(always)]
unsafe fn with_bytes<R>(string: RString, read: impl FnOnce(&[u8]) -> R) -> R {
    // SAFETY: a String has a buffer of its length, and the caller promises the rest.
    let result = read(unsafe {
        std::slice::from_raw_parts(rb_sys::RSTRING_PTR(string.as_raw()).cast(), byte_length(string))
    });
    let _ = rb_sys::rb_gc_guard!(string.as_raw());
    result
}

#[inline(always)]
pub fn append(out: &mut Buffer, string: RString) {
    // SAFETY: only copies.
    unsafe { with_bytes(string, |bytes| out.extend_from_slice(bytes)) }
}

pub fn to_bytes(string: RString) -> Result<Box<[u8]>, Error> {
    // SAFETY: only copies.
    unsafe { with_bytes(string, |bytes| boxed(&[bytes])) }
        .ok_or_else(|| super::no_memory(OutOfMemory))
}

/// [`compress`] of `start` and then the String.
pub fn compress_after(start: &[u8], string: RString, out: &mut Buffer) -> bool {
    // SAFETY: only compresses.
    unsafe { with_bytes(string, |bytes| compress(&[start, bytes], out)) }
}

#[inline(always)]
pub fn has_bytes(string: RString, expected: &[u8]) -> bool {
    // SAFETY: only compares.
    unsafe { with_bytes(string, |bytes| bytes == expected) }
}

pub fn is_prefix_of(string: RString, whole: &[u8]) -> bool {
    // SAFETY: only compares.
    unsafe { with_bytes(string, |bytes| whole.starts_with(bytes)) }
}

/// `None` for any other. Every Ruby gives these three the indexes that are their discriminants.
#[inline(always)]
pub fn encoding(string: RString) -> Option<Encoding> {
    // SAFETY: a String always has an encoding.
    let index = unsafe { rb_sys::ENCODING_GET(string.as_raw()) };
    [Encoding::Binary, Encoding::Utf8, Encoding::Ascii].get(index as usize).copied()
}

/// Whether joining `string` to UTF-8 text leaves its bytes and their meaning alone.
#[inline]
pub fn is_utf8_compatible(string: RString) -> bool {
    // SAFETY: only scans the String.
    encoding(string) == Some(Encoding::Utf8)
        || is_known_ascii(string)
        || unsafe { rb_sys::rb_enc_str_asciionly_p(string.as_raw()) != 0 }
}

/// Whether Ruby has already found that the String is all ASCII.
#[inline(always)]
fn is_known_ascii(string: RString) -> bool {
    use rb_sys::ruby_coderange_type::{
        RUBY_ENC_CODERANGE_7BIT as ASCII, RUBY_ENC_CODERANGE_BROKEN as MASK,
    };
    // SAFETY: a String starts with an `RBasic`.
    let flags = unsafe { (*(string.as_raw() as *const rb_sys::RBasic)).flags };
    flags & MASK as VALUE == ASCII as VALUE
}

#[inline]
pub fn strings_eql(a: RString, b: RString) -> bool {
    // SAFETY: only reads the two Strings.
    unsafe { rb_sys::rb_str_hash_cmp(a.as_raw(), b.as_raw()) == 0 }
}

/// The frozen name of a Symbol.
#[inline]
pub fn symbol_name(value: Value) -> Option<RString> {
    let raw = value.as_raw();
    // SAFETY: `rb_sym2str` is given a Symbol, and returns the String that it already holds.
    unsafe { rb_sys::RB_SYMBOL_P(raw).then(|| cast(rb_sys::rb_sym2str(raw))) }
}

#[inline(always)]
pub fn new_string(_vm: &Ruby, bytes: &[u8], encoding: Encoding) -> RString {
    // SAFETY: Ruby copies the slice. A new String is binary, which is index 0, and has no cached
    // code range, so setting another built-in index is all that changing its encoding takes.
    unsafe {
        let string = rb_sys::rb_str_new(bytes.as_ptr().cast::<c_char>(), bytes.len() as c_long);
        let shift = rb_sys::ruby_encoding_consts::RUBY_ENCODING_SHIFT as u32;
        (*(string as *mut rb_sys::RBasic)).flags |= (encoding as VALUE) << shift;
        cast(string)
    }
}

#[inline(always)]
pub fn utf8(vm: &Ruby, bytes: &[u8]) -> RString {
    new_string(vm, bytes, Encoding::Utf8)
}

/// `String#dup`, without a method call. The two share their bytes if `string` is frozen.
#[inline]
pub fn dup_string(string: RString) -> RString {
    // SAFETY: takes a String, and runs no Ruby code.
    unsafe { cast(rb_sys::rb_str_dup(string.as_raw())) }
}

/// The one frozen String with this text, which is what a Hash keeps for a String key.
#[inline]
pub fn interned_string(_vm: &Ruby, bytes: &[u8], encoding: Encoding) -> RString {
    // SAFETY: Ruby copies the slice, and the index is a built-in one.
    unsafe {
        let encoding = rb_sys::rb_enc_from_index(encoding as _);
        cast(rb_sys::rb_enc_interned_str(bytes.as_ptr().cast(), bytes.len() as c_long, encoding))
    }
}

/// `String#to_sym`, which raises if the text is not valid in its encoding.
pub fn symbol(name: RString) -> Result<Value, Error> {
    // SAFETY: protected.
    unsafe { protect(|| rb_sys::rb_str_intern(name.as_raw())).map(|raw| cast(raw)) }
}

/// `"#{value}"`.
pub fn interpolated(value: Value) -> Result<RString, Error> {
    // SAFETY: protected, and the result is always a String.
    unsafe { protect(|| rb_sys::rb_obj_as_string(value.as_raw())).map(|raw| cast(raw)) }
}
