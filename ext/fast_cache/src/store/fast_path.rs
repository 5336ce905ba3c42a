//! Whole Store operations in one call, with the caller's own key and options.
//!
//! Each method returns `DECLINED` when Rails' own must run instead. That is so while anything
//! observes or customises the store, which Ruby decides and this object remembers until
//! `Native.reconsider` is called.

mod copy_reads;
mod reads;
mod writes;

use std::cell::Cell;
use std::sync::atomic::{AtomicU64, Ordering};

use magnus::gc::Marker;
use magnus::typed_data::Obj;
use magnus::value::{Lazy, Opaque, ReprValue};
use magnus::{
    DataTypeFunctions, Error, IntoValue, Module, Object, RModule, Ruby, Symbol, TypedData, Value,
    function, method,
};

use super::key::Keys;
use super::options::Options;
use super::record::Draft;
use super::table::Table;
use super::{Stop, version};
use crate::key_size;
use crate::raw::{self, This};

static DECLINED: Lazy<Value> = Lazy::new(sentinel);
static MISS: Lazy<Value> = Lazy::new(sentinel);

/// Counts the changes, anywhere in the process, that could open or close a fast path.
static EPOCH: AtomicU64 = AtomicU64::new(1);

fn sentinel(ruby: &Ruby) -> Value {
    let sentinel = ruby.str_new("").as_value();
    sentinel.freeze();
    sentinel
}

#[derive(Clone, Copy, PartialEq)]
enum Mode {
    Fast,
    /// Rails' methods run, but still mean what they do in Rails.
    General,
    /// Something may have changed how keys or entries are made.
    Customized,
}

#[derive(TypedData)]
#[magnus(class = "FastCache::Native::FastPath", free_immediately, mark)]
struct FastPath {
    table: Opaque<Obj<Table>>,
    store: Opaque<Value>,
    /// Answers `mode`.
    gate: Opaque<Value>,
    duration_class: Opaque<Value>,
    max_key_bytes: usize,
    by_reference: bool,
    /// What the rest was worked out for.
    epoch: Cell<u64>,
    mode: Cell<Mode>,
    defaults: Cell<Options>,
    /// The frozen copy of the store's options that `defaults` was read from.
    defaults_hash: Cell<Opaque<Value>>,
}

impl DataTypeFunctions for FastPath {
    fn mark(&self, marker: &Marker) {
        marker.mark(self.table);
        for value in [self.store, self.gate, self.duration_class, self.defaults_hash.get()] {
            marker.mark(value);
        }
        self.defaults.get().mark(marker);
    }
}

/// One call on an open fast path.
struct Call {
    table: Obj<Table>,
    keys: Keys,
    options: Options,
    by_reference: bool,
}

impl Call {
    #[inline(always)]
    fn draft_key(&self, name: Value, draft: &mut Draft) -> Result<(), Stop> {
        self.keys.normalize(name, self.options.namespace(), &mut draft.bytes)?;
        draft.end_key();
        Ok(())
    }

    #[inline(always)]
    fn draft_key_and_version(&self, name: Value, draft: &mut Draft) -> Result<(), Stop> {
        self.draft_key(name, draft)?;
        version::normalize(self.keys.store, name, self.options.version(), &mut draft.bytes)?;
        draft.end_version();
        Ok(())
    }
}

impl FastPath {
    fn new(
        table: Obj<Table>,
        store: Value,
        gate: Value,
        duration_class: Value,
        max_key_bytes: Option<usize>,
        by_reference: bool,
    ) -> Self {
        Self {
            table: table.into(),
            store: store.into(),
            gate: gate.into(),
            duration_class: duration_class.into(),
            max_key_bytes: max_key_bytes.unwrap_or(usize::MAX),
            by_reference,
            epoch: Cell::new(0),
            mode: Cell::new(Mode::Customized),
            defaults: Cell::new(Options::none(duration_class)),
            defaults_hash: Cell::new(raw::ruby().qnil().as_value().into()),
        }
    }

    #[inline(always)]
    fn mode(&self) -> Result<Mode, Error> {
        let epoch = EPOCH.load(Ordering::Acquire);
        if self.epoch.get() != epoch {
            self.reconsider(epoch)?;
        }
        Ok(self.mode.get())
    }

    /// `epoch` was read first, so a change made meanwhile is seen by the next call.
    #[cold]
    fn reconsider(&self, epoch: u64) -> Result<(), Error> {
        let ruby = raw::ruby();
        let (mode, hash): (Symbol, Value) =
            ruby.get_inner(self.gate).funcall("mode_and_options", ())?;
        let mode = match &*mode.name()? {
            "fast" => Mode::Fast,
            "general" => Mode::General,
            _ => Mode::Customized,
        };
        match Options::for_store(hash, ruby.get_inner(self.duration_class)) {
            Ok(defaults) => {
                self.defaults.set(defaults);
                self.mode.set(mode);
            }
            Err(Stop::Decline) => self.mode.set(Mode::Customized),
            Err(Stop::Raise(error)) => return Err(error),
        }
        self.defaults_hash.set(hash.into());
        self.epoch.set(epoch);
        Ok(())
    }

    #[inline(always)]
    fn keys(&self) -> Keys {
        Keys { store: raw::ruby().get_inner(self.store), max_bytes: self.max_key_bytes }
    }

    /// Runs `operation` if the path is open and the options are ordinary.
    #[inline(always)]
    fn run<T: IntoValue>(
        &self,
        options: Value,
        operation: impl FnOnce(&Call) -> Result<T, Stop>,
    ) -> Result<Value, Error> {
        let ruby = raw::ruby();
        if self.mode()? != Mode::Fast {
            return Ok(ruby.get_inner(&DECLINED));
        }
        let outcome = self.defaults.get().with_call(options).and_then(|options| {
            operation(&Call {
                table: ruby.get_inner(self.table),
                keys: self.keys(),
                options,
                by_reference: self.by_reference,
            })
        });
        match outcome {
            Ok(result) => Ok(result.into_value_with(&ruby)),
            Err(Stop::Decline) => Ok(ruby.get_inner(&DECLINED)),
            Err(Stop::Raise(error)) => Err(error),
        }
    }

    /// The general path's `normalize_key`. nil leaves it to Rails.
    fn normalize_key(
        this: This<Self>,
        name: Value,
        namespace: Value,
    ) -> Result<Option<Value>, Error> {
        if this.mode()? != Mode::Customized {
            let table = raw::ruby().get_inner(this.table);
            let mut draft = table.draft();
            match this.keys().normalize(name, namespace, &mut draft.bytes) {
                Ok(()) => return Ok(Some(raw::new_string(&draft.bytes, raw::UTF_8))),
                Err(Stop::Raise(error)) => return Err(error),
                Err(Stop::Decline) => {}
            }
        }
        key_size::check(name).and_then(|()| key_size::check(namespace)).map(|()| None)
    }

    fn is_customized(this: This<Self>) -> Result<bool, Error> {
        Ok(this.mode()? == Mode::Customized)
    }

    /// The same object until the store's options may have changed.
    fn defaults(this: This<Self>) -> Result<Value, Error> {
        this.mode()?;
        Ok(raw::ruby().get_inner(this.defaults_hash.get()))
    }
}

pub fn init(ruby: &Ruby, native: RModule) -> Result<(), Error> {
    native.const_set("DECLINED", ruby.get_inner(&DECLINED))?;
    native.const_set("MISS", ruby.get_inner(&MISS))?;
    native.define_singleton_method(
        "reconsider",
        function!(|| EPOCH.fetch_add(1, Ordering::Release), 0),
    )?;

    let class = native.define_class("FastPath", ruby.class_object())?;
    class.define_singleton_method("new", function!(FastPath::new, 6))?;
    class.define_method("customized?", method!(FastPath::is_customized, 0))?;
    class.define_method("defaults", method!(FastPath::defaults, 0))?;
    class.define_method("normalize_key", method!(FastPath::normalize_key, 2))?;
    reads::init(class)?;
    copy_reads::init(class)?;
    writes::init(class)
}
