//! `Native::FastPath`: whether a store's call is taken, and what becomes of one that is not.

use fast_cache_engine::{Table as _, Total};
use magnus::gc::Marker;
use magnus::typed_data::Obj;
use magnus::value::{Opaque, ReprValue};
use magnus::{
    DataTypeFunctions, Error, IntoValue, Module, Object, RClass, RHash, Ruby, TypedData, Value,
    function, method,
};

use super::call::Call;
use super::kinds::CallKind;
use super::verdict::{Mode, Verdict};
use crate::request::key::{Keys, resolve_namespace};
use crate::request::options::{Classes, Options};
use crate::request::{NotTaken, key_size};
use crate::ruby::{self, This, named};
use crate::store::detour::{DECLINED, TRY_QUIETLY};
use crate::store::epoch;
use crate::store::table::Table;

#[derive(TypedData)]
#[magnus(class = "FastCache::Native::FastPath", free_immediately, mark)]
pub struct FastPath {
    table: Opaque<Obj<Table>>,
    store: Opaque<Value>,
    guard: Opaque<Value>,
    /// Unless the options say otherwise.
    max_staleness: f64,
    classes: Classes,
    max_key_bytes: usize,
    hits_are_quiet: bool,
    verdict: Verdict,
}

impl DataTypeFunctions for FastPath {
    fn mark(&self, marker: &Marker) {
        marker.mark(self.table);
        for value in [self.store, self.guard, self.classes.duration, self.classes.indifferent_hash]
        {
            marker.mark(value);
        }
        self.verdict.mark(marker);
    }
}

impl FastPath {
    fn new(vm: &Ruby, arguments: RHash) -> Result<Self, Error> {
        named!(arguments => table: Obj<Table>, store: Value, guard: Value, max_staleness: f64,
            max_key_size: Option<usize>, quiet_hits: bool);
        Ok(Self {
            table: table.into(),
            store: store.into(),
            guard: guard.into(),
            max_staleness,
            classes: Classes::find(vm)?,
            max_key_bytes: max_key_size.unwrap_or(usize::MAX),
            hits_are_quiet: quiet_hits,
            verdict: Verdict::outdated(vm),
        })
    }

    #[inline(always)]
    fn verdict(&self, vm: &Ruby) -> Result<&Verdict, Error> {
        if !self.verdict.is_current() {
            self.reconsider(vm)?;
        }
        Ok(&self.verdict)
    }

    #[cold]
    fn reconsider(&self, vm: &Ruby) -> Result<(), Error> {
        let epoch = epoch::current();
        vm.get_inner(self.table).catch_up()?;
        let base = Options::none(vm).allowing_staleness(self.max_staleness);
        self.verdict.renew(epoch, vm.get_inner(self.guard), base, &self.classes)
    }

    #[inline(always)]
    fn keys(&self, vm: &Ruby) -> Keys {
        Keys { store: vm.get_inner(self.store), max_bytes: self.max_key_bytes }
    }

    /// Runs `operation` if the path is open and the options are ordinary.
    #[inline(always)]
    fn attempt<T: IntoValue>(
        &self,
        options: Value,
        operation: impl FnOnce(&Call) -> Result<T, NotTaken>,
    ) -> Result<Value, NotTaken> {
        let vm = &ruby::vm_of(options);
        let verdict = self.verdict(vm)?;
        if verdict.mode.get() != Mode::Open {
            return Err(NotTaken::Unusual);
        }
        let mut call = Call {
            table: vm.get_inner(self.table),
            keys: self.keys(vm),
            options: verdict.defaults.get(),
            observed: verdict.observed.get(),
            hits_are_quiet: self.hits_are_quiet,
        };
        if !options.is_nil() {
            call.options.apply_call(options, &self.classes)?;
        }
        Ok(operation(&call)?.into_value_with(vm))
    }

    /// For a call that goes to Rails whenever its kind is observed. With a remote, some kinds have no
    /// shorter way than Rails' own, and that is not counted against them.
    #[inline(always)]
    pub fn run<T: IntoValue>(
        &self,
        kind: CallKind,
        options: Value,
        operation: impl FnOnce(&Call) -> Result<T, NotTaken>,
    ) -> Result<Value, Error> {
        let vm = &ruby::vm_of(options);
        let verdict = self.verdict(vm)?;
        if verdict.observed.get().has(kind) {
            return self.give_up(vm, NotTaken::Observed);
        }
        use CallKind::{Decrement, Delete, Increment, Write};
        let is_remote_only = vm.get_inner(self.table).holds_copies
            && !matches!(kind, Write | Delete | Increment | Decrement);
        if is_remote_only && verdict.mode.get() == Mode::Open {
            return Ok(vm.get_inner(&DECLINED));
        }
        self.attempt(options, operation).or_else(|not_taken| self.give_up(vm, not_taken))
    }

    /// For a read. With `instrument: :misses` a hit must be quiet even if Rust cannot read the call.
    #[inline(always)]
    pub fn run_read<T: IntoValue>(
        &self,
        kind: CallKind,
        options: Value,
        operation: impl FnOnce(&Call) -> Result<T, NotTaken>,
    ) -> Result<Value, Error> {
        let vm = &ruby::vm_of(options);
        self.attempt(options, operation).or_else(|not_taken| {
            let may_be_quiet = matches!(not_taken, NotTaken::Unusual)
                && self.hits_are_quiet
                && self.verdict.observed.get().has(kind);
            let declined = self.give_up(vm, not_taken)?;
            Ok(if may_be_quiet { vm.get_inner(&TRY_QUIETLY) } else { declined })
        })
    }

    /// A call that is not taken is not counted either.
    #[inline(always)]
    pub fn run_or_leave<T: IntoValue>(
        &self,
        options: Value,
        operation: impl FnOnce(&Call) -> Result<T, NotTaken>,
    ) -> Result<Value, Error> {
        self.attempt(options, operation).or_else(|not_taken| match not_taken {
            NotTaken::Raised(error) => Err(error),
            _ => Ok(ruby::vm_of(options).get_inner(&DECLINED)),
        })
    }

    /// Whether a hit, in a multi read or a single one, would run none of Rails' code.
    fn are_hits_unobserved(vm: &Ruby, this: This<Self>, is_multi: bool) -> Result<bool, Error> {
        let (verdict, kind) =
            (this.verdict(vm)?, if is_multi { CallKind::ReadMulti } else { CallKind::Read });
        Ok(verdict.mode.get() == Mode::Open
            && (this.hits_are_quiet || !verdict.observed.get().has(kind)))
    }

    /// A call is counted if `explain` will have a cause for it. With `instrument: :misses`, the app has
    /// asked for its subscribers to hear.
    #[inline(never)]
    fn give_up(&self, vm: &Ruby, not_taken: NotTaken) -> Result<Value, Error> {
        match not_taken {
            NotTaken::Raised(error) => return Err(error),
            NotTaken::Observed if self.hits_are_quiet => return Ok(vm.get_inner(&DECLINED)),
            NotTaken::Unusual if self.verdict.mode.get() == Mode::Open => {
                vm.get_inner(self.guard).funcall::<_, _, Value>("note_unusual_call", ())?;
            }
            _ => {}
        }
        vm.get_inner(self.table).operations.table().add(Total::GeneralCalls, 1);
        Ok(vm.get_inner(&DECLINED))
    }

    /// The general path's `normalize_key`. nil leaves it to Rails.
    fn normalize_key(
        vm: &Ruby,
        this: This<Self>,
        name: Value,
        namespace: Value,
    ) -> Result<Option<Value>, Error> {
        if this.verdict(vm)?.mode.get() != Mode::Customized {
            let table = vm.get_inner(this.table);
            let builder = &mut table.scratch.lend().builder;
            match this.keys(vm).in_full(
                name,
                resolve_namespace(namespace)?,
                None,
                &mut builder.bytes,
            ) {
                Ok(()) => builder.end_lookup(builder.bytes.len()).map_err(ruby::no_memory)?,
                Err(NotTaken::Raised(error)) => return Err(error),
                Err(_) => builder.reset(),
            }
            if (1..=this.max_key_bytes).contains(&builder.key().len()) {
                return Ok(Some(ruby::utf8(vm, builder.key()).as_value()));
            }
        }
        key_size::check(name).and_then(|()| key_size::check(namespace)).map(|()| None)
    }

    /// Whether this name surely brings no version of its own.
    fn is_unversioned(vm: &Ruby, this: This<Self>, name: Value) -> Result<bool, Error> {
        Ok(matches!(ruby::kind(name), ruby::Kind::String(_)) && !Self::is_customized(vm, this)?)
    }

    fn is_customized(vm: &Ruby, this: This<Self>) -> Result<bool, Error> {
        Ok(this.verdict(vm)?.mode.get() == Mode::Customized)
    }

    /// The same object until the store's options may have changed.
    fn defaults(vm: &Ruby, this: This<Self>) -> Result<Value, Error> {
        Ok(vm.get_inner(this.verdict(vm)?.defaults_hash.get()))
    }

    /// Whether these would do as the store's own options.
    fn takes_defaults(this: This<Self>, options: Value) -> bool {
        Options::none(&ruby::vm_of(options)).for_store(options, &this.classes).is_ok()
    }
}

pub fn init(class: RClass) -> Result<(), Error> {
    class.define_singleton_method("new", function!(FastPath::new, 1))?;
    class.define_method("customized?", method!(FastPath::is_customized, 0))?;
    class.define_method("unobserved?", method!(FastPath::are_hits_unobserved, 1))?;
    class.define_method("unversioned?", method!(FastPath::is_unversioned, 1))?;
    class.define_method("defaults", method!(FastPath::defaults, 0))?;
    class.define_method("takes_defaults?", method!(FastPath::takes_defaults, 1))?;
    class.define_method("normalize_key", method!(FastPath::normalize_key, 2))
}
