//! Tokens to fresh Ruby objects. No Ruby code runs, but every allocation can start a GC, so an
//! object is only ever held on the stack or inside another Ruby object.

use fast_cache_formats::tokens::{MAX_NAMES, Reader, TextKind, Token};
use magnus::value::ReprValue;
use magnus::{RArray, Value};

use super::names::Names;
use crate::ruby;

/// Up to this size Ruby keeps a Hash as a flat list, which is fastest filled all at once.
const SMALL_HASH: usize = 8;

/// `None` only for bytes that `encode` did not write.
#[inline(always)]
pub fn decode<const FREEZE: bool>(bytes: &[u8], known: &Names) -> Option<Value> {
    match Reader::new(bytes).read()? {
        Token::Integer(integer) => Some(ruby::integer(integer)),
        Token::Nil => Some(ruby::nil()),
        Token::Boolean(truth) => Some(ruby::vm().into_value(truth)),
        Token::Text { kind: TextKind::Symbol, encoding, bytes } => {
            known.get(TextKind::Symbol, bytes, encoding)
        }
        Token::Text { kind: TextKind::String, encoding, bytes } if !FREEZE => {
            Some(ruby::new_string(bytes, encoding).as_value())
        }
        _ => decode_graph::<FREEZE>(bytes, known),
    }
}

#[inline(never)]
fn decode_graph<const FREEZE: bool>(bytes: &[u8], known: &Names) -> Option<Value> {
    let mut decoder = Decoder::<FREEZE> {
        reader: Reader::new(bytes),
        names: [ruby::nil(); MAX_NAMES],
        name_count: 0,
        known,
        linked: None,
        linked_offsets: Vec::new(),
    };
    decoder.value()
}

struct Decoder<'a, const FREEZE: bool> {
    reader: Reader<'a>,
    names: [Value; MAX_NAMES],
    name_count: usize,
    known: &'a Names,
    /// The objects that links refer to, and their tokens' offsets, in the same order.
    linked: Option<RArray>,
    linked_offsets: Vec<usize>,
}

impl<const FREEZE: bool> Decoder<'_, FREEZE> {
    #[inline(always)]
    fn value(&mut self) -> Option<Value> {
        let offset = self.reader.link_target();
        let value = match self.reader.read()? {
            Token::Nil => return Some(ruby::nil()),
            Token::Boolean(truth) => return Some(ruby::vm().into_value(truth)),
            Token::Integer(integer) => return Some(ruby::integer(integer)),
            Token::Name(number) => return Some(self.names[number]),
            Token::Link(offset) => return self.follow(offset),
            Token::Float(bits) => {
                return Some(ruby::vm().float_from_f64(f64::from_bits(bits)).as_value());
            }
            Token::Text { kind, encoding, bytes } => match kind {
                TextKind::String => {
                    self.remember(offset, ruby::new_string(bytes, encoding).as_value())
                }
                _ => return Some(self.name(self.known.get(kind, bytes, encoding)?)),
            },
            Token::Array(length) => self.array(offset, length)?,
            Token::Hash(length) => self.hash(offset, length)?,
        };
        if FREEZE {
            value.freeze();
        }
        Some(value)
    }

    #[inline(never)]
    fn array(&mut self, offset: Option<usize>, length: usize) -> Option<Value> {
        let array = ruby::vm().ary_new_capa(length);
        self.remember(offset, array.as_value());
        for _ in 0..length {
            ruby::push(array, self.value()?);
        }
        Some(array.as_value())
    }

    #[inline(never)]
    fn hash(&mut self, offset: Option<usize>, length: usize) -> Option<Value> {
        let vm = ruby::vm();
        let hash = if length > SMALL_HASH { vm.hash_new_capa(length) } else { vm.hash_new() };
        self.remember(offset, hash.as_value());
        if length > SMALL_HASH {
            for _ in 0..length {
                ruby::insert(hash, self.value()?, self.value()?).ok()?;
            }
        } else {
            let mut pairs = [ruby::nil(); 2 * SMALL_HASH];
            for slot in &mut pairs[..2 * length] {
                *slot = self.value()?;
            }
            ruby::insert_pairs(hash, &pairs[..2 * length]).ok()?;
        }
        Some(hash.as_value())
    }

    fn name(&mut self, name: Value) -> Value {
        if let Some(slot) = self.names.get_mut(self.name_count) {
            *slot = name;
            self.name_count += 1;
        }
        name
    }

    #[inline(always)]
    fn remember(&mut self, offset: Option<usize>, value: Value) -> Value {
        if let Some(offset) = offset {
            ruby::push(*self.linked.get_or_insert_with(|| ruby::vm().ary_new()), value);
            self.linked_offsets.push(offset);
        }
        value
    }

    fn follow(&self, offset: usize) -> Option<Value> {
        Some(ruby::element(self.linked?, self.linked_offsets.binary_search(&offset).ok()?))
    }
}
