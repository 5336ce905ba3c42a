//! `Native::Ticket`: one miss, from the read that found nothing to the write of its value.
//!
//! It collects what that value is built from, while its `FastCache::Build` is open.

use std::cell::{Cell, RefCell};

use fast_cache_engine::{Dependencies, Flaw, Tags};
use magnus::gc::Marker;
use magnus::typed_data::{Obj, Writebarrier};
use magnus::value::{Lazy, LazyId, Opaque, ReprValue};
use magnus::{
    DataTypeFunctions, Error, Module, Object, RClass, RHash, RModule, RObject, Ruby, StaticSymbol,
    TypedData, Value, function, method,
};

use super::detour::DETOUR;
use super::leases::Lease;
use super::parts;
use super::table::Table;
use crate::ruby::{self, This};

/// The fiber's variable for the build that it last started.
static STACK: LazyId = LazyId::new("fast_cache_build");
static FIBER: Lazy<Value> = Lazy::new(|vm| vm.class_object().const_get("Fiber").expect("built in"));

#[derive(TypedData)]
#[magnus(class = "FastCache::Native::Ticket", free_immediately, mark, wb_protected)]
pub struct Ticket {
    /// The key, the version, and the keys of the tags. Any may be nil.
    wanted: [Opaque<Value>; 3],
    /// `stale_if_error`, `stale_while_revalidate` and `race_condition_ttl`.
    windows: [f64; 3],
    /// A `Native::Lease`, a remote's lease, or nil.
    lease: Cell<Opaque<Value>>,
    pub dependencies: RefCell<Dependencies>,
}

impl DataTypeFunctions for Ticket {
    fn mark(&self, marker: &Marker) {
        self.wanted.into_iter().chain([self.lease.get()]).for_each(|value| marker.mark(value));
    }
}

impl Ticket {
    pub fn issue(vm: &Ruby, wanted: [Value; 3], windows: [f64; 3]) -> Obj<Self> {
        let ticket = vm.obj_wrap(Self {
            wanted: wanted.map(Opaque::from),
            windows,
            lease: Cell::new(ruby::nil(vm).into()),
            dependencies: RefCell::default(),
        });
        // This use also keeps them on the stack while the ticket is allocated.
        wanted.into_iter().for_each(|value| ticket.writebarrier(value));
        ticket
    }

    pub fn lease(&self, vm: &Ruby) -> Option<This<Lease>> {
        This::from_value(vm.get_inner(self.lease.get()))
    }

    /// Has `tell` add to each of this fiber's open builds whose table `concerns` accepts.
    fn tell_builds(
        vm: &Ruby,
        concerns: impl Fn(&Table) -> bool,
        tell: impl Fn(&mut Dependencies),
    ) -> Result<(), Error> {
        static NAMES: [LazyId; 4] = [
            LazyId::new("[]"),
            LazyId::new("@table"),
            LazyId::new("@ticket"),
            LazyId::new("@outer"),
        ];
        let [get, table, ticket, outer] = NAMES.each_ref().map(|name| ruby::id(vm, name));
        let stack = StaticSymbol::from(ruby::id(vm, &STACK));
        let mut next: Value = vm.get_inner(&FIBER).funcall(get, (stack,))?;
        while let Some(build) = RObject::from_value(next) {
            let variable = |name| ruby::instance_variable(build.as_value(), name);
            next = variable(outer);
            if !This::<Table>::from_value(variable(table)).is_some_and(|it| concerns(&it)) {
                continue;
            }
            let own = match This::<Self>::from_value(variable(ticket)) {
                Some(own) => own.0,
                None => {
                    let new = Self::issue(vm, [ruby::nil(vm); 3], [0.0; 3]);
                    build.ivar_set(ticket, new).map(|()| new)?
                }
            };
            tell(&mut own.dependencies.borrow_mut());
        }
        Ok(())
    }

    /// Says that an entry with these tags has been read or made. They mean nothing in another cache.
    #[inline(never)]
    pub fn pass_on(table: Obj<Table>, tags: Tags) -> Result<(), Error> {
        let is_same_cache = |other: &Table| other.origin == table.origin;
        Self::tell_builds(&ruby::vm_of(table), is_same_cache, |it| it.add(tags.iter()))
    }

    fn pass_on_stale(vm: &Ruby) -> Result<(), Error> {
        Self::tell_builds(vm, |_| true, |it| it.spoil(Flaw::Stale))
    }

    fn set_lease(this: This<Self>, lease: Value) {
        this.lease.set(lease.into());
        this.0.writebarrier(lease);
    }

    fn flaw(vm: &Ruby, this: This<Self>) -> Option<StaticSymbol> {
        let flaw = this.dependencies.borrow().flaw()?;
        Some(vm.sym_new(if flaw == Flaw::Stale { "stale" } else { "too_many_tags" }))
    }

    fn tag_versions(vm: &Ruby, this: This<Self>) -> Result<Option<RHash>, Error> {
        parts::tags_to_ruby(vm, this.dependencies.borrow().tags())
    }
}

fn pass_on(table: This<Table>, tags: RHash) -> Result<(), Error> {
    Ticket::pass_on(table.0, Tags(&parts::tags_from_ruby(tags)?))
}

pub fn init(vm: &Ruby, native: RModule, table: RClass) -> Result<(), Error> {
    type Own = This<Ticket>;
    table.define_method("pass_on", method!(pass_on, 1))?;

    let class = native.define_class("Ticket", vm.get_inner(&DETOUR))?;
    // Looks them up now, since only the main Ractor is sure to be allowed to.
    Lazy::force(&FIBER, vm);
    Ticket::class(vm);
    class.const_set("STACK", StaticSymbol::from(ruby::id(vm, &STACK)))?;
    class.const_set("MAX_TAGS", Dependencies::MAX_TAGS)?;
    class.define_singleton_method("new", function!(Ticket::issue, 2))?;
    class.define_singleton_method("pass_on_stale", function!(Ticket::pass_on_stale, 0))?;
    macro_rules! requested {
        ($($name:literal => $field:ident[$index:literal]),*) => {$(
            class.define_method($name, method!(|this: Own| this.$field[$index], 0))?;
        )*};
    }
    requested!("key" => wanted[0], "version" => wanted[1], "tags" => wanted[2],
        "stale_if_error" => windows[0], "stale_while_revalidate" => windows[1], "race_ttl" => windows[2]);
    class.define_method("lease", method!(|this: Own| this.lease.get(), 0))?;
    class.define_method("lease=", method!(Ticket::set_lease, 1))?;
    class.define_method("flaw", method!(Ticket::flaw, 0))?;
    class.define_method("tag_versions", method!(Ticket::tag_versions, 0))
}
