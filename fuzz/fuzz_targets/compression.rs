//! Any bytes survive compression, and are safe to decompress as they are.
#![no_main]

use fast_cache_formats::compression::{compress, decompress};

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    if let Some(compressed) = compress(bytes) {
        assert!(compressed.len() < bytes.len());
        assert_eq!(decompress(&compressed).as_deref(), Some(bytes));
    }
    assert!(decompress(bytes).is_none_or(|inflated| inflated.len() <= 1032 * bytes.len()));
});
