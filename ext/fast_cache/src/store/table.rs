//! A store's entries, and the operations on them that both paths share.

use std::cell::Cell;
use std::hash::{BuildHasher, Hasher};
use std::ops::{Deref, DerefMut};

use fast_cache_engine::{Key, Limits, Reclaim};
use fast_cache_formats::compression::compress;
use magnus::gc::Marker;
use magnus::typed_data::{Obj, Writebarrier};
use magnus::value::{Opaque, ReprValue};
use magnus::{DataTypeFunctions, Error, RString, TypedData, Value};

use super::recent_strings::RecentStrings;
use super::record::{Draft, Form, Record};
use crate::clock::Clock;
use crate::raw;
use crate::shelf::Shelf;
use crate::value::{self, Objects};

/// A draft that grew beyond this is freed, not kept for the next call.
const MAX_KEPT_DRAFT: usize = 64 * 1024;

#[derive(TypedData)]
#[magnus(class = "FastCache::Native::Table", free_immediately, mark, size, wb_protected)]
pub struct Table {
    pub shelf: Shelf<Record>,
    objects: Objects,
    recent_strings: Opaque<Obj<RecentStrings>>,
    hashing: foldhash::fast::RandomState,
    spare_draft: Cell<Option<Box<Draft>>>,
}

impl DataTypeFunctions for Table {
    fn mark(&self, marker: &Marker) {
        marker.mark(self.objects.0);
        marker.mark(self.recent_strings);
        self.shelf.mark(marker);
    }

    fn size(&self) -> usize {
        size_of::<Self>() + self.shelf.lock().allocated_bytes()
    }
}

/// A normalised key, ready for the engine.
pub struct Lookup<'a> {
    pub key: &'a [u8],
    digest: u32,
}

impl Key<Record> for Lookup<'_> {
    #[inline(always)]
    fn digest(&self) -> u32 {
        self.digest
    }

    #[inline(always)]
    fn matches(&self, record: &Record) -> bool {
        record.key() == self.key
    }
}

/// How a write holds its value.
#[derive(Clone, Copy, PartialEq)]
pub enum Holding {
    Copy,
    Frozen,
    Reference,
}

/// A value made ready to store. An object is not rooted until it is inserted.
pub struct Packed {
    pub form: Form,
    object: Option<(Value, usize)>,
}

impl Packed {
    /// The object that readers will share, if they will.
    #[inline(always)]
    pub fn object(&self) -> Option<Value> {
        self.object.map(|(object, _)| object)
    }
}

/// What must be under the key for a write to go ahead.
pub enum Condition<'a> {
    Anything,
    NothingLive,
    /// This very record, or nothing at all.
    Unchanged(Option<&'a Record>),
}

/// A value taken from a locked table.
pub enum Taken {
    Ready(Value),
    Packed(Record),
}

impl Taken {
    #[inline(always)]
    pub fn from(record: &Record) -> Self {
        record.direct_value().map_or_else(|| Self::Packed(record.clone()), Self::Ready)
    }
}

impl Table {
    pub fn allocate(limits: Limits, objects: Objects) -> Obj<Self> {
        let ruby = raw::ruby();
        let recent_strings = ruby.obj_wrap(RecentStrings::default());
        let table = ruby.obj_wrap(Self {
            shelf: Shelf::new(limits),
            objects,
            recent_strings: recent_strings.into(),
            hashing: Default::default(),
            spare_draft: Cell::new(None),
        });
        // This use also keeps the object on the stack, where the GC sees it, while its owner is allocated.
        table.writebarrier(recent_strings);
        table
    }

    /// An empty draft. A call that re-enters the cache gets another one.
    #[inline(always)]
    pub fn draft(&self) -> LentDraft<'_> {
        LentDraft {
            draft: Some(self.spare_draft.take().unwrap_or_default()),
            home: &self.spare_draft,
        }
    }

    #[inline(always)]
    pub fn lookup<'a>(&self, key: &'a [u8]) -> Lookup<'a> {
        let mut hasher = self.hashing.build_hasher();
        hasher.write(key);
        let hash = hasher.finish();
        Lookup { key, digest: (hash ^ (hash >> 32)) as u32 }
    }

    /// Adds `value` to a draft that has its key and version. May run Ruby code.
    /// A payload of `compress_from` bytes or more is compressed if that makes it smaller.
    #[inline(always)]
    pub fn pack(
        &self,
        draft: &mut Draft,
        value: Value,
        holding: Holding,
        compress_from: Option<f64>,
    ) -> Result<Packed, Error> {
        draft.check_length()?;
        if holding == Holding::Copy || raw::is_immediate(value) {
            return Ok(Packed { form: self.pack_copy(draft, value, compress_from)?, object: None });
        }
        self.pack_object(draft, value, holding, compress_from)
    }

    #[inline(always)]
    fn pack_copy(
        &self,
        draft: &mut Draft,
        value: Value,
        compress_from: Option<f64>,
    ) -> Result<Form, Error> {
        let mut form = Form::default();
        if !value::encode(value, &mut draft.bytes, self.objects)? {
            raw::append(&mut draft.bytes, self.objects.dump(value)?);
            form = Form::MARSHAL;
        }
        let is_large =
            compress_from.is_some_and(|threshold| draft.payload().len() as f64 >= threshold);
        if let Some(compressed) =
            (is_large && !raw::is_immediate(value)).then(|| compress(draft.payload())).flatten()
        {
            draft.clear_payload();
            draft.bytes.extend_from_slice(&compressed);
            form = form.with(Form::COMPRESSED);
        }
        Ok(form)
    }

    fn pack_object(
        &self,
        draft: &mut Draft,
        mut value: Value,
        holding: Holding,
        compress_from: Option<f64>,
    ) -> Result<Packed, Error> {
        if holding == Holding::Frozen {
            value = self.objects.frozen_copy(value, &mut draft.bytes)?;
        } else if compress_from.is_some() {
            // As in Rails, a value that is worth compressing is no longer held by reference.
            let form = self.pack_copy(draft, value, compress_from)?;
            if form.has(Form::COMPRESSED) {
                return Ok(Packed { form, object: None });
            }
            draft.clear_payload();
        }
        Ok(Packed { form: Form::SHARED, object: Some((value, self.objects.weigh(value)?)) })
    }

    /// `None` if `condition` does not hold, and false if the entry is larger than the cache.
    #[inline(always)]
    pub fn insert(
        this: Obj<Self>,
        draft: &mut Draft,
        packed: Packed,
        deadline: f64,
        clock: Clock,
        condition: Condition,
    ) -> Option<bool> {
        let object = packed.object().unwrap_or(raw::ruby().qnil().as_value());
        this.shelf.write_rooted(&this, [object], |engine, [root]| {
            if let Some((_, estimated_size)) = packed.object {
                draft.push_shared(root, estimated_size);
            }
            let record = draft.finish(packed.form);
            let lookup = this.lookup(draft.key());
            let allowed = match condition {
                Condition::Anything => true,
                Condition::NothingLive => {
                    engine.peek(&lookup).is_none_or(|slot| slot.is_expired(&clock))
                }
                Condition::Unchanged(expected) => match (engine.peek(&lookup), expected) {
                    (Some(slot), Some(expected)) => slot.entry().is(expected),
                    (held, expected) => held.is_none() && expected.is_none(),
                },
            };
            if !allowed {
                engine.reclaimer.reclaim(record);
                return None;
            }
            Some(engine.insert(&lookup, record, deadline, &clock))
        })
    }

    /// May run Ruby code. A value that can no longer be loaded is removed, and gives `None`.
    #[inline(always)]
    pub fn unpack(&self, taken: Taken) -> Result<Option<Value>, Error> {
        match taken {
            Taken::Ready(value) => Ok(Some(value)),
            Taken::Packed(record) if record.form().has(Form::MARSHAL) => self.load(&record),
            Taken::Packed(record) => Ok(match record.serial() {
                Some(serial) => self.decode_large(&record, serial),
                None => value::decode::<false>(record.payload()),
            }),
        }
    }

    fn decode_large(&self, record: &Record, serial: u64) -> Option<Value> {
        let recent = raw::ruby().get_inner(self.recent_strings);
        recent.get(serial).or_else(|| {
            let value = value::decode::<false>(&record.inflated_payload()?)?;
            Some(RString::from_value(value).map_or(value, |string| recent.add(serial, string)))
        })
    }

    fn load(&self, record: &Record) -> Result<Option<Value>, Error> {
        let value = record.inflated_payload().map_or(Ok(None), |dump| self.objects.load(&dump))?;
        if value.is_none() {
            self.remove_record(record);
        }
        Ok(value)
    }

    /// Removes `record` unless something else has taken its place.
    pub fn remove_record(&self, record: &Record) {
        let lookup = self.lookup(record.key());
        let mut engine = self.shelf.lock();
        if engine.peek(&lookup).is_some_and(|slot| slot.entry().is(record)) {
            engine.remove(&lookup, &f64::NEG_INFINITY);
        }
    }

    pub fn objects(&self) -> Objects {
        self.objects
    }
}

pub struct LentDraft<'a> {
    /// `None` only while being dropped.
    draft: Option<Box<Draft>>,
    home: &'a Cell<Option<Box<Draft>>>,
}

impl Deref for LentDraft<'_> {
    type Target = Draft;

    #[inline(always)]
    fn deref(&self) -> &Draft {
        self.draft.as_ref().expect("present until dropped")
    }
}

impl DerefMut for LentDraft<'_> {
    #[inline(always)]
    fn deref_mut(&mut self) -> &mut Draft {
        self.draft.as_mut().expect("present until dropped")
    }
}

impl Drop for LentDraft<'_> {
    #[inline(always)]
    fn drop(&mut self) {
        if self.bytes.capacity() <= MAX_KEPT_DRAFT {
            self.reset();
            self.home.set(self.draft.take());
        }
    }
}
