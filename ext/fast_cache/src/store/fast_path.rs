//! Whole Store calls in one crossing, with the caller's own key and options.
//!
//! Each method returns `DECLINED`, having changed and counted nothing, when Rails' own must run.

mod call;
mod copy_reads;
mod reads;
mod verdict;
mod writes;

use fast_cache_engine::{Table as _, Total};
use magnus::gc::Marker;
use magnus::typed_data::Obj;
use magnus::value::{Lazy, Opaque, ReprValue};
use magnus::{
    DataTypeFunctions, Error, IntoValue, Module, Object, RModule, Ruby, TypedData, Value, function,
    method,
};

use self::call::Call;
pub use self::verdict::reconsider;
use self::verdict::{CallKind, Mode, Verdict};
use super::table::Table;
use crate::request::key::{Keys, resolve_namespace};
use crate::request::options::{Classes, Options};
use crate::request::{NotTaken, key_size};
use crate::ruby::{self, This};

static DECLINED: Lazy<Value> = Lazy::new(sentinel);
static MISS: Lazy<Value> = Lazy::new(sentinel);

fn sentinel(vm: &Ruby) -> Value {
    let sentinel = vm.str_new("").as_value();
    sentinel.freeze();
    sentinel
}

#[inline(always)]
fn miss() -> Value {
    ruby::vm().get_inner(&MISS)
}

#[derive(TypedData)]
#[magnus(class = "FastCache::Native::FastPath", free_immediately, mark)]
struct FastPath {
    table: Opaque<Obj<Table>>,
    store: Opaque<Value>,
    gate: Opaque<Value>,
    classes: Classes,
    max_key_bytes: usize,
    by_reference: bool,
    hits_are_quiet: bool,
    verdict: Verdict,
}

impl DataTypeFunctions for FastPath {
    fn mark(&self, marker: &Marker) {
        marker.mark(self.table);
        for value in [self.store, self.gate, self.classes.duration, self.classes.indifferent_hash] {
            marker.mark(value);
        }
        self.verdict.mark(marker);
    }
}

impl FastPath {
    fn new(
        table: Obj<Table>,
        store: Value,
        gate: Value,
        (duration, indifferent_hash): (Value, Value),
        max_key_bytes: Option<usize>,
        by_reference: bool,
        hits_are_quiet: bool,
    ) -> Self {
        Self {
            table: table.into(),
            store: store.into(),
            gate: gate.into(),
            classes: Classes {
                duration: duration.into(),
                indifferent_hash: indifferent_hash.into(),
            },
            max_key_bytes: max_key_bytes.unwrap_or(usize::MAX),
            by_reference,
            hits_are_quiet,
            verdict: Verdict::outdated(),
        }
    }

    #[inline(always)]
    fn verdict(&self) -> Result<&Verdict, Error> {
        if !self.verdict.is_current() {
            ruby::vm().get_inner(self.table).reset_totals_in_new_process();
            self.verdict.renew(ruby::vm().get_inner(self.gate), &self.classes)?;
        }
        Ok(&self.verdict)
    }

    #[inline(always)]
    fn keys(&self) -> Keys {
        Keys { store: ruby::vm().get_inner(self.store), max_bytes: self.max_key_bytes }
    }

    /// Runs `operation` if the path is open and the options are ordinary.
    #[inline(always)]
    fn attempt<T: IntoValue>(
        &self,
        options: Value,
        operation: impl FnOnce(&Call) -> Result<T, NotTaken>,
    ) -> Result<Value, NotTaken> {
        let verdict = self.verdict()?;
        if verdict.mode.get() != Mode::Open {
            return Err(NotTaken::Unusual);
        }
        let mut call = Call {
            table: ruby::vm().get_inner(self.table),
            keys: self.keys(),
            options: verdict.defaults.get(),
            observed: verdict.observed.get(),
            hits_are_quiet: self.hits_are_quiet,
            by_reference: self.by_reference,
        };
        if !options.is_nil() {
            call.options.apply_call(options, &self.classes)?;
        }
        let result = operation(&call)?;
        Ok(result.into_value_with(&ruby::vm()))
    }

    /// For a call that goes to Rails whenever its kind is observed.
    #[inline(always)]
    fn run<T: IntoValue>(
        &self,
        kind: CallKind,
        options: Value,
        operation: impl FnOnce(&Call) -> Result<T, NotTaken>,
    ) -> Result<Value, Error> {
        if self.verdict()?.observed.get().has(kind) {
            return Ok(self.decline());
        }
        self.attempt(options, operation).or_else(|not_taken| self.give_up(not_taken))
    }

    /// For a read. With `instrument: :misses` a hit must be quiet even if Rust cannot read the call,
    /// so the store is asked to try it through its hooks, with `arguments`.
    #[inline(always)]
    fn run_read<T: IntoValue>(
        &self,
        kind: CallKind,
        (arguments, options): (Value, Value),
        operation: impl FnOnce(&Call) -> Result<T, NotTaken>,
    ) -> Result<Value, Error> {
        match self.attempt(options, operation) {
            Ok(value) => Ok(value),
            Err(NotTaken::Unusual) if self.hits_are_quiet => {
                self.read_quietly(kind, arguments, options)
            }
            Err(not_taken) => self.give_up(not_taken),
        }
    }

    #[cold]
    fn read_quietly(
        &self,
        kind: CallKind,
        arguments: Value,
        options: Value,
    ) -> Result<Value, Error> {
        let declined = self.decline();
        if !self.verdict.observed.get().has(kind) {
            return Ok(declined);
        }
        let method = match kind {
            CallKind::FetchHit => "fetch_quietly",
            CallKind::FetchWithoutBlock => "fetch_quietly_without_block",
            CallKind::ReadMulti => "read_multi_quietly",
            CallKind::FetchMulti => "fetch_multi_quietly",
            _ => "read_quietly",
        };
        self.keys().store.funcall(method, (arguments, options))
    }

    fn give_up(&self, not_taken: NotTaken) -> Result<Value, Error> {
        match not_taken {
            NotTaken::Raised(error) => Err(error),
            NotTaken::Unusual | NotTaken::Observed => Ok(self.decline()),
        }
    }

    fn decline(&self) -> Value {
        let vm = ruby::vm();
        vm.get_inner(self.table).operations.table().add(Total::GeneralCalls, 1);
        vm.get_inner(&DECLINED)
    }

    /// The general path's `normalize_key`. nil leaves it to Rails.
    fn normalize_key(
        this: This<Self>,
        name: Value,
        namespace: Value,
    ) -> Result<Option<Value>, Error> {
        if this.verdict()?.mode.get() != Mode::Customized {
            let table = ruby::vm().get_inner(this.table);
            let builder = &mut table.scratch.lend().builder;
            match this.keys().in_full(name, resolve_namespace(namespace)?, None, &mut builder.bytes)
            {
                Ok(()) => builder.end_lookup(builder.bytes.len()).map_err(ruby::no_memory)?,
                Err(NotTaken::Raised(error)) => return Err(error),
                Err(_) => builder.reset(),
            }
            if (1..=this.max_key_bytes).contains(&builder.key().len()) {
                return Ok(Some(ruby::utf8(builder.key()).as_value()));
            }
        }
        key_size::check(name).and_then(|()| key_size::check(namespace)).map(|()| None)
    }

    fn is_customized(this: This<Self>) -> Result<bool, Error> {
        Ok(this.verdict()?.mode.get() == Mode::Customized)
    }

    /// The same object until the store's options may have changed.
    fn defaults(this: This<Self>) -> Result<Value, Error> {
        Ok(ruby::vm().get_inner(this.verdict()?.defaults_hash.get()))
    }

    /// Whether these would do as the store's own options.
    fn takes_defaults(this: This<Self>, options: Value) -> bool {
        Options::for_store(options, &this.classes).is_ok()
    }
}

pub fn init(vm: &Ruby, native: RModule) -> Result<(), Error> {
    ruby::forks::watch(verdict::reconsider);
    native.const_set("DECLINED", vm.get_inner(&DECLINED))?;
    native.const_set("MISS", vm.get_inner(&MISS))?;
    native.define_singleton_method("reconsider", function!(|| verdict::reconsider(), 0))?;

    let class = native.define_class("FastPath", vm.class_object())?;
    class.define_singleton_method("new", function!(FastPath::new, 7))?;
    class.define_method("customized?", method!(FastPath::is_customized, 0))?;
    class.define_method("defaults", method!(FastPath::defaults, 0))?;
    class.define_method("takes_defaults?", method!(FastPath::takes_defaults, 1))?;
    class.define_method("normalize_key", method!(FastPath::normalize_key, 2))?;
    class.define_method("decline", method!(|this: This<FastPath>| this.decline(), 0))?;
    reads::init(class)?;
    copy_reads::init(class)?;
    writes::init(class)
}
