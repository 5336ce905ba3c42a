//! Plain data to tokens. Decoding them gives what a Marshal round trip would.

use std::collections::hash_map::Entry;

use fast_cache_formats::tokens::{self, MAX_NAMES, TextKind, Token};
use foldhash::{HashMap, HashMapExt};
use magnus::r_hash::ForEach;
use magnus::value::ReprValue;
use magnus::{Error, RArray, RHash, RString, Value};

use super::{EXPECTED_OBJECTS, MAX_DEPTH, Objects};
use crate::raw::{self, Kind};

/// Appends the tokens for `value`. Returns false, having appended nothing, if it needs Marshal.
#[inline]
pub fn encode(value: Value, out: &mut Vec<u8>, objects: Objects) -> Result<bool, Error> {
    match raw::kind(value) {
        Kind::Immediate => Token::Immediate(raw::bits(value)).write(out),
        Kind::String(string) if !raw::has_instance_variables(value) => {
            text(TextKind::String, string, out)
        }
        Kind::Other => return Ok(false),
        _ => return encode_graph(value, out, objects),
    }
    Ok(true)
}

fn encode_graph(value: Value, out: &mut Vec<u8>, objects: Objects) -> Result<bool, Error> {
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
        Err(Stop::NeedsMarshal) => Ok(false),
        Err(Stop::Raised(error)) => Err(error),
    }
}

#[inline(always)]
fn text(kind: TextKind, string: RString, out: &mut Vec<u8>) {
    let encoding = raw::encoding(string);
    raw::with_bytes(string, |bytes| Token::Text { kind, encoding, bytes }.write(out));
}

enum Stop {
    NeedsMarshal,
    Raised(Error),
}

impl From<Error> for Stop {
    fn from(error: Error) -> Self {
        Self::Raised(error)
    }
}

struct Encoder<'a> {
    out: &'a mut Vec<u8>,
    start: usize,
    objects: Objects,
    /// The offset of each object's token, by its address.
    seen: HashMap<u64, usize>,
    /// The number of each name, by its address.
    names: HashMap<u64, usize>,
    /// Ruby's count of heap compactions, from before the first call into Ruby.
    compactions: Option<usize>,
}

impl Encoder<'_> {
    fn value(&mut self, value: Value, depth: usize) -> Result<(), Stop> {
        match raw::kind(value) {
            Kind::Immediate => Token::Immediate(raw::bits(value)).write(self.out),
            Kind::Float => {
                Token::Float(raw::float(value).ok_or(Stop::NeedsMarshal)?.to_bits()).write(self.out)
            }
            Kind::Symbol => self.symbol(value)?,
            Kind::Other => return Err(Stop::NeedsMarshal),
            _ if depth > MAX_DEPTH || raw::has_instance_variables(value) => {
                return Err(Stop::NeedsMarshal);
            }
            _ if self.link(value) => {}
            Kind::String(string) => text(TextKind::String, string, self.out),
            Kind::Array(array) => self.array(array, depth + 1)?,
            Kind::Hash(hash) => self.hash(hash, depth + 1)?,
        }
        Ok(())
    }

    /// Writes a link if `value` was met before.
    fn link(&mut self, value: Value) -> bool {
        match self.seen.entry(raw::bits(value)) {
            Entry::Occupied(first) => {
                tokens::mark_linked(&mut self.out[self.start + first.get()]);
                Token::Link(*first.get()).write(self.out);
                true
            }
            Entry::Vacant(vacancy) => {
                vacancy.insert(self.out.len() - self.start);
                false
            }
        }
    }

    fn array(&mut self, array: RArray, depth: usize) -> Result<(), Stop> {
        let length = array.len();
        Token::Array(length).write(self.out);
        (0..length).try_for_each(|index| self.value(raw::element(array, index), depth))
    }

    fn hash(&mut self, hash: RHash, depth: usize) -> Result<(), Stop> {
        if self.compactions.is_none() {
            self.compactions = Some(compactions()?);
        }
        if !self.objects.is_plain_hash(hash)? {
            return Err(Stop::NeedsMarshal);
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
        if written == length { Ok(()) } else { Err(Stop::NeedsMarshal) }
    }

    fn key(&mut self, key: Value) -> Result<(), Stop> {
        match raw::kind(key) {
            Kind::Immediate => Token::Immediate(raw::bits(key)).write(self.out),
            Kind::Symbol => self.symbol(key)?,
            Kind::String(string) if !raw::has_instance_variables(key) => {
                self.name(TextKind::Key, string.as_value(), string)
            }
            _ => return Err(Stop::NeedsMarshal),
        }
        Ok(())
    }

    fn symbol(&mut self, symbol: Value) -> Result<(), Stop> {
        self.name(TextKind::Symbol, symbol, raw::symbol_name(symbol).ok_or(Stop::NeedsMarshal)?);
        Ok(())
    }

    fn name(&mut self, kind: TextKind, name: Value, string: RString) {
        if let Some(&number) = self.names.get(&raw::bits(name)) {
            return Token::Name(number).write(self.out);
        }
        if self.names.len() < MAX_NAMES {
            self.names.insert(raw::bits(name), self.names.len());
        }
        text(kind, string, self.out);
    }

    /// Addresses identify objects only while the heap is not compacted.
    fn check_addresses(&self) -> Result<(), Stop> {
        match self.compactions {
            Some(before) if before != compactions()? => Err(Stop::NeedsMarshal),
            _ => Ok(()),
        }
    }
}

fn compactions() -> Result<usize, Error> {
    static COMPACT_COUNT: magnus::value::LazyId = magnus::value::LazyId::new("compact_count");
    raw::ruby().gc_stat(*COMPACT_COUNT)
}
