//! Redis's glob patterns, over bytes: `*`, `?`, `[a-z]`, `[^a]` and `\` to escape.
//! Glob crates work on paths or on UTF-8, and cache keys are neither.

/// Takes at most `pattern.len() * text.len()` steps.
pub fn matches(mut pattern: &[u8], mut text: &[u8]) -> bool {
    // Only the latest star ever needs to take more text.
    let mut after_star: Option<(&[u8], &[u8])> = None;
    while let [byte, remaining @ ..] = text {
        if let [b'*', rest @ ..] = pattern {
            pattern = rest;
            after_star = Some((pattern, remaining));
        } else if let Some(rest) = match_byte(pattern, *byte) {
            (pattern, text) = (rest, remaining);
        } else if let Some(retry) = after_star {
            (pattern, text) = retry;
            after_star = text.get(1..).map(|shorter| (pattern, shorter));
        } else {
            return false;
        }
    }
    pattern.iter().all(|&byte| byte == b'*')
}

/// The rest of the pattern, if its first element accepts `byte`.
fn match_byte(pattern: &[u8], byte: u8) -> Option<&[u8]> {
    let (accepted, rest) = match pattern {
        [] => return None,
        [b'?', rest @ ..] => (true, rest),
        [b'[', b'^', members @ ..] => {
            let (found, rest) = find_in_class(members, byte);
            (!found, rest)
        }
        [b'[', members @ ..] => find_in_class(members, byte),
        [b'\\', literal, rest @ ..] | [literal, rest @ ..] => (*literal == byte, rest),
    };
    accepted.then_some(rest)
}

/// As in Redis, the end of the pattern closes an open class.
fn find_in_class(mut members: &[u8], byte: u8) -> (bool, &[u8]) {
    let mut found = false;
    loop {
        let (low, high, rest) = match members {
            [] => return (found, members),
            [b']', rest @ ..] => return (found, rest),
            [b'\\', literal, rest @ ..] => (literal, literal, rest),
            [from, b'-', to, rest @ ..] => (from.min(to), from.max(to), rest),
            [literal, rest @ ..] => (literal, literal, rest),
        };
        found |= (*low..=*high).contains(&byte);
        members = rest;
    }
}
