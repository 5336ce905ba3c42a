//! What `FastCache::Store::Gate` last said about a store.

use std::cell::Cell;
use std::sync::atomic::{AtomicU64, Ordering};

use magnus::gc::Marker;
use magnus::value::{Opaque, ReprValue};
use magnus::{Error, RArray, Symbol, TryConvert, Value};

use crate::request::NotTaken;
use crate::request::options::{Classes, Options};
use crate::ruby;

/// Counts the changes, anywhere in the process, that could open or close a fast path.
static EPOCH: AtomicU64 = AtomicU64::new(1);

/// A fork is such a change too, which spares each call a check of its own.
pub extern "C" fn reconsider() {
    EPOCH.fetch_add(1, Ordering::Release);
}

macro_rules! call_kinds {
    ($($kind:ident = $name:literal),*) => {
        /// The kinds of call that differ in what can observe them, as in `FastCache::Store::Calls`.
        #[derive(Clone, Copy, PartialEq)]
        pub enum CallKind { $($kind),* }
        const KIND_NAMES: &[&str] = &[$($name),*];
    };
}

call_kinds!(
    Read = "read",
    FetchWithoutBlock = "fetch_without_block",
    FetchHit = "fetch_hit",
    FetchMiss = "fetch_miss",
    FetchForced = "fetch_forced",
    ReadMulti = "read_multi",
    FetchMulti = "fetch_multi",
    Exist = "exist",
    Write = "write",
    WriteMulti = "write_multi",
    Delete = "delete",
    DeleteMulti = "delete_multi",
    Increment = "increment",
    Decrement = "decrement"
);

#[derive(Clone, Copy, PartialEq)]
pub enum Mode {
    Open,
    /// Every call runs Rails' code, which still means what it does in Rails.
    Closed,
    /// Something may have changed how keys, options or entries are made.
    Customized,
}

#[derive(Clone, Copy)]
pub struct Observed(u16);

impl Observed {
    #[inline(always)]
    pub fn has(self, kind: CallKind) -> bool {
        self.0 & (1 << kind as u16) != 0
    }
}

pub struct Verdict {
    epoch: Cell<u64>,
    pub mode: Cell<Mode>,
    pub observed: Cell<Observed>,
    pub defaults: Cell<Options>,
    /// The frozen copy of the store's options that `defaults` was read from.
    pub defaults_hash: Cell<Opaque<Value>>,
}

impl Verdict {
    pub fn outdated() -> Self {
        Self {
            epoch: Cell::new(0),
            mode: Cell::new(Mode::Customized),
            observed: Cell::new(Observed(0)),
            defaults: Cell::new(Options::none()),
            defaults_hash: Cell::new(ruby::nil().into()),
        }
    }

    #[inline(always)]
    pub fn is_current(&self) -> bool {
        self.epoch.get() == EPOCH.load(Ordering::Acquire)
    }

    /// The epoch is read first, so a change made meanwhile is seen by the next call.
    #[cold]
    pub fn renew(&self, gate: Value, classes: &Classes) -> Result<(), Error> {
        let epoch = EPOCH.load(Ordering::Acquire);
        let (mode, kinds, hash): (Symbol, RArray, Value) = gate.funcall("verdict", ())?;
        let mut observed = Observed(0);
        for kind in ruby::elements(kinds) {
            let name = Symbol::try_convert(kind)?.name()?;
            observed.0 |=
                1 << KIND_NAMES.iter().position(|known| *known == name).expect("a known kind");
        }
        let (mode, defaults) = match (&*mode.name()?, Options::for_store(hash, classes)) {
            (_, Err(NotTaken::Raised(error))) => return Err(error),
            ("open", Ok(defaults)) => (Mode::Open, defaults),
            ("closed", Ok(defaults)) => (Mode::Closed, defaults),
            _ => (Mode::Customized, Options::none()),
        };
        self.mode.set(mode);
        self.observed.set(observed);
        self.defaults.set(defaults);
        self.defaults_hash.set(hash.into());
        self.epoch.set(epoch);
        Ok(())
    }

    pub fn mark(&self, marker: &Marker) {
        marker.mark(self.defaults_hash.get());
        self.defaults.get().mark(marker);
    }
}
