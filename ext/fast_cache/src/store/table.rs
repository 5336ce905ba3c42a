//! `Native::Table`: a store's operations and its codec, in one Ruby object.

use std::cell::Cell;

use fast_cache_engine::{
    Condition, Flags, Found, Interrupted, Operations, Profiler, RecordBuilder, Table as _,
    TrackingSnapshot, Written,
};
use fast_cache_shared::SharedTable;
use magnus::gc::Marker;
use magnus::typed_data::Obj;
use magnus::value::{Opaque, ReprValue};
use magnus::{DataTypeFunctions, Error, TypedData, Value};

use super::block_times::BlockTimes;
use super::frozen_copies;
use super::invalidator::Watch;
use super::scratch::SpareScratch;
use super::tables::Tables;
use crate::ruby::clock::Clock;
use crate::ruby::forks::LastProcess;
use crate::ruby::roots::{Owner, Referent, Root, Roots};
use crate::ruby::{self, ReleasePages, ReportedBytes};
use crate::value::{Codec, Holding, Packed};

#[derive(TypedData)]
#[magnus(class = "FastCache::Native::Table", free_immediately, mark, size, wb_protected)]
pub struct Table {
    pub operations: Operations<Tables>,
    pub codec: Codec,
    pub scratch: SpareScratch,
    /// Tables have the same origin when they show one cache, and so have its tags in common.
    pub origin: u64,
    /// Whether a remote has the entries.
    pub holds_copies: bool,
    pub watch: Watch,
    pub block_times: BlockTimes,
    warns_of_forks: bool,
    by_reference: bool,
    log: Opaque<Value>,
    reported: ReportedBytes,
    process: LastProcess,
    has_refused: Cell<bool>,
    /// Dropped last.
    _release: ReleasePages,
}

impl DataTypeFunctions for Table {
    fn mark(&self, marker: &Marker) {
        marker.mark(self.log);
        self.codec.mark(marker);
        self.roots().mark(marker);
    }

    fn size(&self) -> usize {
        size_of::<Self>() + self.operations.table().own.allocated_bytes()
    }
}

// SAFETY: `mark` is just above.
#[allow(unsafe_code)]
unsafe impl Owner for Table {
    #[inline(always)]
    fn roots(&self) -> &Roots {
        self.operations.table().own.keeper()
    }
}

pub struct Settings {
    pub origin: u64,
    pub holds_copies: bool,
    pub profiler: Option<Profiler>,
    /// `coder: nil`.
    pub by_reference: bool,
    /// Whether to say so when several forked processes use it, each for itself.
    pub warns_of_forks: bool,
    /// `FastCache::Values::Objects`.
    pub objects: Value,
    /// `FastCache::Log`.
    pub log: Value,
}

impl Table {
    pub fn new(tables: Tables, settings: Settings) -> Obj<Self> {
        Codec::new_in(settings.objects, |codec| {
            ruby::vm_of(settings.log).obj_wrap(Self {
                operations: Operations::new(tables).profiled_by(settings.profiler),
                codec,
                scratch: Default::default(),
                origin: settings.origin,
                holds_copies: settings.holds_copies,
                watch: Default::default(),
                block_times: Default::default(),
                warns_of_forks: settings.warns_of_forks,
                by_reference: settings.by_reference,
                log: settings.log.into(),
                reported: Default::default(),
                process: Default::default(),
                has_refused: Default::default(),
                _release: ReleasePages,
            })
        })
    }

    #[inline(always)]
    pub fn shared(&self) -> Option<&SharedTable> {
        self.operations.table().shared.as_deref()
    }

    /// How far its copies of a remote's entries can be trusted, once waiting invalidations are applied.
    #[inline(always)]
    pub fn snapshot(&self) -> TrackingSnapshot {
        self.watch.snapshot(&self.operations)
    }

    /// `None` if the value can no longer be loaded.
    #[inline(always)]
    pub fn unpack(this: Obj<Self>, found: &Found<Referent>) -> Result<Option<Value>, Error> {
        if !found.record().flags().has(Flags::FROZEN) {
            return this.codec.unpack(&ruby::vm_of(this), found);
        }
        let copies = &this.operations.table().own;
        let value =
            frozen_copies::value_of(found, copies, &this.codec, |new| Self::root(this, new));
        this.report_growth();
        value
    }

    #[inline(always)]
    pub fn holding(&self, freeze: bool) -> Holding {
        let holding = Holding::new(freeze, self.by_reference);
        if self.shared().is_some() { holding.as_bytes() } else { holding }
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
        self.codec.pack(builder, value, holding, compress_from, room)
    }

    /// Does what a fork or a change of file has left for the next call. A child starts its own totals,
    /// so that a sum over an app's workers counts nothing twice.
    pub fn catch_up(&self) -> Result<(), Error> {
        if self.shared().is_none() && self.process.has_changed() {
            self.reset_totals();
            if self.warns_of_forks && ruby::forks::is_second_child_to_ask() {
                ruby::vm().get_inner(self.log).funcall::<_, _, Value>("several_workers", ())?;
            }
        }
        self.log_notices()
    }

    pub fn reset_totals(&self) {
        self.operations.reset_totals();
        self.block_times.reset();
    }

    /// Call this after a change, which may be the process's last, and may not have reached the file.
    #[inline(always)]
    pub fn log_notices(&self) -> Result<(), Error> {
        #[cold]
        fn log(table: &Table, shared: &SharedTable) -> Result<(), Error> {
            let log = ruby::vm().get_inner(table.log);
            shared
                .take_notices()
                .into_iter()
                .try_for_each(|notice| log.funcall("warn", (notice,)).map(drop::<Value>))
        }
        self.shared()
            .filter(|shared| shared.has_notices())
            .map_or(Ok(()), |shared| log(self, shared))
    }

    /// Returns whether the key had an entry.
    #[inline(always)]
    pub fn remove(&self, key: &[u8], clock: &Clock) -> Result<bool, Error> {
        let was_held = self.operations.remove(key, clock);
        self.log_notices().map(|()| was_held)
    }

    /// The root must go straight to an operation.
    #[inline(always)]
    pub fn root(this: Obj<Self>, packed: &Packed) -> Result<Option<Root>, Error> {
        packed.object.map(|object| Roots::hold(this, object)).transpose()
    }

    /// Makes an update until it goes through, or this thread is given an exception, as by a timeout.
    #[inline(always)]
    pub fn persist<T>(
        &self,
        mut update: impl FnMut(&Operations<Tables>) -> Result<T, Interrupted>,
    ) -> Result<T, Error> {
        loop {
            if let Ok(outcome) = update(&self.operations) {
                return Ok(outcome);
            }
            self.log_notices()?;
            ruby::vm().thread_check_ints()?;
        }
    }

    #[inline(always)]
    pub fn write(
        this: Obj<Self>,
        builder: &mut RecordBuilder,
        packed: Packed,
        (deadline, clock): (f64, Clock),
        condition: Condition,
    ) -> Result<Written, Error> {
        let (mut root, mut record) = (Self::root(this, &packed)?, builder.finish(packed.flags));
        let written = this.persist(
            #[inline(always)]
            |operations| {
                // Only a shared table is ever interrupted, and it holds no roots.
                let record = if this.shared().is_some() { record.clone() } else { record.take() };
                operations.write(builder.key(), record, root.take(), deadline, condition, &clock)
            },
        )?;
        this.report_growth();
        match written {
            Written::Refused => this.report_refusal(builder.key())?,
            Written::Stalled => this.log_notices()?,
            Written::Stored | Written::Conflict => {}
        }
        Ok(written)
    }

    #[cold]
    fn report_refusal(&self, key: &[u8]) -> Result<(), Error> {
        if self.has_refused.replace(true) {
            return Ok(());
        }
        let (vm, most) = (&ruby::vm(), self.operations.table().max_record_bytes());
        vm.get_inner(self.log).funcall("refusal", (ruby::utf8(vm, key), most)).map(drop::<Value>)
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
}
