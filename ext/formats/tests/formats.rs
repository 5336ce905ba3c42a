use fast_cache_formats::buffer::{Buffer, Overflow};
use fast_cache_formats::compression;
use fast_cache_formats::glob;
use fast_cache_formats::tokens::{Encoding, Protocol, Reader, TextKind, Token, mark_linked};

const TOKENS: [Token; 24] = [
    Token::Array(2),
    Token::Hash(1),
    Token::Text { kind: TextKind::Key, encoding: Encoding::Utf8, bytes: b"name" },
    Token::Text { kind: TextKind::String, encoding: Encoding::Binary, bytes: &[0xFF; 200] },
    Token::Text { kind: TextKind::Symbol, encoding: Encoding::Ascii, bytes: b"" },
    Token::Integer(i64::MIN),
    Token::Nil,
    Token::BigInteger { is_negative: true, magnitude: &[1; 9] },
    Token::Rational,
    Token::Range { excludes_end: true },
    Token::Set(3),
    Token::IdentitySet(0),
    Token::IdentityHash(1),
    Token::Time { seconds: -1, nanoseconds: 999_999_999, offset: None },
    Token::Time { seconds: i64::MAX, nanoseconds: 0, offset: Some(-86_399) },
    Token::Variables(1),
    Token::Default,
    Token::Encoded,
    Token::Instance { protocol: Protocol::Struct, shape: Some(0) },
    Token::Instance { protocol: Protocol::Module, shape: None },
    Token::Boolean(true),
    Token::Float(0),
    Token::Name(63),
    Token::Link(2),
];

fn written() -> Buffer {
    let mut bytes = Buffer::default();
    TOKENS.iter().for_each(|token| token.write(&mut bytes));
    bytes
}

fn read_all(bytes: &[u8]) -> Vec<Token<'_>> {
    let mut reader = Reader::new(bytes);
    std::iter::from_fn(|| reader.read()).collect()
}

#[test]
fn tokens_read_back_as_written() {
    assert_eq!(read_all(&written()), TOKENS);
}

#[test]
fn cut_input_gives_only_its_whole_tokens() {
    let bytes = written();
    for length in 0..bytes.len() {
        let tokens = read_all(&bytes[..length]);
        assert!(tokens.len() < TOKENS.len() && TOKENS.starts_with(&tokens));
    }
}

#[test]
fn a_linked_token_gives_its_offset() {
    let mut bytes = written();
    mark_linked(&mut bytes[2]);
    let mut reader = Reader::new(&bytes);
    assert_eq!((reader.link_target(), reader.read()), (None, Some(TOKENS[0])));
    assert_eq!((reader.link_target(), reader.read()), (Some(2), Some(TOKENS[1])));
}

#[test]
fn a_length_beyond_the_input_is_no_token() {
    let mut bytes = Buffer::default();
    Token::Array(usize::MAX).write(&mut bytes);
    assert_eq!(Reader::new(&bytes).read(), None);
}

fn compress(bytes: &[u8]) -> Option<Vec<u8>> {
    let (mut out, (first, second)) = (Buffer::default(), bytes.split_at(bytes.len() / 3));
    compression::compress(&[first, second], &mut out).then(|| out.to_vec())
}

fn decompress(bytes: &[u8]) -> Option<Vec<u8>> {
    let mut out = Buffer::default();
    compression::decompress(bytes, &mut out).then(|| out.to_vec())
}

#[test]
fn a_buffer_copies_nothing_that_would_pass_its_limit() {
    let mut buffer = Buffer::default();
    buffer.set_limit(100);
    buffer.extend_from_slice(&[1; 60]);
    buffer.extend_from_slice(&[2; 41]);
    assert_eq!(
        (buffer.len(), buffer.overflow(), buffer.to_boxed(0)),
        (60, Some(Overflow::OverLimit), None)
    );
    buffer.rewind(1);
    assert!(!buffer.reserve(usize::MAX / 4));
    assert_eq!(buffer.overflow(), Some(Overflow::OutOfMemory));
}

#[test]
fn compression_stops_at_the_limit() {
    let text: Vec<u8> = (0..200_000_u32).flat_map(|n| n.to_string().into_bytes()).collect();
    let mut out = Buffer::default();
    out.set_limit(10_000);
    assert!(!compression::compress(&[&text], &mut out) && out.capacity() <= 10_000);
    assert_eq!(decompress(&compress(&text).unwrap()), Some(text));
}

#[test]
fn compression_is_kept_only_when_smaller() {
    for length in [100, 5_000_000] {
        let zeros = vec![0; length];
        let compressed = compress(&zeros).unwrap();
        assert!(compressed.len() < length / 5);
        assert_eq!(decompress(&compressed).unwrap(), zeros);
        assert_eq!(decompress(&compressed[..compressed.len() - 2]), None);
    }
    assert_eq!(compress(&(0..=255).collect::<Vec<u8>>()), None);
    assert_eq!(compress(b""), None);
}

#[test]
fn globs_match_as_in_redis() {
    let cases = [
        ("*", "anything", true),
        ("a*", "a", true),
        ("a*c", "abcbc", true),
        ("a*c", "abcb", false),
        ("*b*b", "abab", true),
        ("h?llo", "hello", true),
        ("h?llo", "hllo", false),
        ("h[ae]llo", "hallo", true),
        ("h[^e]llo", "hello", false),
        ("h[c-a]llo", "hbllo", true),
        (r"a\*", "a*", true),
        (r"a\*", "ab", false),
        (r"[\]]", "]", true),
        (r"a\", r"a\", true),
        ("[ab", "b", true),
        ("[]", "]", false),
        ("", "a", false),
    ];
    for (pattern, text, expected) in cases {
        assert_eq!(
            glob::matches(pattern.as_bytes(), text.as_bytes()),
            expected,
            "{pattern} {text}"
        );
    }
}

#[test]
fn many_stars_do_not_backtrack_exponentially() {
    assert!(!glob::matches(&[b"a*".repeat(200), b"b".to_vec()].concat(), &[b'a'; 10_000]));
}
