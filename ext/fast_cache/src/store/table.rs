//! `Native::Table`: a store's operations and its codec, in one Ruby object.

use fast_cache_engine::lru::Limits;
use fast_cache_engine::{
    Condition, Found, NEVER, Operations, PrivateTable, RecordBuilder, Table as _, Written,
};
use magnus::gc::Marker;
use magnus::typed_data::Obj;
use magnus::value::ReprValue;
use magnus::{
    DataTypeFunctions, Error, Module, Object, RArray, RClass, RModule, Ruby, TypedData, Value,
    function,
};

use super::scratch::SpareScratch;
use crate::request::version;
use crate::ruby::clock::Clock;
use crate::ruby::roots::{Referent, Root, Roots};
use crate::ruby::{self, ReportedBytes};
use crate::value::{Codec, Packed};

#[derive(TypedData)]
#[magnus(class = "FastCache::Native::Table", free_immediately, mark, size, wb_protected)]
pub struct Table {
    pub operations: Operations<PrivateTable<Roots>>,
    pub codec: Codec,
    pub scratch: SpareScratch,
    reported: ReportedBytes,
}

impl DataTypeFunctions for Table {
    fn mark(&self, marker: &Marker) {
        self.codec.mark(marker);
        self.roots().mark(marker);
    }

    fn size(&self) -> usize {
        size_of::<Self>() + self.operations.table().allocated_bytes()
    }
}

impl Table {
    fn new(max_bytes: usize, max_entries: usize, objects: Value) -> Obj<Self> {
        let table = PrivateTable::new(Limits { max_bytes, max_entries }, Roots::default());
        Codec::new_in(objects, |codec| {
            ruby::vm().obj_wrap(Self {
                operations: Operations::new(table),
                codec,
                scratch: Default::default(),
                reported: Default::default(),
            })
        })
    }

    #[inline(always)]
    fn roots(&self) -> &Roots {
        self.operations.table().keeper()
    }

    /// The root must go straight to an operation.
    #[inline(always)]
    pub fn root(this: Obj<Self>, packed: &Packed) -> Option<Root> {
        packed.object.map(|object| this.roots().hold(&this, object))
    }

    /// Runs no Ruby code.
    #[inline(always)]
    pub fn write(
        this: Obj<Self>,
        builder: &mut RecordBuilder,
        packed: Packed,
        (deadline, clock): (f64, Clock),
        condition: Condition<Referent>,
    ) -> Written {
        let (root, record) = (Self::root(this, &packed), builder.finish(packed.flags));
        let written =
            this.operations.write(builder.key(), record, root, deadline, condition, &clock);
        this.report_growth();
        written
    }

    /// Call this after a write.
    #[inline(always)]
    pub fn report_growth(&self) {
        self.reported.update(self.operations.table().bytes());
    }

    /// Call this once the table is empty.
    pub fn let_go(&self) {
        self.roots().trim();
        self.report_growth();
    }

    pub fn clear(&self) {
        self.operations.table().clear();
        self.let_go();
    }

    /// `[value, expires_at, version]`, from which Ruby makes an Entry.
    pub fn entry_parts(&self, found: &Found<Referent>, value: Value) -> Result<Value, Error> {
        let vm = ruby::vm();
        let version = version::to_ruby(found.record().version(), self.codec.objects)?;
        let expires_at = vm.into_value((found.deadline < NEVER).then_some(found.deadline));
        Ok(RArray::as_value(vm.ary_new_from_values(&[value, expires_at, version])))
    }
}

pub fn init(vm: &Ruby, native: RModule) -> Result<RClass, Error> {
    let class = native.define_class("Table", vm.class_object())?;
    class.define_singleton_method("new", function!(Table::new, 3))?;
    Ok(class)
}
