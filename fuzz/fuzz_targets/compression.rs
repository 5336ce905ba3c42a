//! Any bytes decompress or are refused, and whatever is compressed comes back.
#![no_main]

use fast_cache_formats::buffer::Buffer;
use fast_cache_formats::compression::{compress, decompress};

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    decompress(bytes, &mut Buffer::default());
    let (mut compressed, mut restored) = (Buffer::default(), Buffer::default());
    if compress(&[bytes], &mut compressed) {
        assert!(compressed.len() < bytes.len());
        assert!(decompress(&compressed, &mut restored));
        assert_eq!(&*restored, bytes);
    }
});
