//! Finds a key as a Hash would. `hash` and `eql?` can do anything, so they run unlocked.

use std::cell::Cell;

use fast_cache_engine::Key;
use magnus::value::ReprValue;
use magnus::{Error, RArray, Value};

use super::Pair;
use crate::key_size;
use crate::raw::{self, Kind};
use crate::shelf::{Locked, Shelf};

pub struct Probe {
    /// The caller's key, until an equal one is found in the table.
    key: Value,
    hash: u64,
    /// A stored key that only `eql?` can judge.
    candidate: Cell<Option<Value>>,
    /// The candidates that `eql?` turned down.
    rejected: Option<RArray>,
}

impl Probe {
    #[inline(always)]
    pub fn new(key: Value) -> Result<Self, Error> {
        key_size::check(key)?;
        Ok(Self { key, hash: raw::hash(key)?, candidate: Cell::new(None), rejected: None })
    }

    pub fn key(&self) -> Value {
        self.key
    }

    pub fn hash(&self) -> u64 {
        self.hash
    }

    /// Locks the shelf in a state where this probe needs no Ruby to find its entry, if it has one.
    #[inline(always)]
    pub fn lock<'a>(&mut self, shelf: &'a Shelf<Pair>) -> Result<Locked<'a, Pair>, Error> {
        loop {
            let engine = shelf.lock();
            if let Some(slot) = engine.peek(self) {
                self.key = slot.entry().key.value();
                return Ok(engine);
            }
            if self.is_settled() {
                return Ok(engine);
            }
            drop(engine);
            self.judge()?;
        }
    }

    /// Whether a lookup that found nothing has the final word.
    #[inline(always)]
    pub fn is_settled(&self) -> bool {
        self.candidate.get().is_none()
    }

    /// Asks `eql?` about the candidate, so call it unlocked.
    pub fn judge(&mut self) -> Result<(), Error> {
        let Some(candidate) = self.candidate.take() else { return Ok(()) };
        if self.key.eql(candidate)? {
            self.key = candidate;
        } else {
            raw::push(*self.rejected.get_or_insert_with(|| raw::ruby().ary_new()), candidate);
        }
        Ok(())
    }

    /// Whether Rust alone can compare this key with others of which the same is true.
    #[inline(always)]
    pub fn is_plain(&self) -> bool {
        matches!(raw::kind(self.key), Kind::Immediate | Kind::Symbol | Kind::String(_))
    }

    #[inline(never)]
    fn matches_another_object(&self, stored: Value) -> bool {
        match (raw::kind(self.key), raw::kind(stored)) {
            (Kind::String(key), Kind::String(stored)) => return raw::strings_eql(key, stored),
            (
                Kind::Immediate | Kind::Symbol | Kind::String(_),
                Kind::Immediate | Kind::Symbol | Kind::String(_),
            ) => return false,
            _ => {}
        }
        let is_rejected = |keys: RArray| {
            (0..keys.len()).any(|index| raw::same(raw::element(keys, index), stored))
        };
        if !self.rejected.is_some_and(is_rejected) {
            self.candidate.set(Some(stored));
        }
        false
    }
}

impl Key<Pair> for Probe {
    #[inline(always)]
    fn digest(&self) -> u32 {
        (self.hash >> 1) as u32
    }

    #[inline(always)]
    fn matches(&self, pair: &Pair) -> bool {
        let stored = pair.key.value();
        pair.hash == self.hash
            && (raw::same(stored, self.key) || self.matches_another_object(stored))
    }
}
