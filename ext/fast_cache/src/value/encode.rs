//! Plain data to tokens. Decoding them gives what a Marshal round trip would.

use std::collections::hash_map::Entry;

use fast_cache_formats::buffer::Buffer;
use fast_cache_formats::tokens::{self, MAX_NAMES, TextKind, Token};
use foldhash::{HashMap, HashMapExt};
use magnus::r_hash::ForEach;
use magnus::value::{Qtrue, ReprValue};
use magnus::{Error, Fixnum, RArray, RHash, RString, Value};

use super::{EXPECTED_OBJECTS, MAX_DEPTH, Objects};
use crate::ruby::{self, Kind};

/// Appends the tokens for `value`. Returns false, having appended nothing, if it needs Marshal.
#[inline]
pub fn encode(value: Value, out: &mut Buffer, objects: Objects) -> Result<bool, Error> {
    Ok(match ruby::kind(value) {
        Kind::Immediate => {
            immediate(value, out).is_some() || {
                ruby::symbol_name(value)
                    .is_some_and(|name| text(TextKind::Symbol, name, out).is_ok())
            }
        }
        Kind::String(string) if !ruby::has_instance_variables(value) => {
            text(TextKind::String, string, out).is_ok()
        }
        Kind::Other => false,
        _ => encode_graph(value, out, objects)?,
    })
}

/// If `value` is one plain String, writes all of its token but its bytes.
pub fn start_plain_string(value: Value, out: &mut Buffer) -> Option<RString> {
    let Kind::String(string) = ruby::kind(value) else { return None };
    let encoding = ruby::encoding(string).filter(|_| !ruby::has_instance_variables(value))?;
    tokens::start_text(TextKind::String, encoding, ruby::byte_length(string), out);
    Some(string)
}

/// `None` for a Symbol.
#[inline(always)]
fn immediate(value: Value, out: &mut Buffer) -> Option<()> {
    let token = match Fixnum::from_value(value) {
        Some(integer) => Token::Integer(integer.to_i64()),
        None if value.is_nil() => Token::Nil,
        None if !value.to_bool() || Qtrue::from_value(value).is_some() => {
            Token::Boolean(value.to_bool())
        }
        None => Token::Float(ruby::float(value)?.to_bits()),
    };
    token.write(out);
    Some(())
}

fn encode_graph(value: Value, out: &mut Buffer, objects: Objects) -> Result<bool, Error> {
    let start = out.len();
    let mut encoder = Encoder {
        out,
        start,
        objects,
        seen: HashMap::with_capacity(EXPECTED_OBJECTS),
        names: HashMap::with_capacity(MAX_NAMES / 4),
        compactions: None,
    };
    let outcome = encoder.value(value, 0).and_then(|()| encoder.check_addresses());
    if outcome.is_err() {
        out.truncate(start);
    }
    match outcome {
        Ok(()) => Ok(true),
        Err(NotEncoded::NeedsMarshal) => Ok(false),
        Err(NotEncoded::Raised(error)) => Err(error),
    }
}

#[inline(always)]
fn text(kind: TextKind, string: RString, out: &mut Buffer) -> Result<(), NotEncoded> {
    tokens::start_text(
        kind,
        ruby::encoding(string).ok_or(NotEncoded::NeedsMarshal)?,
        ruby::byte_length(string),
        out,
    );
    ruby::append(out, string);
    Ok(())
}

enum NotEncoded {
    NeedsMarshal,
    Raised(Error),
}

impl From<Error> for NotEncoded {
    fn from(error: Error) -> Self {
        Self::Raised(error)
    }
}

struct Encoder<'a> {
    out: &'a mut Buffer,
    start: usize,
    objects: Objects,
    /// The offset of each object's token, by its address.
    seen: HashMap<usize, usize>,
    /// The number of each name, by its address.
    names: HashMap<usize, usize>,
    /// Ruby's count of heap compactions, from before the first call into Ruby.
    compactions: Option<usize>,
}

impl Encoder<'_> {
    fn value(&mut self, value: Value, depth: usize) -> Result<(), NotEncoded> {
        match ruby::kind(value) {
            Kind::Immediate => self.immediate(value)?,
            Kind::Float => {
                Token::Float(ruby::float(value).ok_or(NotEncoded::NeedsMarshal)?.to_bits())
                    .write(self.out)
            }
            Kind::Symbol => self.symbol(value)?,
            Kind::Other => return Err(NotEncoded::NeedsMarshal),
            _ if depth > MAX_DEPTH || ruby::has_instance_variables(value) => {
                return Err(NotEncoded::NeedsMarshal);
            }
            _ if self.link(value) => {}
            Kind::String(string) => text(TextKind::String, string, self.out)?,
            Kind::Array(array) => self.array(array, depth + 1)?,
            Kind::Hash(hash) => self.hash(hash, depth + 1)?,
        }
        Ok(())
    }

    /// Writes a link if `value` was met before.
    fn link(&mut self, value: Value) -> bool {
        match self.seen.entry(ruby::address(value)) {
            Entry::Occupied(first) => {
                self.out.get_mut(self.start + first.get()).map(tokens::mark_linked);
                Token::Link(*first.get()).write(self.out);
                true
            }
            Entry::Vacant(vacancy) => {
                vacancy.insert(self.out.len() - self.start);
                false
            }
        }
    }

    fn array(&mut self, array: RArray, depth: usize) -> Result<(), NotEncoded> {
        let length = ruby::length(array);
        Token::Array(length).write(self.out);
        (0..length).try_for_each(|index| self.value(ruby::element(array, index), depth))
    }

    fn hash(&mut self, hash: RHash, depth: usize) -> Result<(), NotEncoded> {
        if self.compactions.is_none() {
            self.compactions = Some(compactions()?);
        }
        if !self.objects.is_plain_hash(hash)? {
            return Err(NotEncoded::NeedsMarshal);
        }
        let (length, mut written, mut outcome) = (hash.len(), 0, Ok(()));
        Token::Hash(length).write(self.out);
        hash.foreach(|key: Value, value: Value| {
            written += 1;
            outcome = self.key(key).and_then(|()| self.value(value, depth));
            Ok(if outcome.is_ok() { ForEach::Continue } else { ForEach::Stop })
        })?;
        outcome?;
        // Another thread may have changed the Hash during a call into Ruby.
        if written == length { Ok(()) } else { Err(NotEncoded::NeedsMarshal) }
    }

    fn key(&mut self, key: Value) -> Result<(), NotEncoded> {
        match ruby::kind(key) {
            Kind::Immediate => self.immediate(key)?,
            Kind::Symbol => self.symbol(key)?,
            Kind::String(string) if !ruby::has_instance_variables(key) => {
                self.name(TextKind::Key, string.as_value(), string)?
            }
            _ => return Err(NotEncoded::NeedsMarshal),
        }
        Ok(())
    }

    fn immediate(&mut self, value: Value) -> Result<(), NotEncoded> {
        immediate(value, self.out).map_or_else(|| self.symbol(value), Ok)
    }

    fn symbol(&mut self, symbol: Value) -> Result<(), NotEncoded> {
        self.name(
            TextKind::Symbol,
            symbol,
            ruby::symbol_name(symbol).ok_or(NotEncoded::NeedsMarshal)?,
        )
    }

    fn name(&mut self, kind: TextKind, name: Value, string: RString) -> Result<(), NotEncoded> {
        if let Some(&number) = self.names.get(&ruby::address(name)) {
            Token::Name(number).write(self.out);
            return Ok(());
        }
        if self.names.len() < MAX_NAMES {
            self.names.insert(ruby::address(name), self.names.len());
        }
        text(kind, string, self.out)
    }

    /// Addresses identify objects only while the heap is not compacted.
    fn check_addresses(&self) -> Result<(), NotEncoded> {
        match self.compactions {
            Some(before) if before != compactions()? => Err(NotEncoded::NeedsMarshal),
            _ => Ok(()),
        }
    }
}

fn compactions() -> Result<usize, Error> {
    static COMPACT_COUNT: magnus::value::LazyId = magnus::value::LazyId::new("compact_count");
    ruby::vm().gc_stat(*COMPACT_COUNT)
}
