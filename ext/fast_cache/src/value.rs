//! Ruby values to payloads and back. Plain data is handled here; `FastCache::Store::Objects` does the rest.

mod decode;
mod encode;
mod names;
mod objects;
mod weigh;

use std::borrow::Cow;

use fast_cache_engine::{Flags, Found, Record, RecordBuilder};
use fast_cache_formats::compression::{compress, decompress};
use magnus::gc::Marker;
use magnus::typed_data::Writebarrier;
use magnus::value::ReprValue;
use magnus::{Error, RString, Value};

use self::decode::decode;
use self::encode::encode;
use self::names::Names;
pub use self::objects::Objects;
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
    /// more is compressed if that makes it smaller.
    #[inline(always)]
    pub fn pack(
        &self,
        builder: &mut RecordBuilder,
        value: Value,
        holding: Holding,
        compress_from: Option<f64>,
    ) -> Result<Packed, Error> {
        if holding == Holding::Copied || ruby::is_immediate(value) {
            return Ok(Packed {
                flags: self.pack_copy(builder, value, compress_from)?,
                object: None,
            });
        }
        self.pack_object(builder, value, holding, compress_from)
    }

    #[inline(always)]
    fn pack_copy(
        &self,
        builder: &mut RecordBuilder,
        value: Value,
        compress_from: Option<f64>,
    ) -> Result<Flags, Error> {
        let mut flags = Flags::NONE;
        if !encode(value, &mut builder.bytes, self.objects)? {
            ruby::append(&mut builder.bytes, self.objects.dump(value)?);
            flags = Flags::MARSHAL;
        }
        let is_large = compress_from.is_some_and(|from| builder.payload().len() as f64 >= from);
        if let Some(compressed) =
            (is_large && !ruby::is_immediate(value)).then(|| compress(builder.payload())).flatten()
        {
            builder.clear_payload();
            builder.bytes.extend_from_slice(&compressed);
            flags = flags.with(Flags::COMPRESSED);
        }
        Ok(flags)
    }

    fn pack_object(
        &self,
        builder: &mut RecordBuilder,
        mut value: Value,
        holding: Holding,
        compress_from: Option<f64>,
    ) -> Result<Packed, Error> {
        if holding == Holding::Frozen {
            value = self.frozen_copy(value, builder)?;
        } else if compress_from.is_some() {
            // As in Rails, a value that is worth compressing is no longer held by reference.
            let flags = self.pack_copy(builder, value, compress_from)?;
            if flags.has(Flags::COMPRESSED) {
                return Ok(Packed { flags, object: None });
            }
        }
        builder.clear_payload();
        builder.push_object_size(self.objects.weigh(value)?);
        Ok(Packed { flags: Flags::OBJECT, object: Some(value) })
    }

    /// A deep-frozen equal of `value`, which is left as it was.
    fn frozen_copy(&self, value: Value, scratch: &mut RecordBuilder) -> Result<Value, Error> {
        if self.objects.is_deep_frozen(value)? {
            return Ok(value);
        }
        let is_plain = encode(value, &mut scratch.bytes, self.objects)?;
        match is_plain.then(|| decode::<true>(scratch.payload(), &self.names)).flatten() {
            Some(copy) => Ok(copy),
            None => self.objects.frozen_copy(value),
        }
    }

    /// `None` if the value can no longer be loaded.
    #[inline(always)]
    pub fn unpack(&self, found: &Found<Referent>) -> Result<Option<Value>, Error> {
        if let Some(object) = found.object {
            return Ok(Some(object.value()));
        }
        let record = found.record();
        if record.flags().has(Flags::MARSHAL) {
            return inflated(record).map_or(Ok(None), |dump| self.objects.load(&dump));
        }
        Ok(match found.serial() {
            Some(serial) => self.decode_large(record, serial),
            None => decode::<false>(record.payload(), &self.names),
        })
    }

    fn decode_large(&self, record: Record, serial: u64) -> Option<Value> {
        if let Some(original) = self.recent_strings.get(serial) {
            return Some(ruby::dup_string(original).as_value());
        }
        let value = decode::<false>(&inflated(record)?, &self.names)?;
        let Some(original) = RString::from_value(value) else { return Some(value) };
        original.freeze();
        self.recent_strings.insert(serial, original);
        Some(ruby::dup_string(original).as_value())
    }
}

fn inflated(record: Record<'_>) -> Option<Cow<'_, [u8]>> {
    if record.flags().has(Flags::COMPRESSED) {
        decompress(record.payload()).map(Cow::Owned)
    } else {
        Some(record.payload().into())
    }
}
