//! The native value encoding: a value is its tokens in depth-first order.
//!
//! A token is a tag byte, then for most kinds a number, then for text its bytes. The tag's top bit
//! says that a later [`Token::Link`] refers to this token. docs/internals/format.md describes it in full.

use crate::buffer::Buffer;
use crate::varint;

/// How many names a value can repeat by index.
pub const MAX_NAMES: usize = 64;

const LINKED: u8 = 0x80;

const NIL: u8 = 0;
const FALSE: u8 = 1;
const TRUE: u8 = 2;
const INTEGER: u8 = 3;
const FLOAT: u8 = 4;
const ARRAY: u8 = 5;
const HASH: u8 = 6;
const NAME: u8 = 7;
const LINK: u8 = 8;
const BIG_INTEGER: u8 = 0x09;
const NEGATIVE_BIG_INTEGER: u8 = 0x0A;
const RATIONAL: u8 = 0x0B;
const RANGE: u8 = 0x0C;
const EXCLUSIVE_RANGE: u8 = 0x0D;
const SET: u8 = 0x0E;
const UTC_TIME: u8 = 0x20;
const OFFSET_TIME: u8 = 0x21;
const VARIABLES: u8 = 0x22;
const DEFAULT: u8 = 0x23;
const ENCODED: u8 = 0x24;
const IDENTITY_HASH: u8 = 0x25;
const IDENTITY_SET: u8 = 0x26;

/// How an object of a named class was taken apart.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[repr(u8)]
pub enum Protocol {
    /// Followed by the value of each instance variable that its shape names.
    Object = 0x30,
    /// Followed by the value of each member that its shape names.
    Struct = 0x31,
    /// Followed by what `marshal_dump` gave.
    MarshalDump = 0x32,
    /// Followed by the String that `_dump` gave.
    Dump = 0x33,
    /// Followed by a String, an Array or a Hash, which is then given the class.
    Subclass = 0x34,
    /// The class or module itself.
    Module = 0x35,
}

/// A text's tag is its kind's plus its encoding's.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[repr(u8)]
pub enum TextKind {
    String = 0x10,
    /// A String that is a Hash key. It and `Symbol` are names, numbered as they appear.
    Key = 0x14,
    Symbol = 0x18,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[repr(u8)]
pub enum Encoding {
    Binary = 0,
    Utf8 = 1,
    Ascii = 2,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Token<'a> {
    Nil,
    Boolean(bool),
    Integer(i64),
    /// As its IEEE 754 bits.
    Float(u64),
    Text {
        kind: TextKind,
        encoding: Encoding,
        bytes: &'a [u8],
    },
    /// Followed by this many values.
    Array(usize),
    /// Followed by this many keys, each with its value.
    Hash(usize),
    /// An earlier name, by its number.
    Name(usize),
    /// The very object that the token at this offset made.
    Link(usize),
    BigInteger {
        is_negative: bool,
        /// Least significant byte first.
        magnitude: &'a [u8],
    },
    /// Followed by its numerator and denominator.
    Rational,
    /// Followed by its two ends.
    Range {
        excludes_end: bool,
    },
    /// Followed by this many values.
    Set(usize),
    /// As `Hash` and `Set`, for ones that compare by identity.
    IdentityHash(usize),
    IdentitySet(usize),
    /// Followed by its zone's name or nil, then by any seconds more that are under a nanosecond, or nil.
    Time {
        seconds: i64,
        nanoseconds: u32,
        /// `None` for UTC.
        offset: Option<i32>,
    },
    /// Followed by a value, then by this many of its instance variables, each a Symbol and a value.
    Variables(usize),
    /// Followed by a Hash, then by its default.
    Default,
    /// Followed by an encoding's name, then by a binary String that is to have it.
    Encoded,
    /// `shape` is the number of an earlier one. Without it, a new one follows: the class's name, then an
    /// Array of Symbols.
    Instance {
        protocol: Protocol,
        shape: Option<usize>,
    },
}

impl Token<'_> {
    #[inline(always)]
    pub fn write(&self, out: &mut Buffer) {
        let (tag, number) = match *self {
            Token::Nil => return out.push(NIL),
            Token::Boolean(truth) => return out.push(if truth { TRUE } else { FALSE }),
            Token::Float(bits) => {
                out.push(FLOAT);
                return out.extend_from_slice(&bits.to_le_bytes());
            }
            Token::Text { kind, encoding, bytes } => {
                start_text(kind, encoding, bytes.len(), out);
                return out.extend_from_slice(bytes);
            }
            Token::Rational => return out.push(RATIONAL),
            Token::Range { excludes_end } => {
                return out.push(if excludes_end { EXCLUSIVE_RANGE } else { RANGE });
            }
            Token::Default => return out.push(DEFAULT),
            Token::Encoded => return out.push(ENCODED),
            Token::BigInteger { is_negative, magnitude } => {
                out.push(if is_negative { NEGATIVE_BIG_INTEGER } else { BIG_INTEGER });
                varint::write(magnitude.len() as u64, |byte| out.push(byte));
                return out.extend_from_slice(magnitude);
            }
            Token::Time { seconds, nanoseconds, offset } => {
                out.push(if offset.is_some() { OFFSET_TIME } else { UTC_TIME });
                let offset = offset.map(|offset| varint::zigzag(offset.into()));
                for number in
                    [varint::zigzag(seconds), nanoseconds.into()].into_iter().chain(offset)
                {
                    varint::write(number, |byte| out.push(byte));
                }
                return;
            }
            Token::Set(length) => (SET, length as u64),
            Token::IdentityHash(length) => (IDENTITY_HASH, length as u64),
            Token::IdentitySet(length) => (IDENTITY_SET, length as u64),
            Token::Variables(count) => (VARIABLES, count as u64),
            Token::Instance { protocol, shape } => {
                (protocol as u8, shape.map_or(0, |shape| shape as u64 + 1))
            }
            Token::Integer(integer) => (INTEGER, varint::zigzag(integer)),
            Token::Array(length) => (ARRAY, length as u64),
            Token::Hash(length) => (HASH, length as u64),
            Token::Name(index) => (NAME, index as u64),
            Token::Link(offset) => (LINK, offset as u64),
        };
        out.push(tag);
        varint::write(number, |byte| out.push(byte));
    }
}

/// Writes all of a [`Token::Text`] but its bytes.
#[inline(always)]
pub fn start_text(kind: TextKind, encoding: Encoding, length: usize, out: &mut Buffer) {
    out.push(kind as u8 | encoding as u8);
    varint::write(length as u64, |byte| out.push(byte));
}

/// A [`Token::Integer`], and how many of these bytes it takes.
#[inline(always)]
pub fn integer(integer: i64) -> ([u8; 11], usize) {
    let (mut bytes, mut length) = ([INTEGER; 11], 1);
    varint::write(varint::zigzag(integer), |byte| {
        bytes[length] = byte;
        length += 1;
    });
    (bytes, length)
}

/// The value of tokens that are one [`Token::Integer`].
#[inline(always)]
pub fn sole_integer(bytes: &[u8]) -> Option<i64> {
    let [INTEGER, rest @ ..] = bytes else { return None };
    varint::read(&mut &*rest).map(varint::unzigzag)
}

/// Marks the token that starts with `tag` as the target of a link.
pub fn mark_linked(tag: &mut u8) {
    *tag |= LINKED;
}

pub struct Reader<'a> {
    rest: &'a [u8],
    length: usize,
}

impl<'a> Reader<'a> {
    #[inline]
    pub fn new(bytes: &'a [u8]) -> Self {
        Self { rest: bytes, length: bytes.len() }
    }

    /// The next token's offset, if something links to it.
    #[inline]
    pub fn link_target(&self) -> Option<usize> {
        (self.rest.first()? & LINKED != 0).then_some(self.length - self.rest.len())
    }

    /// `None` at the end, or on bytes that are no token. No length it gives exceeds the input's.
    #[inline(always)]
    pub fn read(&mut self) -> Option<Token<'a>> {
        let tag = self.take(1)?[0] & !LINKED;
        Some(match tag {
            NIL => Token::Nil,
            FALSE | TRUE => Token::Boolean(tag == TRUE),
            INTEGER => Token::Integer(varint::unzigzag(varint::read(&mut self.rest)?)),
            FLOAT => Token::Float(u64::from_le_bytes(*self.take(8)?.first_chunk()?)),
            ARRAY => Token::Array(self.size()?),
            HASH => Token::Hash(self.size()?),
            NAME => Token::Name(self.size().filter(|&index| index < MAX_NAMES)?),
            LINK => Token::Link(self.size()?),
            0x10..=0x13 => self.text(TextKind::String, tag)?,
            0x14..=0x17 => self.text(TextKind::Key, tag)?,
            0x18..=0x1B => self.text(TextKind::Symbol, tag)?,
            BIG_INTEGER | NEGATIVE_BIG_INTEGER => {
                let length = self.size()?;
                Token::BigInteger { is_negative: tag != BIG_INTEGER, magnitude: self.take(length)? }
            }
            RATIONAL => Token::Rational,
            RANGE | EXCLUSIVE_RANGE => Token::Range { excludes_end: tag != RANGE },
            SET => Token::Set(self.size()?),
            IDENTITY_HASH => Token::IdentityHash(self.size()?),
            IDENTITY_SET => Token::IdentitySet(self.size()?),
            UTC_TIME | OFFSET_TIME => self.time(tag == OFFSET_TIME)?,
            VARIABLES => Token::Variables(self.size()?),
            DEFAULT => Token::Default,
            ENCODED => Token::Encoded,
            0x30..=0x35 => {
                use Protocol::{Dump, MarshalDump, Module, Object, Struct, Subclass};
                let protocol =
                    [Object, Struct, MarshalDump, Dump, Subclass, Module][usize::from(tag & 7)];
                Token::Instance { protocol, shape: self.size()?.checked_sub(1) }
            }
            _ => return None,
        })
    }

    pub fn is_at_end(&self) -> bool {
        self.rest.is_empty()
    }

    #[inline(always)]
    fn time(&mut self, has_offset: bool) -> Option<Token<'a>> {
        const DAY: i32 = 24 * 60 * 60;
        let seconds = varint::unzigzag(varint::read(&mut self.rest)?);
        let nanoseconds =
            u32::try_from(varint::read(&mut self.rest)?).ok().filter(|&n| n < 1_000_000_000)?;
        let mut offset = None;
        if has_offset {
            let number = i32::try_from(varint::unzigzag(varint::read(&mut self.rest)?)).ok()?;
            offset = Some(Some(number).filter(|number| (1 - DAY..DAY).contains(number))?);
        }
        Some(Token::Time { seconds, nanoseconds, offset })
    }

    #[inline(always)]
    fn size(&mut self) -> Option<usize> {
        usize::try_from(varint::read(&mut self.rest)?).ok().filter(|&size| size <= self.length)
    }

    #[inline(always)]
    fn take(&mut self, length: usize) -> Option<&'a [u8]> {
        let (bytes, rest) = self.rest.split_at_checked(length)?;
        self.rest = rest;
        Some(bytes)
    }

    #[inline(always)]
    fn text(&mut self, kind: TextKind, tag: u8) -> Option<Token<'a>> {
        let encoding =
            *[Encoding::Binary, Encoding::Utf8, Encoding::Ascii].get(usize::from(tag & 3))?;
        let length = self.size()?;
        Some(Token::Text { kind, encoding, bytes: self.take(length)? })
    }
}
