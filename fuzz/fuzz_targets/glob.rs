//! Any pattern ends, matches its own escaped text, and agrees with a naive matcher where one applies.
#![no_main]

use fast_cache_formats::glob::matches;

/// For patterns with no class or escape. Each cell says whether the pattern so far matches that much text.
fn naive(pattern: &[u8], text: &[u8]) -> bool {
    let mut matched = vec![false; text.len() + 1];
    matched[0] = true;
    for &element in pattern {
        matched = (0..=text.len())
            .map(|end| match element {
                b'*' => matched[..=end].contains(&true),
                _ => end > 0 && matched[end - 1] && (element == b'?' || element == text[end - 1]),
            })
            .collect();
    }
    matched[text.len()]
}

libfuzzer_sys::fuzz_target!(|input: (&[u8], &[u8])| {
    let (pattern, text) = input;
    let result = matches(pattern, text);
    if !pattern.iter().any(|byte| b"[\\".contains(byte)) && pattern.len() * text.len() < 4096 {
        assert_eq!(result, naive(pattern, text));
    }
    let escaped: Vec<u8> = text.iter().flat_map(|&byte| [b'\\', byte]).collect();
    assert!(matches(&escaped, text));
    assert!(!result || matches(&[b"*", pattern].concat(), &[b"x", text].concat()));
});
