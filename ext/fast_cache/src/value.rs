//! Ruby values to payloads and back. What has no tokens goes to Marshal, whole.

mod decode;
mod encode;
mod freeze;
mod names;
mod objects;
mod packing;

use fast_cache_engine::{Flags, Found, Record, RecordBuilder};
use fast_cache_formats::buffer::Buffer;
use fast_cache_formats::compression::decompress;
use fast_cache_formats::tokens::Encoding;
use magnus::gc::Marker;
use magnus::typed_data::Writebarrier;
use magnus::value::ReprValue;
use magnus::{Error, Module, Object, RHash, RModule, RString, Ruby, Value, function};

use self::decode::decode;
use self::names::Names;
pub use self::objects::Objects;
pub use self::packing::{Holding, Packed};
use crate::ruby::roots::Referent;
use crate::ruby::{self, WeakStrings, named};

/// Deeper values go to Marshal, which bounds the stack that encoding and decoding use.
const MAX_DEPTH: usize = 48;

/// One store's way between values and payloads. Any of its methods may run Ruby code.
pub struct Codec {
    pub objects: Objects,
    names: Names,
    /// Copying a 10 kB fragment costs ten times the rest of a hit. So its first reader since the last
    /// GC leaves a frozen copy here, and the next ones get a `dup`, which shares its bytes. A record's
    /// serial number stands for its whole value, and that number inverted for a String inside it.
    recent_strings: WeakStrings,
}

impl Codec {
    /// It must stay on the stack, where the GC sees it.
    fn new(objects: Value) -> Self {
        Self {
            objects: Objects(objects.into()),
            names: Names::new(),
            recent_strings: Default::default(),
        }
    }

    /// `wrap` puts the codec in a Ruby object, which must call [`Codec::mark`].
    pub fn new_in<O: Writebarrier>(objects: Value, wrap: impl FnOnce(Self) -> O) -> O {
        let codec = Self::new(objects);
        let names = codec.names.array(&ruby::vm_of(objects));
        let owner = wrap(codec);
        // This use also keeps the Array on the stack while its owner is allocated.
        owner.writebarrier(names);
        owner
    }

    pub fn mark(&self, marker: &Marker) {
        marker.mark(self.objects.0);
        self.names.mark(marker);
    }

    /// `None` if the value can no longer be loaded.
    #[inline(always)]
    pub fn unpack(&self, vm: &Ruby, found: &Found<Referent>) -> Result<Option<Value>, Error> {
        if let Some(object) = found.object {
            return Ok(Some(object.0));
        }
        match found.serial() {
            Some(serial) => self.unpack_large(vm, found.record(), serial),
            None => self.load_or_miss(vm, found.record().flags(), found.record().payload(), None),
        }
    }

    fn unpack_large(&self, vm: &Ruby, record: Record, serial: u64) -> Result<Option<Value>, Error> {
        if let Some(original) = self.recent_strings.get(vm, serial) {
            return Ok(Some(ruby::dup_string(original).as_value()));
        }
        let load = |payload: &[u8]| self.load_or_miss(vm, record.flags(), payload, Some(serial));
        if record.flags().has(Flags::COMPRESSED) {
            return inflate(record.payload())?.map_or(Ok(None), |payload| load(&payload));
        }
        load(record.payload())
    }

    #[inline(always)]
    fn load_or_miss(
        &self,
        vm: &Ruby,
        flags: Flags,
        payload: &[u8],
        serial: Option<u64>,
    ) -> Result<Option<Value>, Error> {
        let loaded = self.load(vm, flags, payload, serial).map(Some);
        loaded.or_else(|error| self.objects.judge_failure(error, false).map(|()| None))
    }

    #[inline(always)]
    fn load(
        &self,
        vm: &Ruby,
        flags: Flags,
        payload: &[u8],
        serial: Option<u64>,
    ) -> Result<Value, Error> {
        if flags.has(Flags::MARSHAL) {
            return self.objects.marshal_load(payload);
        }
        decode::<false>(vm, payload, self, serial)
    }

    fn load_frozen(&self, flags: Flags, payload: &[u8]) -> Result<Value, Error> {
        let vm = &ruby::vm();
        if flags == Flags::NONE {
            return decode::<true>(vm, payload, self, None);
        }
        let copy = self.load(vm, flags, payload, None)?;
        freeze::freeze_unshared(copy, self.load(vm, flags, payload, None)?).map(|()| copy)
    }

    #[inline(always)]
    fn string(&self, vm: &Ruby, bytes: &[u8], encoding: Encoding, number: Option<u64>) -> RString {
        let Some(number) = number else { return ruby::new_string(vm, bytes, encoding) };
        ruby::dup_string(self.recent_strings.get(vm, number).unwrap_or_else(|| {
            let original = ruby::new_string(vm, bytes, encoding);
            original.freeze();
            self.recent_strings.insert(number, original);
            original
        }))
    }
}

/// `None` for bytes that `compress` did not write.
pub fn inflate(compressed: &[u8]) -> Result<Option<Buffer>, Error> {
    let mut out = Buffer::default();
    let is_valid = decompress(compressed, &mut out);
    out.check().map_err(ruby::no_memory)?;
    Ok(is_valid.then_some(out))
}

/// A value's payload, and whether that is Marshal's.
fn dump_payload(vm: &Ruby, objects: Value, value: Value) -> Result<(RString, bool), Error> {
    let mut builder = RecordBuilder::default();
    let flags = Codec::new(objects).pack_copy(&mut builder, value, usize::MAX)?;
    builder.bytes.check().map_err(ruby::no_memory)?;
    Ok((vm.str_from_slice(builder.payload()), flags.has(Flags::MARSHAL)))
}

/// The reverse, which raises if it fails.
fn load_payload(vm: &Ruby, objects: Value, payload: RString, how: RHash) -> Result<Value, Error> {
    named!(how => marshalled: bool, freeze: bool);
    let (codec, payload) = (Codec::new(objects), ruby::to_bytes(payload)?);
    let flags = if marshalled { Flags::MARSHAL } else { Flags::CLASSES };
    if freeze { codec.load_frozen(flags, &payload) } else { codec.load(vm, flags, &payload, None) }
}

pub fn init(vm: &Ruby, native: RModule) -> Result<(), Error> {
    native.define_class("Pins", vm.class_object())?;
    native.define_singleton_method("dump_payload", function!(dump_payload, 2))?;
    native.define_singleton_method("load_payload", function!(load_payload, 3))
}
