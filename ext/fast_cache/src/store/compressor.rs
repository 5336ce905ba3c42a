//! The store's compression as a Rails compressor, for entries that pass through `serialize_entry`.

use fast_cache_formats::buffer::Buffer;
use magnus::{Error, Module, Object, RModule, RString, Ruby, function};

use crate::ruby;
use crate::value::inflate as inflate_bytes;

/// Rails keeps the result only if it is smaller.
fn deflate(vm: &Ruby, string: RString) -> RString {
    let mut out = Buffer::default();
    if ruby::compress_after(&[], string, &mut out) { vm.str_from_slice(&out) } else { string }
}

fn inflate(vm: &Ruby, string: RString) -> Result<RString, Error> {
    inflate_bytes(&ruby::to_bytes(string)?)?
        .map(|bytes| vm.str_from_slice(&bytes))
        .ok_or_else(|| Error::new(vm.exception_arg_error(), "corrupt compressed cache entry"))
}

pub fn init(native: RModule) -> Result<(), Error> {
    let compressor = native.define_module("Compressor")?;
    compressor.define_singleton_method("deflate", function!(deflate, 1))?;
    compressor.define_singleton_method("inflate", function!(inflate, 1))
}
