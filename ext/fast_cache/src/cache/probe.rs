//! Finds a key as a Hash would. `hash` and `eql?` can do anything, so they run unlocked.

use std::cell::Cell;

use fast_cache_engine::lru::{Key, Lru};
use magnus::value::ReprValue;
use magnus::{Error, RArray, Ruby, Value};

use parking_lot::{Mutex, MutexGuard};

use super::pair::Pair;
use crate::request::key_size;
use crate::ruby::{self, Kind};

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
        Ok(Self { key, hash: ruby::hash(key)?, candidate: Cell::new(None), rejected: None })
    }

    pub fn key(&self) -> Value {
        self.key
    }

    #[inline(always)]
    pub fn vm(&self) -> Ruby {
        ruby::vm_of(self.key)
    }

    pub fn hash(&self) -> u64 {
        self.hash
    }

    /// Locks the map in a state where this probe needs no Ruby to find its entry, if it has one.
    #[inline(always)]
    pub fn lock<'m>(
        &mut self,
        map: &'m Mutex<Lru<Pair>>,
    ) -> Result<MutexGuard<'m, Lru<Pair>>, Error> {
        loop {
            let lru = map.lock();
            if let Some(slot) = lru.peek(self) {
                self.key = slot.entry().key.get(&self.vm());
                return Ok(lru);
            }
            if self.is_sure() {
                return Ok(lru);
            }
            drop(lru);
            self.judge()?;
        }
    }

    /// Whether a lookup that found nothing has the final word.
    #[inline(always)]
    pub fn is_sure(&self) -> bool {
        self.candidate.get().is_none()
    }

    /// Asks `eql?` about the candidate, so call it unlocked.
    pub fn judge(&mut self) -> Result<(), Error> {
        let Some(candidate) = self.candidate.take() else { return Ok(()) };
        if self.key.eql(candidate)? {
            self.key = candidate;
        } else {
            ruby::push(*self.rejected.get_or_insert_with(|| ruby::vm().ary_new()), candidate);
        }
        Ok(())
    }

    /// Whether Rust alone can compare this key with others of which the same is true.
    #[inline(always)]
    pub fn is_plain(&self) -> bool {
        ruby::is_plain_key(self.key)
    }

    #[inline(never)]
    fn matches_another_object(&self, stored: Value) -> bool {
        match (ruby::kind(self.key), ruby::kind(stored)) {
            (Kind::String(key), Kind::String(stored)) => return ruby::strings_eql(key, stored),
            _ if self.is_plain() && ruby::is_plain_key(stored) => return false,
            _ => {}
        }
        let is_rejected = |keys: RArray| ruby::elements(keys).any(|key| ruby::same(key, stored));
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
        pair.hash == self.hash && {
            let stored = pair.key.get(&self.vm());
            ruby::same(stored, self.key) || self.matches_another_object(stored)
        }
    }
}
