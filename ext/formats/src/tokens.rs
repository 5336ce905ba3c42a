//! The native value encoding: a value is its tokens in depth-first order.
//!
//! A token is a tag byte, a number, and for text an encoding index and the bytes. The tag's top
//! bit says that a later [`Token::Link`] refers to this token.

use crate::varint;

/// How many names a value can repeat by index.
pub const MAX_NAMES: usize = 64;

const LINKED: u8 = 0x80;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[repr(u8)]
pub enum TextKind {
    String = 0,
    /// A String that is a Hash key. It and `Symbol` are names, numbered as they appear.
    Key = 1,
    Symbol = 2,
}

const IMMEDIATE: u8 = 3;
const FLOAT: u8 = 4;
const ARRAY: u8 = 5;
const HASH: u8 = 6;
const NAME: u8 = 7;
const LINK: u8 = 8;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Token<'a> {
    /// A Ruby value that is not a pointer, as its own bits.
    Immediate(u64),
    /// The bits of a Float that is no immediate.
    Float(u64),
    Text {
        kind: TextKind,
        encoding: u32,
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
}

impl Token<'_> {
    #[inline(always)]
    pub fn write(&self, out: &mut Vec<u8>) {
        let (tag, number) = match *self {
            Token::Immediate(bits) => (IMMEDIATE, bits),
            Token::Float(bits) => (FLOAT, bits),
            Token::Text { kind, bytes, .. } => (kind as u8, bytes.len() as u64),
            Token::Array(length) => (ARRAY, length as u64),
            Token::Hash(length) => (HASH, length as u64),
            Token::Name(index) => (NAME, index as u64),
            Token::Link(offset) => (LINK, offset as u64),
        };
        out.push(tag);
        varint::write(out, number);
        if let Token::Text { encoding, bytes, .. } = *self {
            varint::write(out, encoding.into());
            out.extend_from_slice(bytes);
        }
    }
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
        let (tag, rest) = self.rest.split_first()?;
        self.rest = rest;
        let number = varint::read(&mut self.rest)?;
        let size = usize::try_from(number).ok().filter(|&size| size <= self.length);
        Some(match tag & !LINKED {
            0 => self.text(TextKind::String, size?)?,
            1 => self.text(TextKind::Key, size?)?,
            2 => self.text(TextKind::Symbol, size?)?,
            IMMEDIATE => Token::Immediate(number),
            FLOAT => Token::Float(number),
            ARRAY => Token::Array(size?),
            HASH => Token::Hash(size?),
            NAME => Token::Name(size.filter(|&index| index < MAX_NAMES)?),
            LINK => Token::Link(size?),
            _ => return None,
        })
    }

    #[inline(always)]
    fn text(&mut self, kind: TextKind, length: usize) -> Option<Token<'a>> {
        let encoding = u32::try_from(varint::read(&mut self.rest)?).ok()?;
        let (bytes, rest) = self.rest.split_at_checked(length)?;
        self.rest = rest;
        Some(Token::Text { kind, encoding, bytes })
    }
}
