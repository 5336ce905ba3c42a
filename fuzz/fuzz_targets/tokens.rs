//! Any bytes read as tokens that stay within the input, and that read back the same when rewritten.
#![no_main]

use fast_cache_formats::buffer::Buffer;
use fast_cache_formats::tokens::{MAX_NAMES, Reader, Token};

fn read_all(bytes: &[u8]) -> Vec<Token<'_>> {
    let mut reader = Reader::new(bytes);
    std::iter::from_fn(|| {
        assert!(reader.link_target().is_none_or(|offset| offset < bytes.len()));
        reader.read()
    })
    .collect()
}

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    let tokens = read_all(bytes);
    let mut rewritten = Buffer::default();
    for token in &tokens {
        match *token {
            Token::Array(size) | Token::Hash(size) | Token::Set(size) | Token::Link(size) => {
                assert!(size <= bytes.len())
            }
            Token::Name(number) => assert!(number < MAX_NAMES),
            _ => {}
        }
        token.write(&mut rewritten);
    }
    // Lengths are checked against the input's, so it is padded with bytes that are no token.
    assert!(rewritten.len() <= bytes.len());
    rewritten.extend_from_slice(&vec![0xFF; bytes.len() - rewritten.len()]);
    assert_eq!(read_all(&rewritten), tokens);
});
