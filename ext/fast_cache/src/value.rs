//! Ruby values to payloads and back. Plain data is handled here; `FastCache::Store::Objects` does the rest.

mod decode;
mod encode;
mod names;
mod objects;
mod weigh;

use fast_cache_engine::{Flags, Found, Record, RecordBuilder};
use fast_cache_formats::buffer::Buffer;
use fast_cache_formats::compression::{compress, decompress};
use magnus::gc::Marker;
use magnus::typed_data::Writebarrier;
use magnus::value::ReprValue;
use magnus::{Error, RString, Value};

use self::decode::decode;
use self::encode::{encode, start_plain_string};
use self::names::Names;
pub use self::objects::Objects;
use self::weigh::{Weight, weigh};
use crate::ruby::roots::Referent;
use crate::ruby::{self, WeakStrings};

/// Deeper values go to Marshal, which bounds the stack that encoding and decoding use.
const MAX_DEPTH: usize = 32;

/// Room for this many objects spares a typical document the regrowth of a table.
const EXPECTED_OBJECTS: usize = 112;

/// How a write holds its value.
#[derive(Clone, Copy, PartialEq)]
pub enum Holding {
    Copied,
    Frozen,
    Reference,
}

impl Holding {
    #[inline(always)]
    pub fn new(freeze: bool, by_reference: bool) -> Self {
        match (freeze, by_reference) {
            (true, _) => Self::Frozen,
            (false, true) => Self::Reference,
            (false, false) => Self::Copied,
        }
    }
}

/// What a record needs beside the payload that [`Codec::pack`] gave its builder.
pub struct Packed {
    pub flags: Flags,
    /// The object that readers will share, if they will.
    pub object: Option<Value>,
}

/// One store's way between values and payloads. Any of its methods may run Ruby code.
pub struct Codec {
    pub objects: Objects,
    names: Names,
    /// Copying a 10 kB fragment costs ten times the rest of a hit. So its first reader since the last
    /// GC leaves a frozen copy here, and the next ones get a `dup`, which shares its bytes.
    recent_strings: WeakStrings,
}

impl Codec {
    /// `wrap` puts the codec in a Ruby object, which must call [`Codec::mark`].
    pub fn new_in<O: Writebarrier>(objects: Value, wrap: impl FnOnce(Self) -> O) -> O {
        let (names, array) = Names::new();
        let owner = wrap(Self {
            objects: Objects(objects.into()),
            names,
            recent_strings: Default::default(),
        });
        // This use also keeps the Array on the stack, where the GC sees it, while its owner is allocated.
        owner.writebarrier(array);
        owner
    }

    pub fn mark(&self, marker: &Marker) {
        marker.mark(self.objects.0);
        self.names.mark(marker);
    }

    /// Adds `value` to a record that has its key and version. A payload of `compress_from` bytes or
    /// more is compressed if that makes it smaller. The builder overflows rather than outgrow `room`.
    #[inline(always)]
    pub fn pack(
        &self,
        builder: &mut RecordBuilder,
        value: Value,
        holding: Holding,
        compress_from: Option<f64>,
        room: usize,
    ) -> Result<Packed, Error> {
        let compress_from =
            compress_from.filter(|_| holding != Holding::Frozen && !ruby::is_immediate(value));
        let is_copied = holding == Holding::Copied || ruby::is_immediate(value);
        let flags = match compress_from {
            Some(from) => self.pack_compressed(builder, value, from, room)?,
            None if is_copied => self.pack_copy(builder, value, room)?,
            None => Flags::NONE,
        };
        // As in Rails, a value that is worth compressing is no longer held by reference.
        if is_copied || flags.has(Flags::COMPRESSED) {
            return Ok(Packed { flags, object: None });
        }
        self.pack_object(builder, value, holding, room)
    }

    #[inline(always)]
    fn pack_copy(
        &self,
        builder: &mut RecordBuilder,
        value: Value,
        room: usize,
    ) -> Result<Flags, Error> {
        builder.bytes.set_limit(room);
        if encode(value, &mut builder.bytes, self.objects)? {
            return Ok(Flags::NONE);
        }
        builder.clear_payload();
        builder.bytes.set_limit(room);
        ruby::append(&mut builder.bytes, self.objects.dump(value)?);
        Ok(Flags::MARSHAL)
    }

    fn pack_compressed(
        &self,
        builder: &mut RecordBuilder,
        value: Value,
        from: f64,
        room: usize,
    ) -> Result<Flags, Error> {
        let mut other = Buffer::default();
        if let Some(string) = start_plain_string(value, &mut other) {
            builder.bytes.set_limit(room);
            if (other.len() + ruby::byte_length(string)) as f64 >= from
                && ruby::compress_after(&other, string, &mut builder.bytes)
            {
                return Ok(Flags::COMPRESSED);
            }
            builder.clear_payload();
            return self.pack_copy(builder, value, room);
        }
        let flags = self.pack_copy(builder, value, usize::MAX)?;
        other.set_limit(room);
        let is_large = builder.bytes.check().is_ok() && builder.payload().len() as f64 >= from;
        if !is_large || !compress(&[builder.payload()], &mut other) {
            return Ok(flags);
        }
        builder.clear_payload();
        builder.bytes.extend_from_slice(&other);
        Ok(flags.with(Flags::COMPRESSED))
    }

    fn pack_object(
        &self,
        builder: &mut RecordBuilder,
        value: Value,
        holding: Holding,
        room: usize,
    ) -> Result<Packed, Error> {
        let weight_of = |value| weigh(value).map_err(ruby::no_memory);
        let may_keep = holding == Holding::Reference || self.objects.is_deep_frozen(value)?;
        let weight = may_keep.then(|| weight_of(value)).transpose()?;
        let is_wasteful = |weight: &Weight| {
            holding == Holding::Frozen && weight.bytes / 2 > weight.bytes_if_copied
        };
        let (object, weight) = match weight.filter(|weight| !is_wasteful(weight)) {
            Some(weight) => (value, weight),
            None => match self.frozen_copy(value, builder, room)? {
                Some(copy) => (copy, weight_of(copy)?),
                None => return Ok(Packed { flags: Flags::NONE, object: None }),
            },
        };
        builder.clear_payload();
        builder.push_object_size(weight.bytes);
        Ok(Packed { flags: Flags::OBJECT, object: Some(object) })
    }

    /// A deep-frozen equal of `value`, which is left as it was. `None` if `scratch` overflows.
    fn frozen_copy(
        &self,
        value: Value,
        scratch: &mut RecordBuilder,
        room: usize,
    ) -> Result<Option<Value>, Error> {
        scratch.bytes.set_limit(room);
        let is_plain = encode(value, &mut scratch.bytes, self.objects)?;
        if scratch.bytes.overflow().is_some() {
            return Ok(None);
        }
        match is_plain.then(|| decode::<true>(scratch.payload(), &self.names)).flatten() {
            Some(copy) => Ok(Some(copy)),
            None => self.objects.frozen_copy(value).map(Some),
        }
    }

    /// `None` if the value can no longer be loaded.
    #[inline(always)]
    pub fn unpack(&self, found: &Found<Referent>) -> Result<Option<Value>, Error> {
        if let Some(object) = found.object {
            return Ok(Some(object.value()));
        }
        match found.serial() {
            Some(serial) => self.unpack_large(found.record(), serial),
            None => self.load(found.record().flags(), found.record().payload()),
        }
    }

    #[inline(always)]
    fn load(&self, flags: Flags, payload: &[u8]) -> Result<Option<Value>, Error> {
        if flags.has(Flags::MARSHAL) {
            return self.objects.load(payload);
        }
        Ok(decode::<false>(payload, &self.names))
    }

    fn unpack_large(&self, record: Record, serial: u64) -> Result<Option<Value>, Error> {
        if let Some(original) = self.recent_strings.get(serial) {
            return Ok(Some(ruby::dup_string(original).as_value()));
        }
        let flags = record.flags();
        let value = if flags.has(Flags::COMPRESSED) {
            inflate(record.payload())?.map_or(Ok(None), |payload| self.load(flags, &payload))?
        } else {
            self.load(flags, record.payload())?
        };
        let Some(original) =
            value.and_then(RString::from_value).filter(|_| !flags.has(Flags::MARSHAL))
        else {
            return Ok(value);
        };
        original.freeze();
        self.recent_strings.insert(serial, original);
        Ok(Some(ruby::dup_string(original).as_value()))
    }
}

/// `None` for bytes that `compress` did not write.
pub fn inflate(compressed: &[u8]) -> Result<Option<Buffer>, Error> {
    let mut out = Buffer::default();
    let is_valid = decompress(compressed, &mut out);
    out.check().map_err(ruby::no_memory)?;
    Ok(is_valid.then_some(out))
}
