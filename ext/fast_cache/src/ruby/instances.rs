//! Taking objects apart and putting them together, as Marshal does.

use std::ffi::{c_int, c_long};

use magnus::rb_sys::{AsRawId, AsRawValue, FromRawId, protect};
use magnus::value::{Id, Opaque, ReprValue};
use magnus::{Error, RArray, RClass, RString, RStruct, Ruby, Value};
use rb_sys::{VALUE, ruby_value_type as Type};

use super::{cast, is_immediate};

/// What an object is built on, whatever its class.
#[derive(Clone, Copy, PartialEq)]
pub enum Basis {
    Object,
    Struct,
    String,
    Array,
    Hash,
    Data,
    Module,
    BigInteger,
    Rational,
    Other,
}

#[inline(always)]
pub fn basis(value: Value) -> Basis {
    if is_immediate(value) {
        return Basis::Other;
    }
    // SAFETY: it is a heap object.
    match unsafe { rb_sys::RB_BUILTIN_TYPE(value.as_raw()) } {
        Type::RUBY_T_OBJECT => Basis::Object,
        Type::RUBY_T_STRUCT => Basis::Struct,
        Type::RUBY_T_STRING => Basis::String,
        Type::RUBY_T_ARRAY => Basis::Array,
        Type::RUBY_T_HASH => Basis::Hash,
        Type::RUBY_T_DATA => Basis::Data,
        Type::RUBY_T_CLASS | Type::RUBY_T_MODULE => Basis::Module,
        Type::RUBY_T_BIGNUM => Basis::BigInteger,
        Type::RUBY_T_RATIONAL => Basis::Rational,
        _ => Basis::Other,
    }
}

/// # Safety
/// `call` must give a live object of the type `T`, or raise.
#[inline(always)]
unsafe fn protected<T: ReprValue>(call: impl FnOnce() -> VALUE) -> Result<T, Error> {
    // SAFETY: the caller's promise.
    protect(call).map(|raw| unsafe { cast(raw) })
}

/// `None` for an object that has a singleton class.
#[inline]
pub fn sole_class(value: Value) -> Option<RClass> {
    // SAFETY: takes any value, and gives a class, or 0 for a hidden object.
    let class = unsafe { rb_sys::rb_obj_class(value.as_raw()) };
    // SAFETY: see above.
    (class != 0)
        .then(|| unsafe { cast::<RClass>(class) })
        .filter(|class| super::is_instance(value, class.as_value()))
}

/// Whether instances of `class` have Ruby's own method of this name.
#[inline]
pub fn is_built_in(class: RClass, name: Id) -> bool {
    // SAFETY: only looks the method up.
    unsafe { rb_sys::rb_method_basic_definition_p(class.as_raw(), name.as_raw()) != 0 }
}

/// The name by which the class or module can be found now, if there is one.
pub fn findable_name(module: Value) -> Result<Option<RString>, Error> {
    if basis(module) != Basis::Module {
        return Ok(None);
    }
    // SAFETY: takes a class or module, and gives a String or nil.
    let name = RString::from_value(unsafe { cast(rb_sys::rb_mod_name(module.as_raw())) });
    match name.map(find_module) {
        Some(Ok(found)) => Ok(name.filter(|_| super::same(found, module))),
        Some(Err(error)) if !error.is_kind_of(super::vm().exception_arg_error()) => Err(error),
        _ => Ok(None),
    }
}

/// It may be autoloaded.
pub fn find_module(name: RString) -> Result<Value, Error> {
    // Ruby's own complaint inspects a String that is on the C stack, which a collection meanwhile would mark.
    if name.enc_coderange_scan() == magnus::encoding::Coderange::Broken {
        return Err(Error::new(super::vm().exception_arg_error(), "a class's name is damaged"));
    }
    // SAFETY: takes a String.
    unsafe { protected(|| rb_sys::rb_path_to_class(name.as_raw())) }
}

/// `Class#allocate`, whether or not that has been hidden.
#[inline]
pub fn allocate(class: RClass) -> Result<Value, Error> {
    // SAFETY: takes a class.
    unsafe { protected(|| rb_sys::rb_obj_alloc(class.as_raw())) }
}

/// Returns false unless `value` is a plain, unfrozen String, Array or Hash, and `class` inherits from its own.
pub fn change_class(value: Value, class: RClass) -> bool {
    use super::Kind::{Array, Hash, String};
    let own =
        sole_class(value).filter(|_| matches!(super::kind(value), String(_) | Array(_) | Hash(_)));
    let is_allowed =
        !value.is_frozen() && own.is_some_and(|own| magnus::Module::is_inherited(class, own));
    if is_allowed {
        // SAFETY: a subclass of these has the same layout.
        unsafe { rb_sys::rb_obj_reveal(rb_sys::rb_obj_hide(value.as_raw()), class.as_raw()) };
    }
    is_allowed
}

/// The name of an instance variable that Ruby code could set too.
#[derive(Clone, Copy, PartialEq)]
pub struct Variable(rb_sys::ID);

impl Variable {
    pub fn from_symbol(symbol: Value) -> Option<Self> {
        // SAFETY: it is a Symbol.
        super::is_symbol(symbol)
            .then(|| unsafe { rb_sys::rb_sym2id(symbol.as_raw()) })
            .and_then(Self::from_id)
    }

    #[inline(always)]
    fn from_id(id: rb_sys::ID) -> Option<Self> {
        // SAFETY: takes any id.
        (unsafe { rb_sys::rb_is_instance_id(id) } != 0).then_some(Self(id))
    }

    pub fn to_symbol(self, _vm: &Ruby) -> Value {
        // SAFETY: the id came from Ruby, and has a name.
        magnus::StaticSymbol::from(unsafe { Id::from_raw(self.0) }).as_value()
    }

    /// Returns false if `object` cannot take it.
    #[inline(always)]
    pub fn set(self, object: Value, value: Value) -> bool {
        let is_allowed = !object.is_frozen() && basis(object) != Basis::Module;
        if is_allowed {
            // SAFETY: on such an object this runs no Ruby code.
            unsafe { rb_sys::rb_ivar_set(object.as_raw(), self.0, value.as_raw()) };
        }
        is_allowed
    }

    /// Appends the object's names and values. Returns false if any is one that only C code can reach.
    #[inline(always)]
    pub fn list(object: Value, names: &mut Vec<Self>, values: &mut Vec<Opaque<Value>>) -> bool {
        let before = (names.len(), values.len());
        // SAFETY: it only appends to Vecs.
        unsafe {
            super::memory::each_variable(object, |id, value| {
                names.extend(Self::from_id(id));
                values.push(value.into());
            });
        }
        names.len() - before.0 == values.len() - before.1
    }
}

/// The Symbols of a Struct's or Data's members.
pub fn member_names(class: RClass) -> Result<RArray, Error> {
    // SAFETY: takes a class, and gives an Array.
    unsafe { protected(|| rb_sys::rb_struct_s_members(class.as_raw())) }
}

/// nil past the end.
#[inline(always)]
pub fn member(record: RStruct, index: usize) -> Value {
    match member_index(record, index) {
        // SAFETY: the index is in bounds.
        Some(index) => unsafe { cast(rb_sys::rb_struct_aref(record.as_raw(), index)) },
        None => super::nil(&super::vm_of(record)),
    }
}

/// Returns false if there is no such member, or it can no longer be set.
#[inline(always)]
pub fn set_member(record: RStruct, index: usize, value: Value) -> bool {
    let index = member_index(record, index).filter(|_| !record.is_frozen());
    // SAFETY: the index is in bounds, and the Struct is not frozen.
    index
        .map(|index| unsafe { rb_sys::rb_struct_aset(record.as_raw(), index, value.as_raw()) })
        .is_some()
}

#[inline(always)]
fn member_index(record: RStruct, index: usize) -> Option<VALUE> {
    (index < member_count(record))
        .then(|| super::integer(&super::vm_of(record), index as i64).as_raw())
}

#[inline(always)]
pub fn member_count(record: RStruct) -> usize {
    // SAFETY: takes a Struct, and gives a small Integer.
    unsafe { rb_sys::FIX2LONG(rb_sys::rb_struct_size(record.as_raw())) as usize }
}

const LITTLE_ENDIAN: c_int = rb_sys::INTEGER_PACK_LITTLE_ENDIAN as c_int;

/// Whether an Integer is negative, and its magnitude with the least significant byte first.
pub fn big_integer_parts(integer: magnus::Integer) -> Result<(bool, Vec<u8>), Error> {
    let mut bytes = Vec::new();
    // SAFETY: both take an Integer, and the second writes no more than the length that it is given.
    unsafe {
        let length = rb_sys::rb_absint_size(integer.as_raw(), std::ptr::null_mut()) as usize;
        bytes.try_reserve_exact(length).map_err(super::no_memory)?;
        bytes.resize(length, 0);
        let sign = rb_sys::rb_integer_pack(
            integer.as_raw(),
            bytes.as_mut_ptr().cast(),
            length as _,
            1,
            0,
            LITTLE_ENDIAN,
        );
        Ok((sign < 0, bytes))
    }
}

pub fn big_integer(_vm: &Ruby, is_negative: bool, magnitude: &[u8]) -> Result<Value, Error> {
    let flags =
        LITTLE_ENDIAN | if is_negative { rb_sys::INTEGER_PACK_NEGATIVE as c_int } else { 0 };
    // SAFETY: reads only the slice.
    unsafe {
        protected(|| {
            rb_sys::rb_integer_unpack(magnitude.as_ptr().cast(), magnitude.len() as _, 1, 0, flags)
        })
    }
}

/// In its lowest terms.
pub fn rational(numerator: magnus::Integer, denominator: magnus::Integer) -> Result<Value, Error> {
    // SAFETY: takes two Integers.
    unsafe { protected(|| rb_sys::rb_rational_new(numerator.as_raw(), denominator.as_raw())) }
}

/// A Rational that may not be in its lowest terms, and so is fit only to be added to a Time.
#[inline]
pub fn billionths(vm: &Ruby, count: i64) -> Value {
    // SAFETY: takes two Integers, of which the second is positive.
    unsafe {
        cast(rb_sys::rb_rational_raw(
            super::integer(vm, count).as_raw(),
            super::integer(vm, 1_000_000_000).as_raw(),
        ))
    }
}

/// It may be loaded.
pub fn find_encoding(name: RString) -> Result<Value, Error> {
    // SAFETY: takes a String, and gives an encoding or raises.
    unsafe { protected(|| rb_sys::rb_enc_from_encoding(rb_sys::rb_to_encoding(name.as_raw()))) }
}

/// A Time with no zone name, in UTC or at a fixed offset.
#[inline]
pub fn time(
    _vm: &Ruby,
    seconds: i64,
    nanoseconds: u32,
    offset: Option<i32>,
) -> Result<Value, Error> {
    const UTC: c_int = c_int::MAX - 1;
    // SAFETY: zeroes are a valid `timespec`, and Ruby checks the offset.
    unsafe {
        let mut instant: rb_sys::timespec = std::mem::zeroed();
        (instant.tv_sec, instant.tv_nsec) = (seconds as _, nanoseconds as c_long);
        protected(|| rb_sys::rb_time_timespec_new(&raw const instant, offset.unwrap_or(UTC)))
    }
}
