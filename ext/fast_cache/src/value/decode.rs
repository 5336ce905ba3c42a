//! Tokens to fresh Ruby objects. Any bytes give a value or an error.
//!
//! Every allocation can start a GC, so an object is only ever held on the stack or inside another.

mod instances;

use fast_cache_formats::tokens::{Encoding, MAX_NAMES, Reader, TextKind, Token};
use magnus::value::ReprValue;
use magnus::{Error, RArray, RHash, RString, Ruby, Value};

use self::instances::Shape;
use super::{Codec, MAX_DEPTH};
use crate::ruby::{self, UnfinishedHash, Variable};

/// Up to this size Ruby keeps a Hash as a flat list, which is fastest filled all at once.
const SMALL_HASH: usize = 8;

/// A level of a value can take three tokens that wrap it, and one of its own.
const MAX_NESTING: usize = 4 * (MAX_DEPTH + 2);

/// `FREEZE` is for plain data alone. `serial` is that of a large record, whose first String may then
/// share its bytes with other readers'.
#[inline(always)]
pub fn decode<const FREEZE: bool>(
    vm: &Ruby,
    bytes: &[u8],
    codec: &Codec,
    serial: Option<u64>,
) -> Result<Value, Error> {
    let mut reader = Reader::new(bytes);
    let value = match reader.read() {
        Some(Token::Text { kind: TextKind::String, encoding, bytes }) if !FREEZE => {
            Some(codec.string(vm, bytes, encoding, serial).as_value())
        }
        Some(Token::Text { kind: TextKind::Symbol, encoding, bytes }) => {
            codec.names.get(vm, TextKind::Symbol, bytes, encoding)
        }
        Some(Token::Integer(integer)) => Some(ruby::integer(vm, integer)),
        Some(Token::Nil) => Some(ruby::nil(vm)),
        Some(Token::Boolean(truth)) => Some(vm.into_value(truth)),
        _ => return decode_graph::<FREEZE>(vm, bytes, codec, serial),
    };
    value.filter(|_| reader.is_at_end()).ok_or_else(malformed)
}

#[cold]
fn malformed() -> Error {
    Error::new(
        ruby::vm().exception_arg_error(),
        "a cached value is damaged, or its class has changed shape",
    )
}

#[inline(never)]
fn decode_graph<const FREEZE: bool>(
    vm: &Ruby,
    bytes: &[u8],
    codec: &Codec,
    serial: Option<u64>,
) -> Result<Value, Error> {
    let mut decoder = Decoder::<FREEZE> {
        vm,
        reader: Reader::new(bytes),
        codec,
        serial,
        unclaimed: bytes.len(),
        nesting: 0,
        names: [ruby::nil(vm); MAX_NAMES],
        name_count: 0,
        kept: None,
        links: Vec::new(),
        shapes: Vec::new(),
        variables: Vec::new(),
        zone: None,
        error: None,
    };
    let value = decoder.value().filter(|_| decoder.reader.is_at_end());
    value.ok_or_else(|| decoder.error.take().unwrap_or_else(malformed))
}

/// Its methods give `None` on failure, with `error` set unless the bytes are at fault.
struct Decoder<'a, const FREEZE: bool> {
    vm: &'a Ruby,
    reader: Reader<'a>,
    codec: &'a Codec,
    serial: Option<u64>,
    /// Each member takes a byte at least, so containers may claim no more than this in all.
    unclaimed: usize,
    nesting: usize,
    names: [Value; MAX_NAMES],
    name_count: usize,
    /// The objects that links and shapes refer to.
    kept: Option<RArray>,
    /// The offset of each linked token, in order, and its object's place in `kept`.
    links: Vec<(usize, usize)>,
    shapes: Vec<Shape>,
    /// Those of all shapes.
    variables: Vec<Variable>,
    /// The offset and zone of the last Time that had one, and what makes Times like it.
    zone: Option<(i32, Value, Value)>,
    error: Option<Error>,
}

impl<'a, const FREEZE: bool> Decoder<'a, FREEZE> {
    #[inline(always)]
    fn value(&mut self) -> Option<Value> {
        let offset = self.reader.link_target();
        let value = match self.reader.read()? {
            Token::Nil => return Some(ruby::nil(self.vm)),
            Token::Boolean(truth) => return Some(self.vm.into_value(truth)),
            Token::Integer(integer) => return Some(ruby::integer(self.vm, integer)),
            Token::Name(number) => return self.names[..self.name_count].get(number).copied(),
            Token::Link(offset) => return self.follow(offset),
            Token::Float(bits) => {
                return self
                    .remember(offset, self.vm.float_from_f64(f64::from_bits(bits)).as_value());
            }
            Token::Text { kind: TextKind::String, encoding, bytes } => {
                self.remember(offset, ruby::new_string(self.vm, bytes, encoding).as_value())?
            }
            Token::Text { kind, encoding, bytes } => return self.name(kind, bytes, encoding),
            Token::Array(length) => self.nested(|this| this.array(offset, length))?,
            Token::Hash(length) => self.nested(|this| this.hash(offset, length))?,
            token => self.nested(|this| this.uncommon(offset, token))?,
        };
        if FREEZE {
            value.freeze();
        }
        Some(value)
    }

    /// As [`Self::value`], where speed matters less than the size of the code.
    #[inline(never)]
    fn part(&mut self) -> Option<Value> {
        self.value()
    }

    #[inline(always)]
    fn nested(&mut self, decode: impl FnOnce(&mut Self) -> Option<Value>) -> Option<Value> {
        self.nesting += 1;
        let value = (self.nesting <= MAX_NESTING).then(|| decode(self))?;
        self.nesting -= 1;
        value
    }

    #[inline(always)]
    fn claim(&mut self, members: usize) -> Option<()> {
        self.unclaimed = self.unclaimed.checked_sub(members)?;
        Some(())
    }

    #[inline(never)]
    fn array(&mut self, offset: Option<usize>, length: usize) -> Option<Value> {
        self.claim(length)?;
        let array = self.vm.ary_new_capa(length);
        self.remember(offset, array.as_value())?;
        for _ in 0..length {
            let member = self.value()?;
            // In a cycle, a member's own code can reach the Array.
            (!array.is_frozen()).then(|| ruby::push(array, member))?;
        }
        Some(array.as_value())
    }

    #[inline(never)]
    fn hash(&mut self, offset: Option<usize>, mut length: usize) -> Option<Value> {
        self.claim(2 * length)?;
        let vm = self.vm;
        if length > SMALL_HASH && offset.is_none() {
            let mut hash = UnfinishedHash::new(vm, length);
            for _ in 0..length {
                let inserted = hash.insert(self.part()?, self.part()?);
                self.or_fail(inserted)?;
            }
            return Some(hash.finish().as_value());
        }
        let hash = if length > SMALL_HASH { vm.hash_new_capa(length) } else { vm.hash_new() };
        self.remember(offset, hash.as_value())?;
        if offset.is_none() {
            length = self.fill_at_once(hash, length)?;
        }
        for _ in 0..length {
            let (key, value) = (self.part()?, self.part()?);
            self.or_fail(hash.aset(key, value))?;
        }
        Some(hash.as_value())
    }

    /// Stops after a key that Ruby may have to copy. Returns how many pairs are left.
    #[inline(always)]
    fn fill_at_once(&mut self, hash: RHash, length: usize) -> Option<usize> {
        let mut pairs = [ruby::nil(self.vm); 2 * SMALL_HASH];
        for index in 0..length {
            let (key, value) = (self.value()?, self.value()?);
            if !key.is_frozen() {
                self.or_fail(
                    ruby::insert_pairs(hash, &pairs[..2 * index])
                        .and_then(|()| hash.aset(key, value)),
                )?;
                return Some(length - index - 1);
            }
            (pairs[2 * index], pairs[2 * index + 1]) = (key, value);
        }
        self.or_fail(ruby::insert_pairs(hash, &pairs[..2 * length]))?;
        Some(0)
    }

    /// A new String, Array or Hash, which a token before it is to change.
    fn wrapped(&mut self) -> Option<Value> {
        let offset = self.reader.link_target();
        match self.reader.read()? {
            Token::Text { kind: TextKind::String, encoding, bytes } => {
                let serial = self.serial.take().map(|serial| !serial);
                self.remember(
                    offset,
                    self.codec.string(self.vm, bytes, encoding, serial).as_value(),
                )
            }
            Token::Array(length) => self.nested(|this| this.array(offset, length)),
            Token::Hash(length) => self.nested(|this| this.hash(offset, length)),
            token @ (Token::Default
            | Token::Encoded
            | Token::IdentityHash(_)
            | Token::Instance { .. }) => self.nested(|this| this.uncommon(offset, token)),
            _ => None,
        }
    }

    fn text(&mut self) -> Option<RString> {
        self.part().and_then(RString::from_value)
    }

    #[inline(never)]
    fn name(&mut self, kind: TextKind, bytes: &[u8], encoding: Encoding) -> Option<Value> {
        let name = self.codec.names.get(self.vm, kind, bytes, encoding)?;
        if let Some(slot) = self.names.get_mut(self.name_count) {
            *slot = name;
            self.name_count += 1;
        }
        Some(name)
    }

    #[inline(always)]
    fn remember(&mut self, offset: Option<usize>, value: Value) -> Option<Value> {
        offset.map_or(Some(value), |offset| self.link(offset, value))
    }

    #[cold]
    fn link(&mut self, offset: usize, value: Value) -> Option<Value> {
        let reserved = self.links.try_reserve(1).map_err(ruby::no_memory);
        self.or_fail(reserved)?;
        // An object that is made from its parts comes after them.
        let (at, place) =
            (self.links.partition_point(|&(earlier, _)| earlier < offset), self.keep(value));
        self.links.insert(at, (offset, place));
        Some(value)
    }

    fn follow(&self, offset: usize) -> Option<Value> {
        let at = self.links.binary_search_by_key(&offset, |&(offset, _)| offset).ok()?;
        Some(ruby::element(self.kept?, self.links[at].1))
    }

    /// Returns its place.
    fn keep(&mut self, value: Value) -> usize {
        let kept = *self.kept.get_or_insert_with(|| self.vm.ary_new());
        ruby::push(kept, value);
        ruby::length(kept) - 1
    }

    #[inline(always)]
    fn or_fail<T>(&mut self, result: Result<T, Error>) -> Option<T> {
        result.map_err(|error| self.error = Some(error)).ok()
    }
}
