//! The key in a remote whose removal announces a change to another. Every host must work it out alike.

const INFIX: &[u8] = b"fast_cache:generation:";
/// How many each family of keys is divided among. Their keys differ in the last digit alone.
pub const PER_FAMILY: u8 = 8;

/// It starts as the key does, up to its first slash or else its last colon. So it is in the same
/// namespace, and a page's fragments have other generations than sessions and locks do.
pub fn generation_of(key: &[u8]) -> Vec<u8> {
    let slash = key.iter().position(|&byte| byte == b'/');
    let end = slash.or_else(|| key.iter().rposition(|&byte| byte == b':')).map_or(0, |at| at + 1);
    let mut sum = flate2::Crc::new();
    sum.update(key);
    [&key[..end], INFIX, &[b'0' + sum.sum() as u8 % PER_FAMILY]].concat()
}

#[cfg(test)]
mod tests {
    #[test]
    fn stays_as_released() {
        for (key, generation) in [
            ("shop:views/items/1", "shop:views/fast_cache:generation:4"),
            ("shop:session:abc", "shop:session:fast_cache:generation:1"),
            ("token", "fast_cache:generation:3"),
        ] {
            assert_eq!(super::generation_of(key.as_bytes()), generation.as_bytes());
        }
    }
}
