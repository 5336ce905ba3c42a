//! `Native::Table`: a store's operations and its codec, in one Ruby object.

use std::cell::Cell;

use fast_cache_engine::lru::Limits;
use fast_cache_engine::{
    Condition, Flags, Found, NEVER, Operations, PROFILE_WORDS, PrivateTable, Profiler,
    RecordBuilder, Table as _, Written,
};
use fast_cache_shared::SharedTable;
use magnus::gc::Marker;
use magnus::typed_data::Obj;
use magnus::value::ReprValue;
use magnus::{
    DataTypeFunctions, Error, Module, Object, RArray, RClass, RModule, Ruby, TypedData, Value,
    function,
};

use super::scratch::SpareScratch;
use super::tables::Tables;
use crate::request::version;
use crate::ruby::clock::Clock;
use crate::ruby::forks::LastProcess;
use crate::ruby::roots::{Referent, Root, Roots};
use crate::ruby::{self, ReleasePages, ReportedBytes};
use crate::value::{Codec, Holding, Packed};

#[derive(TypedData)]
#[magnus(class = "FastCache::Native::Table", free_immediately, mark, size, wb_protected)]
pub struct Table {
    pub operations: Operations<Tables>,
    pub codec: Codec,
    pub scratch: SpareScratch,
    reported: ReportedBytes,
    process: LastProcess,
    has_refused: Cell<bool>,
    /// Dropped last.
    _release: ReleasePages,
}

impl DataTypeFunctions for Table {
    fn mark(&self, marker: &Marker) {
        self.codec.mark(marker);
        self.roots().mark(marker);
    }

    fn size(&self) -> usize {
        size_of::<Self>() + self.operations.table().own.allocated_bytes()
    }
}

impl Table {
    fn new(max_bytes: usize, max_entries: usize, profile: bool, objects: Value) -> Obj<Self> {
        Self::with(Limits { max_bytes, max_entries }, None, profile, objects)
    }

    pub fn with(
        limits: Limits,
        shared: Option<Box<SharedTable>>,
        profile: bool,
        objects: Value,
    ) -> Obj<Self> {
        let profiler =
            profile.then(|| Profiler::new(if shared.is_some() { 0 } else { PROFILE_WORDS }));
        let table = Tables { own: PrivateTable::new(limits, Roots::default()), shared };
        Codec::new_in(objects, |codec| {
            ruby::vm().obj_wrap(Self {
                operations: Operations::new(table).profiled_by(profiler),
                codec,
                scratch: Default::default(),
                reported: Default::default(),
                process: Default::default(),
                has_refused: Default::default(),
                _release: ReleasePages,
            })
        })
    }

    #[inline(always)]
    fn roots(&self) -> &Roots {
        self.operations.table().own.keeper()
    }

    #[inline(always)]
    pub fn is_shared(&self) -> bool {
        self.operations.table().shared.is_some()
    }

    /// `None` if the value can no longer be loaded.
    #[inline(always)]
    pub fn unpack(this: Obj<Self>, found: &Found<Referent>) -> Result<Option<Value>, Error> {
        if found.record().flags().has(Flags::FROZEN) {
            return super::sharing::frozen_value(this, found);
        }
        this.codec.unpack(found)
    }

    /// A value that is too large for the table is not copied.
    #[inline(always)]
    pub fn pack(
        &self,
        builder: &mut RecordBuilder,
        value: Value,
        holding: Holding,
        compress_from: Option<f64>,
    ) -> Result<Packed, Error> {
        let room = self.operations.table().max_record_bytes();
        let holding = if self.is_shared() { holding.as_bytes() } else { holding };
        self.codec.pack(builder, value, holding, compress_from, room)
    }

    /// So that totals summed over an app's workers count nothing twice.
    pub fn reset_totals_in_new_process(&self) {
        if self.process.has_changed() && !self.is_shared() {
            self.operations.reset_totals();
        }
    }

    /// The root must go straight to an operation.
    #[inline(always)]
    pub fn root(this: Obj<Self>, packed: &Packed) -> Result<Option<Root>, Error> {
        packed.object.map(|object| this.roots().hold(&this, object)).transpose()
    }

    /// Runs no Ruby code on this thread until it has written.
    #[inline(always)]
    pub fn write(
        this: Obj<Self>,
        builder: &mut RecordBuilder,
        packed: Packed,
        (deadline, clock): (f64, Clock),
        condition: Condition<Referent>,
    ) -> Result<Written, Error> {
        let (root, record) = (Self::root(this, &packed)?, builder.finish(packed.flags));
        let written =
            this.operations.write(builder.key(), record, root, deadline, condition, &clock);
        this.report_growth();
        if written == Written::Refused {
            this.report_refusal(builder.key())?;
        }
        Ok(written)
    }

    #[cold]
    fn report_refusal(&self, key: &[u8]) -> Result<(), Error> {
        if self.has_refused.replace(true) {
            return Ok(());
        }
        self.codec.objects.report_refusal(key, self.operations.table().max_record_bytes())
    }

    /// Call this after a write.
    #[inline(always)]
    pub fn report_growth(&self) {
        self.reported.update(self.operations.table().own.bytes());
    }

    /// Call this after removing many entries.
    pub fn let_go(&self) {
        self.roots().trim();
        fast_cache_heap::release_free_pages();
        self.report_growth();
    }

    pub fn clear(&self) {
        self.operations.clear();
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
    class.define_singleton_method("new", function!(Table::new, 4))?;
    Ok(class)
}
