//! Values to tokens. Decoding them gives what a Marshal round trip would.
//!
//! Plain data is walked without calling Ruby, so no other thread runs meanwhile. Each container's
//! members are also listed before the first is written, so a later change cannot tear it.

mod hashes;
mod instances;

use std::collections::hash_map::Entry;
use std::ops::Range;

use fast_cache_formats::buffer::{Buffer, OutOfMemory};
use fast_cache_formats::tokens::{self, Encoding, MAX_NAMES, TextKind, Token};
use foldhash::HashMap;
use magnus::encoding::{EncodingCapable, RbEncoding};
use magnus::value::{Opaque, Qtrue, ReprValue};
use magnus::{Error, Fixnum, RArray, RString, Value};

use self::hashes::Hashes;
use self::instances::Classes;
use super::{MAX_DEPTH, Objects};
use crate::ruby::{self, Kind, Pins};

/// Room for this many objects spares a typical document the regrowth of a table.
const EXPECTED_OBJECTS: usize = 112;

/// Each finds the defaults of more Hashes. A second is rarely needed.
const MAX_WALKS: usize = 4;

#[derive(Clone, Copy, PartialEq)]
pub enum Encoded {
    /// Decoding it needs no class of the application's.
    Plain,
    WithClasses,
    /// What was appended is of no use.
    NeedsMarshal,
}

/// Appends the tokens for `value`.
#[inline(always)]
pub fn encode(value: Value, out: &mut Buffer, objects: Objects) -> Result<Encoded, Error> {
    if let Some(string) = start_plain_string(value, out) {
        ruby::append(out, string);
    } else if let Some(token) = scalar(value) {
        token.write(out);
    } else if ruby::symbol_name(value).and_then(|name| text(TextKind::Symbol, name, out)).is_none()
    {
        return encode_graph(value, out, objects);
    }
    Ok(Encoded::Plain)
}

/// If `value` is one plain String, writes all of its token but its bytes.
#[inline(always)]
pub fn start_plain_string(value: Value, out: &mut Buffer) -> Option<RString> {
    let Kind::String(string) = ruby::kind(value) else { return None };
    let encoding = ruby::encoding(string).filter(|_| !ruby::has_instance_variables(value))?;
    tokens::start_text(TextKind::String, encoding, ruby::byte_length(string), out);
    Some(string)
}

/// The token of an immediate that is no Symbol.
#[inline(always)]
fn scalar(value: Value) -> Option<Token<'static>> {
    Some(match Fixnum::from_value(value) {
        Some(integer) => Token::Integer(integer.to_i64()),
        None if value.is_nil() => Token::Nil,
        None if !value.to_bool() || Qtrue::from_value(value).is_some() => {
            Token::Boolean(value.to_bool())
        }
        None if ruby::is_immediate(value) => Token::Float(ruby::float(value)?.to_bits()),
        None => return None,
    })
}

/// `None`, with nothing written, for an encoding that has no tag.
#[inline(always)]
fn text(kind: TextKind, string: RString, out: &mut Buffer) -> Option<()> {
    tokens::start_text(kind, ruby::encoding(string)?, ruby::byte_length(string), out);
    ruby::append(out, string);
    Some(())
}

#[inline(never)]
fn encode_graph(value: Value, out: &mut Buffer, objects: Objects) -> Result<Encoded, Error> {
    let mut encoder = Encoder {
        start: out.len(),
        out,
        objects,
        pins: Pins::new(),
        seen: HashMap::default(),
        names: HashMap::default(),
        hashes: Hashes::default(),
        classes: Classes::default(),
        error: None,
    };
    for _ in 0..MAX_WALKS {
        match encoder.walk(value) {
            Ok(()) if encoder.classes.are_needed() => return Ok(Encoded::WithClasses),
            Ok(()) => return Ok(Encoded::Plain),
            Err(Halt::Again) => {}
            Err(Halt::NeedsMarshal) => break,
            Err(Halt::Failed) => {
                return Err(encoder.error.take().unwrap_or_else(|| ruby::no_memory(OutOfMemory)));
            }
        }
    }
    Ok(Encoded::NeedsMarshal)
}

/// Why a walk ended early.
#[derive(Clone, Copy)]
enum Halt {
    /// It has learnt something that changes what it wrote, and has had no other effect.
    Again,
    /// Marshal also raises its own error for what cannot be dumped.
    NeedsMarshal,
    /// With the encoder's error, or else for want of memory.
    Failed,
}

impl<E: Into<OutOfMemory>> From<E> for Halt {
    fn from(_: E) -> Self {
        Self::Failed
    }
}

type Step<T = ()> = Result<T, Halt>;

/// In place of an offset, for an object that cannot be linked to until its parts are written.
const UNFINISHED: usize = usize::MAX;

struct Encoder<'a> {
    out: &'a mut Buffer,
    start: usize,
    objects: Objects,
    /// Every object met, which makes the addresses below safe to compare.
    pins: Pins,
    /// The offset of each object's token, by its address.
    seen: HashMap<usize, usize>,
    /// The number of each name, by its address.
    names: HashMap<usize, usize>,
    hashes: Hashes,
    classes: Classes,
    error: Option<Error>,
}

impl Encoder<'_> {
    fn walk(&mut self, value: Value) -> Step {
        self.out.truncate(self.start);
        self.seen.clear();
        self.names.clear();
        self.classes = Classes::default();
        if matches!(ruby::kind(value), Kind::Array(_) | Kind::Hash(_)) {
            self.seen.try_reserve(EXPECTED_OBJECTS)?;
            self.names.try_reserve(MAX_NAMES / 4)?;
        }
        self.pins.push(value)?;
        self.value(value, 0)?;
        self.check_hashes()
    }

    /// `value` must be pinned.
    #[inline(always)]
    fn value(&mut self, value: Value, depth: usize) -> Step {
        match scalar(value) {
            Some(token) => token.write(self.out),
            None if ruby::is_symbol(value) => self.symbol(value)?,
            None => self.object(value, depth + 1)?,
        }
        Ok(())
    }

    fn object(&mut self, value: Value, depth: usize) -> Step {
        self.seen.try_reserve(1)?;
        match self.seen.entry(ruby::address(value)) {
            Entry::Occupied(first) if *first.get() == UNFINISHED => return Err(Halt::NeedsMarshal),
            Entry::Occupied(first) => {
                self.out.get_mut(self.start + first.get()).map(tokens::mark_linked);
                Token::Link(*first.get()).write(self.out);
                return Ok(());
            }
            Entry::Vacant(_) if depth > MAX_DEPTH => return Err(Halt::NeedsMarshal),
            Entry::Vacant(vacancy) => vacancy.insert(self.out.len() - self.start),
        };
        match ruby::kind(value) {
            Kind::Float => Token::Float(ruby::float(value).ok_or(Halt::NeedsMarshal)?.to_bits())
                .write(self.out),
            Kind::Other => self.instance(value, depth)?,
            _ if ruby::has_instance_variables(value) => self.built_in(value, None, depth)?,
            Kind::String(string) => self.string(string)?,
            Kind::Array(array) => self.array(array, depth)?,
            Kind::Hash(hash) => self.hash(hash, depth)?,
            Kind::Immediate | Kind::Symbol => return Err(Halt::NeedsMarshal),
        }
        Ok(())
    }

    /// Says that links to `value` are to lead to the next token, after some that only wrap it.
    fn starts_here(&mut self, value: impl ReprValue) {
        self.set_offset(value, self.out.len() - self.start);
    }

    fn set_offset(&mut self, value: impl ReprValue, offset: usize) {
        self.seen.get_mut(&ruby::address(value)).into_iter().for_each(|known| *known = offset);
    }

    #[inline(always)]
    fn string(&mut self, string: RString) -> Step {
        text(TextKind::String, string, self.out).map_or_else(|| self.encoded_string(string), Ok)
    }

    #[cold]
    fn encoded_string(&mut self, string: RString) -> Step {
        let encoding = RbEncoding::from(string.enc_get());
        Token::Encoded.write(self.out);
        Token::Text {
            kind: TextKind::String,
            encoding: Encoding::Ascii,
            bytes: encoding.name().as_bytes(),
        }
        .write(self.out);
        self.starts_here(string);
        tokens::start_text(TextKind::String, Encoding::Binary, ruby::byte_length(string), self.out);
        ruby::append(self.out, string);
        Ok(())
    }

    fn array(&mut self, array: RArray, depth: usize) -> Step {
        let members = self.list_elements(array)?;
        Token::Array(members.len()).write(self.out);
        self.values(members, depth)
    }

    /// Pins what `fill` gives, and returns where it is.
    #[inline(always)]
    fn list(&self, count: usize, fill: impl FnOnce(&mut Vec<Opaque<Value>>)) -> Step<Range<usize>> {
        let first = self.pins.len();
        self.pins.extend(count, fill)?;
        Ok(first..self.pins.len())
    }

    #[inline(always)]
    fn list_elements(&self, array: RArray) -> Step<Range<usize>> {
        self.list(ruby::length(array), |list| list.extend(ruby::elements(array).map(Opaque::from)))
    }

    #[inline(always)]
    fn values(&mut self, mut listed: Range<usize>, depth: usize) -> Step {
        listed.try_for_each(|index| self.value(self.pins.get(index), depth))
    }

    /// For a value that Ruby has just made.
    fn new_value(&mut self, value: Value, depth: usize) -> Step {
        self.pins.push(value)?;
        self.value(value, depth)
    }

    #[inline(always)]
    fn symbol(&mut self, symbol: Value) -> Step {
        self.name(TextKind::Symbol, symbol, || ruby::symbol_name(symbol))
    }

    #[inline(always)]
    fn name(
        &mut self,
        kind: TextKind,
        name: Value,
        string: impl FnOnce() -> Option<RString>,
    ) -> Step {
        if let Some(&number) = self.names.get(&ruby::address(name)) {
            Token::Name(number).write(self.out);
            return Ok(());
        }
        if self.names.len() < MAX_NAMES {
            self.names.insert(ruby::address(name), self.names.len());
        }
        string().and_then(|string| text(kind, string, self.out)).ok_or(Halt::NeedsMarshal)
    }

    fn or_fail<T>(&mut self, result: Result<T, Error>) -> Step<T> {
        result.map_err(|error| {
            self.error = Some(error);
            Halt::Failed
        })
    }

    /// Every call into Ruby but the question about Hashes goes through here.
    fn ask_ruby<T>(&mut self, ask: impl FnOnce(Objects) -> Result<T, Error>) -> Step<T> {
        self.give_up_atomicity()?;
        self.or_fail(ask(self.objects))
    }
}
