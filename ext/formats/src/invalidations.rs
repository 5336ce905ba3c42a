//! What Redis sends on a RESP3 connection that only tracks keys and is pinged.

/// No key that a store makes is near this long, so a longer one need not be waited for.
const LONGEST: usize = 1 << 20;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Heard<'a> {
    Changed(&'a [u8]),
    Flushed,
    /// The answer to a command.
    Answer(&'a [u8]),
    /// A command's error.
    Refusal(&'a [u8]),
    /// A part of an invalidation that says nothing by itself.
    Framing,
}

#[derive(Debug, PartialEq)]
pub struct Unexpected;

/// Where in a message the stream is. An invalidation is read a key at a time, however many it has.
#[derive(Clone, Copy, Default)]
pub enum Parser {
    #[default]
    Between,
    BeforeKind,
    BeforeKeys,
    Keys(usize),
}

impl Parser {
    /// Takes the next item off `bytes`. `None` if it has not all arrived.
    pub fn next<'a>(&mut self, bytes: &mut &'a [u8]) -> Result<Option<Heard<'a>>, Unexpected> {
        let Some((kind, text)) = item(bytes)? else { return Ok(None) };
        let keys = |left| if left == 0 { Self::Between } else { Self::Keys(left) };
        let heard;
        (*self, heard) = match (*self, kind, text) {
            (Self::Between, b'+' | b'$', _) => (Self::Between, Heard::Answer(text)),
            (Self::Between, b'-', _) => (Self::Between, Heard::Refusal(text)),
            (Self::Between, b'>', b"2") => (Self::BeforeKind, Heard::Framing),
            (Self::BeforeKind, b'$', b"invalidate") => (Self::BeforeKeys, Heard::Framing),
            (Self::BeforeKeys, b'_', _) => (Self::Between, Heard::Flushed),
            (Self::BeforeKeys, b'*', _) => (keys(number(text)?), Heard::Framing),
            (Self::Keys(left), b'$', _) => (keys(left - 1), Heard::Changed(text)),
            _ => return Err(Unexpected),
        };
        Ok(Some(heard))
    }
}

/// A type byte, with the rest of its line or else the string that the line announces.
fn item<'a>(bytes: &mut &'a [u8]) -> Result<Option<(u8, &'a [u8])>, Unexpected> {
    let Some(end) = bytes.windows(2).position(|pair| pair == b"\r\n") else {
        return if bytes.len() > LONGEST { Err(Unexpected) } else { Ok(None) };
    };
    let (&kind, mut text) = bytes[..end].split_first().ok_or(Unexpected)?;
    let mut rest = &bytes[end + 2..];
    if kind == b'$' {
        let length = Some(number(text)?).filter(|&length| length <= LONGEST).ok_or(Unexpected)?;
        let Some((string, after)) = rest.split_at_checked(length + 2) else { return Ok(None) };
        (text, rest) = (string.strip_suffix(b"\r\n").ok_or(Unexpected)?, after);
    }
    *bytes = rest;
    Ok(Some((kind, text)))
}

fn number(digits: &[u8]) -> Result<usize, Unexpected> {
    std::str::from_utf8(digits).ok().and_then(|digits| digits.parse().ok()).ok_or(Unexpected)
}
