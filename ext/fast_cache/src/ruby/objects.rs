//! What a value is.

use std::ops::Deref;

use magnus::rb_sys::{AsRawId, AsRawValue, protect};
use magnus::typed_data::Obj;
use magnus::value::{Id, LazyId, ReprValue};
use magnus::{Error, RArray, RHash, RString, Ruby, TryConvert, TypedData, Value};
use rb_sys::{VALUE, ruby_value_type as Type};

use super::cast;

/// A value's kind. Subclasses, and objects with singleton methods, are `Other`.
#[derive(Clone, Copy)]
pub enum Kind {
    /// nil, true, false, a small Integer, most Floats, or a Symbol from source code.
    Immediate,
    Float,
    Symbol,
    String(RString),
    Array(RArray),
    Hash(RHash),
    Other,
}

#[inline(always)]
pub fn kind(value: Value) -> Kind {
    if is_immediate(value) {
        return Kind::Immediate;
    }
    let raw = value.as_raw();
    // SAFETY: `raw` is a heap object, the core classes are fixed at boot, and each magnus type is
    // made only after its type was checked.
    unsafe {
        let class = (*(raw as *const rb_sys::RBasic)).klass;
        match rb_sys::RB_BUILTIN_TYPE(raw) {
            Type::RUBY_T_STRING if class == rb_sys::rb_cString => Kind::String(cast(raw)),
            Type::RUBY_T_ARRAY if class == rb_sys::rb_cArray => Kind::Array(cast(raw)),
            Type::RUBY_T_HASH if class == rb_sys::rb_cHash => Kind::Hash(cast(raw)),
            Type::RUBY_T_SYMBOL => Kind::Symbol,
            Type::RUBY_T_FLOAT => Kind::Float,
            _ => Kind::Other,
        }
    }
}

/// Tells objects apart until the heap is next compacted. It cannot be turned back into one.
#[inline(always)]
pub fn address(value: impl ReprValue) -> usize {
    value.as_raw() as usize
}

#[inline(always)]
pub fn same(a: impl ReprValue, b: impl ReprValue) -> bool {
    a.as_raw() == b.as_raw()
}

#[inline(always)]
pub fn is_immediate(value: Value) -> bool {
    rb_sys::SPECIAL_CONST_P(value.as_raw())
}

#[inline(always)]
pub fn is_symbol(value: Value) -> bool {
    // SAFETY: takes any value.
    unsafe { rb_sys::RB_SYMBOL_P(value.as_raw()) }
}

#[inline(always)]
pub fn integer(vm: &Ruby, number: i64) -> Value {
    match std::ffi::c_long::try_from(number).ok().filter(|&number| rb_sys::FIXABLE(number)) {
        // SAFETY: the number is in range.
        Some(number) => unsafe { cast(rb_sys::LONG2FIX(number)) },
        None => vm.integer_from_i64(number).as_value(),
    }
}

/// `None` for anything but a Float.
#[inline(always)]
pub fn float(value: Value) -> Option<f64> {
    // SAFETY: a Float converts without running Ruby code.
    unsafe { rb_sys::RB_FLOAT_TYPE_P(value.as_raw()).then(|| rb_sys::NUM2DBL(value.as_raw())) }
}

/// Whether `value` is a direct instance of `class`, with no singleton class.
#[inline]
pub fn is_instance(value: Value, class: Value) -> bool {
    // SAFETY: anything but an immediate starts with an `RBasic`.
    !is_immediate(value)
        && unsafe { (*(value.as_raw() as *const rb_sys::RBasic)).klass } == class.as_raw()
}

#[inline]
pub fn has_instance_variables(value: Value) -> bool {
    instance_variable_count(value) > 0
}

#[inline]
pub fn instance_variable_count(value: Value) -> usize {
    // SAFETY: takes any value, and neither raises nor allocates.
    unsafe { rb_sys::rb_ivar_count(value.as_raw()) as usize }
}

/// nil if it is not set, or if `object` is of a built-in kind.
#[inline]
pub fn instance_variable(object: Value, name: Id) -> Value {
    if magnus::RObject::from_value(object).is_none() {
        return super::nil(&super::vm_of(object));
    }
    // SAFETY: on such an object this neither raises nor allocates.
    unsafe { cast(rb_sys::rb_ivar_get(object.as_raw(), name.as_raw())) }
}

/// Whether the value's class has this method, of any visibility. It runs no Ruby code.
#[inline]
pub fn has_method(value: Value, name: Id) -> bool {
    // SAFETY: only looks the method up.
    unsafe { rb_sys::rb_method_boundp(rb_sys::rb_obj_class(value.as_raw()), name.as_raw(), 0) != 0 }
}

/// `value.name if value.respond_to?(name)`, under one `rb_protect`.
#[inline]
pub fn try_call(value: Value, name: Id) -> Result<Option<Value>, Error> {
    let (raw, name, mut responds) = (value.as_raw(), name.as_raw(), false);
    // SAFETY: protected, and the closure owns nothing.
    let result = protect(|| unsafe {
        responds = rb_sys::rb_respond_to(raw, name) != 0;
        if responds { rb_sys::rb_funcallv(raw, name, 0, std::ptr::null()) } else { raw }
    })?;
    // SAFETY: Ruby has just returned it.
    Ok(responds.then(|| unsafe { cast(result) }))
}

/// The hash that a Hash would use for `key`, as the bits of an Integer.
#[inline(always)]
#[allow(clippy::unnecessary_cast, reason = "a VALUE is as wide as a pointer")]
pub fn hash(key: Value) -> Result<u64, Error> {
    // SAFETY: Ruby hashes these kinds itself, and anything else is protected.
    let hash = unsafe {
        match kind(key) {
            Kind::Immediate | Kind::Symbol | Kind::String(_) => rb_sys::rb_hash(key.as_raw()),
            _ => protect(|| rb_sys::rb_hash(key.as_raw()))?,
        }
    };
    Ok(hash as u64)
}

/// `Marshal.dump`, without a method call.
pub fn marshal_dump(value: Value) -> Result<RString, Error> {
    // SAFETY: protected, and with no port the result is a String.
    unsafe {
        protect(|| rb_sys::rb_marshal_dump(value.as_raw(), rb_sys::Qnil as VALUE))
            .map(|raw| cast(raw))
    }
}

/// A wrapped Rust value as an argument. magnus converts one inside `rb_protect`, which would be a
/// tenth of a hit.
pub struct This<T>(pub Obj<T>);

impl<T: TypedData> This<T> {
    #[inline(always)]
    pub fn from_value(value: Value) -> Option<Self> {
        let raw = value.as_raw();
        // SAFETY: each check allows the next, and the last proves that the object wraps a `T`.
        unsafe {
            (!is_immediate(value)
                && rb_sys::RB_BUILTIN_TYPE(raw) == Type::RUBY_T_DATA
                && rb_sys::RTYPEDDATA_P(raw)
                && std::ptr::addr_eq(rb_sys::RTYPEDDATA_TYPE(raw), T::data_type()))
            .then(|| Self(cast(raw)))
        }
    }
}

impl<T: TypedData> TryConvert for This<T> {
    #[inline(always)]
    fn try_convert(value: Value) -> Result<Self, Error> {
        match Self::from_value(value) {
            Some(this) => Ok(this),
            None => Obj::try_convert(value).map(Self),
        }
    }
}

impl<T: TypedData> Deref for This<T> {
    type Target = T;

    #[inline(always)]
    fn deref(&self) -> &T {
        &self.0
    }
}

/// Whether `Thread.current[name]` is anything but nil, for any of the names.
#[inline(always)]
pub fn has_fiber_local<const N: usize>(vm: &Ruby, names: [&LazyId; N]) -> bool {
    // SAFETY: neither call raises or allocates.
    let thread = unsafe { rb_sys::rb_thread_current() };
    // SAFETY: as above.
    let local =
        |name| unsafe { rb_sys::rb_thread_local_aref(thread, super::id(vm, name).as_raw()) };
    names.into_iter().any(|name| local(name) != super::nil(vm).as_raw())
}
