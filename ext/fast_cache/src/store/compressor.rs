//! The store's compression as a Rails compressor, for entries that pass through `serialize_entry`.

use fast_cache_formats::compression::{compress, decompress};
use magnus::{Error, Module, Object, RModule, RString, Ruby, function};

use crate::ruby;

/// Rails keeps the result only if it is smaller.
fn deflate(vm: &Ruby, string: RString) -> RString {
    compress(&ruby::to_bytes(string)).map_or(string, |bytes| vm.str_from_slice(&bytes))
}

fn inflate(vm: &Ruby, string: RString) -> Result<RString, Error> {
    let bytes = decompress(&ruby::to_bytes(string));
    bytes
        .map(|bytes| vm.str_from_slice(&bytes))
        .ok_or_else(|| Error::new(vm.exception_arg_error(), "corrupt compressed cache entry"))
}

pub fn init(native: RModule) -> Result<(), Error> {
    let compressor = native.define_module("Compressor")?;
    compressor.define_singleton_method("deflate", function!(deflate, 1))?;
    compressor.define_singleton_method("inflate", function!(inflate, 1))
}
