//! A value to a record's payload: copied, compressed, frozen or held by reference.

use fast_cache_engine::{Flags, Record, RecordBuilder};
use fast_cache_formats::buffer::Buffer;
use fast_cache_formats::compression::compress;
use magnus::{Error, Value};

use super::Codec;
use super::encode::{Encoded, encode, start_plain_string};
use crate::ruby::{self, Weight, weigh};

/// How a write holds its value.
#[derive(Clone, Copy, PartialEq)]
pub enum Holding {
    Copied,
    Frozen,
    Reference,
    /// Copied, for each reader's process to freeze.
    ToBeFrozen,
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

    /// The nearest to it in a table that cannot hold objects.
    #[inline(always)]
    pub fn as_bytes(self) -> Self {
        if self == Self::Frozen { Self::ToBeFrozen } else { Self::Copied }
    }
}

/// What a record needs beside the payload that [`Codec::pack`] gave its builder.
pub struct Packed {
    pub flags: Flags,
    /// The object that readers will share, if they will.
    pub object: Option<Value>,
}

impl Packed {
    fn object(builder: &mut RecordBuilder, object: Value, weight: Weight, how: Holding) -> Self {
        builder.clear_payload();
        builder.push_object_size(weight.bytes);
        let may_be_outdated = how == Holding::Frozen && !weight.is_plain;
        let flags = Flags::OBJECT.with(if may_be_outdated { Flags::CLASSES } else { Flags::NONE });
        Self { flags, object: Some(object) }
    }
}

impl Codec {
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
        if holding == Holding::ToBeFrozen {
            return self.pack_to_be_frozen(builder, value, room);
        }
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
    pub(super) fn pack_copy(
        &self,
        builder: &mut RecordBuilder,
        value: Value,
        room: usize,
    ) -> Result<Flags, Error> {
        builder.bytes.set_limit(room);
        match encode(value, &mut builder.bytes, self.objects)? {
            Encoded::Plain => return Ok(Flags::NONE),
            Encoded::WithClasses => return Ok(Flags::CLASSES),
            Encoded::NeedsMarshal => {}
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
        Ok(Packed::object(builder, object, weight, holding))
    }

    /// A value that readers could not load and freeze fails now, as it does in a private table.
    fn pack_to_be_frozen(
        &self,
        builder: &mut RecordBuilder,
        value: Value,
        room: usize,
    ) -> Result<Packed, Error> {
        let flags = self.pack_copy(builder, value, room)?;
        if flags != Flags::NONE && builder.bytes.overflow().is_none() {
            self.frozen_or_miss(flags, builder.payload())?;
        }
        let flags = if ruby::is_immediate(value) { flags } else { flags.with(Flags::FROZEN) };
        Ok(Packed { flags, object: None })
    }

    /// Loads a [`Flags::FROZEN`] record, to be held by reference, and gives `builder` the payload for that.
    pub fn load_to_hold(
        &self,
        record: Record,
        builder: &mut RecordBuilder,
    ) -> Result<Option<Packed>, Error> {
        let flags = record.flags().without(Flags::FROZEN);
        let Some(copy) = self.frozen_or_miss(flags, record.payload())? else { return Ok(None) };
        let weight = weigh(copy).map_err(ruby::no_memory)?;
        Ok(Some(Packed::object(builder, copy, weight, Holding::Frozen)))
    }

    /// A deep-frozen equal of `value`, which is left as it was. `None` if `scratch` overflows.
    fn frozen_copy(
        &self,
        value: Value,
        scratch: &mut RecordBuilder,
        room: usize,
    ) -> Result<Option<Value>, Error> {
        let flags = self.pack_copy(scratch, value, room)?;
        if scratch.bytes.overflow().is_some() {
            return Ok(None);
        }
        self.frozen_or_miss(flags, scratch.payload())
    }

    fn frozen_or_miss(&self, flags: Flags, payload: &[u8]) -> Result<Option<Value>, Error> {
        let loaded = self.load_frozen(flags, payload).map(Some);
        loaded.or_else(|error| self.objects.judge_failure(error, true).map(|()| None))
    }
}
