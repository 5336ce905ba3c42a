//! What `FastCache::Guard` last said about a store.

use std::cell::Cell;

use magnus::gc::Marker;
use magnus::value::{Opaque, ReprValue};
use magnus::{Error, RArray, RHash, Ruby, Symbol, TryConvert, Value};

use super::kinds::Observed;
use crate::request::NotTaken;
use crate::request::options::{Classes, Options};
use crate::ruby::{self, named};
use crate::store::epoch;

#[derive(Clone, Copy, PartialEq)]
pub enum Mode {
    Open,
    /// Every call runs Rails' code, which still means what it does in Rails.
    Closed,
    /// Something may have changed how keys, options or entries are made.
    Customized,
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
    pub fn outdated(vm: &Ruby) -> Self {
        Self {
            epoch: Cell::new(0),
            mode: Cell::new(Mode::Customized),
            observed: Cell::new(Observed::ALL),
            defaults: Cell::new(Options::none(vm)),
            defaults_hash: Cell::new(ruby::nil(vm).into()),
        }
    }

    #[inline(always)]
    pub fn is_current(&self) -> bool {
        self.epoch.get() == epoch::current()
    }

    /// `epoch` is from before anything was looked at, so a change made meanwhile is seen next time.
    pub fn renew(
        &self,
        epoch: u64,
        guard: Value,
        base: Options,
        classes: &Classes,
    ) -> Result<(), Error> {
        named!(guard.funcall::<_, _, RHash>("verdict", ())? =>
            mode: Symbol, events: RArray, methods: RArray, defaults: Value);
        let observed = Observed::by(&names(events)?, &names(methods)?);
        let (mode, options) = match (&*mode.name()?, base.for_store(defaults, classes)) {
            (_, Err(NotTaken::Raised(error))) => return Err(error),
            ("open", Ok(options)) => (Mode::Open, options),
            ("closed", Ok(options)) => (Mode::Closed, options),
            _ => (Mode::Customized, base),
        };
        self.mode.set(mode);
        self.observed.set(observed);
        self.defaults.set(options);
        self.defaults_hash.set(defaults.into());
        self.epoch.set(epoch);
        Ok(())
    }

    pub fn mark(&self, marker: &Marker) {
        marker.mark(self.defaults_hash.get());
        self.defaults.get().mark(marker);
    }
}

fn names(symbols: RArray) -> Result<Vec<String>, Error> {
    ruby::elements(symbols).map(|name| Ok(Symbol::try_convert(name)?.name()?.into())).collect()
}
