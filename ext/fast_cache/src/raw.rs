//! Every `unsafe` line of the gem: small safe wrappers over Ruby's C API, for the places where
//! magnus has no wrapper or where its `rb_protect` would cost more than the work.
//!
//! All of it runs on a Ruby thread that holds the GVL, because the gem starts no threads and never
//! releases the lock. Functions that allocate can raise `NoMemoryError`, as magnus's own do; the
//! jump then leaks what the Rust frames own, and no lock is held at such a point.

use std::ffi::{c_char, c_int, c_long};
use std::ops::Deref;

use magnus::rb_sys::{AsRawValue, FromRawValue, protect};
use magnus::typed_data::Obj;
use magnus::value::ReprValue;
use magnus::{Error, RArray, RHash, RString, Ruby, TryConvert, TypedData, Value};
use rb_sys::{VALUE, ruby_value_type as Type};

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

/// The encoding index of UTF-8, which every Ruby fixes at boot.
pub const UTF_8: u32 = 1;

#[inline(always)]
pub fn ruby() -> Ruby {
    // SAFETY: see the module's note on threads.
    unsafe { Ruby::get_unchecked() }
}

pub fn allow_ractors() {
    // SAFETY: instances are not shareable, and the only mutable statics are atomics.
    unsafe { rb_sys::rb_ext_ractor_safe(true) }
}

#[inline(always)]
#[allow(clippy::unnecessary_cast, reason = "a VALUE is as wide as a pointer")]
pub fn bits(value: impl ReprValue) -> u64 {
    value.as_raw() as u64
}

#[inline(always)]
pub fn same(a: impl ReprValue, b: impl ReprValue) -> bool {
    a.as_raw() == b.as_raw()
}

#[inline(always)]
pub fn is_immediate(value: Value) -> bool {
    rb_sys::SPECIAL_CONST_P(value.as_raw())
}

/// `None` if `bits` would be a pointer.
#[inline(always)]
pub fn immediate(bits: u64) -> Option<Value> {
    // SAFETY: an immediate refers to no memory.
    rb_sys::SPECIAL_CONST_P(bits as VALUE).then(|| unsafe { Value::from_raw(bits as VALUE) })
}

/// `None` if the Integer would have to be allocated.
#[inline(always)]
pub fn fixnum(number: i64) -> Option<magnus::Fixnum> {
    let number = c_long::try_from(number).ok().filter(|&number| rb_sys::FIXABLE(number))?;
    // SAFETY: the number is in range.
    Some(unsafe { cast(rb_sys::LONG2FIX(number)) })
}

/// The value behind the bits of a live [`Root`](crate::roots::Root), which is its only caller.
#[inline(always)]
pub fn rooted(bits: u64) -> Value {
    // SAFETY: a root keeps its object alive and in place until it is released.
    unsafe { Value::from_raw(bits as VALUE) }
}

#[inline(always)]
pub fn kind(value: Value) -> Kind {
    if is_immediate(value) {
        return Kind::Immediate;
    }
    let raw = value.as_raw();
    // SAFETY: `raw` is a heap object, the core classes are fixed at boot, and each magnus type is a
    // transparent `VALUE` that is made only after its type was checked.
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

/// # Safety
/// `raw` must be a live object of the type `T` stands for.
#[inline(always)]
unsafe fn cast<T: ReprValue>(raw: VALUE) -> T {
    // SAFETY: every `ReprValue` is a transparent wrapper of a `VALUE`.
    unsafe { std::mem::transmute_copy(&raw) }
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
    // SAFETY: takes any value, and neither raises nor allocates.
    unsafe { rb_sys::rb_ivar_count(value.as_raw()) > 0 }
}

/// Reads an instance variable of an object that is no class or module.
#[inline]
pub fn instance_variable(object: Value, name: magnus::value::Id) -> Value {
    // SAFETY: on such an object this neither raises nor allocates.
    unsafe {
        Value::from_raw(rb_sys::rb_ivar_get(object.as_raw(), magnus::rb_sys::AsRawId::as_raw(name)))
    }
}

/// Lends a String's bytes. `read` must not run Ruby code or allocate Ruby objects.
#[inline(always)]
pub fn with_bytes<R>(string: RString, read: impl FnOnce(&[u8]) -> R) -> R {
    // SAFETY: only Ruby can change or move the buffer, and callers keep to the rule above.
    let result = read(unsafe { string.as_slice() });
    let _ = rb_sys::rb_gc_guard!(string.as_raw());
    result
}

#[inline(always)]
pub fn append(out: &mut Vec<u8>, string: RString) {
    with_bytes(string, |bytes| out.extend_from_slice(bytes));
}

#[inline(always)]
pub fn encoding(string: RString) -> u32 {
    // SAFETY: a String always has an encoding.
    unsafe { rb_sys::ENCODING_GET(string.as_raw()) as u32 }
}

/// Whether joining `string` to UTF-8 text leaves its bytes and their meaning alone.
#[inline]
pub fn is_utf8_compatible(string: RString) -> bool {
    // SAFETY: only scans the String.
    encoding(string) == UTF_8 || unsafe { rb_sys::rb_enc_str_asciionly_p(string.as_raw()) != 0 }
}

/// The frozen name of a Symbol.
#[inline]
pub fn symbol_name(value: Value) -> Option<RString> {
    let raw = value.as_raw();
    // SAFETY: `rb_sym2str` is given a Symbol, and returns the String that it already holds.
    unsafe { rb_sys::RB_SYMBOL_P(raw).then(|| cast(rb_sys::rb_sym2str(raw))) }
}

/// `encoding` is an index that [`encoding`] gave, here and below.
#[inline(always)]
pub fn new_string(bytes: &[u8], encoding: u32) -> Value {
    let (start, length) = (bytes.as_ptr().cast::<c_char>(), bytes.len() as c_long);
    // SAFETY: Ruby copies the slice, and never unloads an encoding.
    unsafe {
        Value::from_raw(if encoding == UTF_8 {
            let string = rb_sys::rb_str_new(start, length);
            // A new String is binary, which is index 0, and has no cached code range.
            let shift = rb_sys::ruby_encoding_consts::RUBY_ENCODING_SHIFT as u32;
            (*(string as *mut rb_sys::RBasic)).flags |= (UTF_8 as VALUE) << shift;
            string
        } else {
            rb_sys::rb_enc_str_new(start, length, rb_sys::rb_enc_from_index(encoding as c_int))
        })
    }
}

/// `String#dup` of a plain String. The two share their bytes if `string` is frozen.
#[inline]
pub fn dup_string(string: RString) -> Value {
    // SAFETY: takes a String, and runs no Ruby code.
    unsafe { Value::from_raw(rb_sys::rb_str_dup(string.as_raw())) }
}

/// The one frozen String with this text, which is what a Hash keeps for a String key.
#[inline]
pub fn interned_string(bytes: &[u8], encoding: u32) -> Value {
    // SAFETY: as for `new_string`.
    unsafe {
        let encoding = rb_sys::rb_enc_from_index(encoding as c_int);
        Value::from_raw(rb_sys::rb_enc_interned_str(
            bytes.as_ptr().cast(),
            bytes.len() as c_long,
            encoding,
        ))
    }
}

/// `bytes` is the name of a Symbol that existed, so it is valid. The result can be collected.
pub fn symbol(bytes: &[u8], encoding: u32) -> Value {
    // SAFETY: as for `new_string`; a valid name does not raise.
    unsafe {
        let name = bytes.as_ptr().cast();
        let known = rb_sys::rb_check_symbol_cstr(
            name,
            bytes.len() as c_long,
            rb_sys::rb_enc_from_index(encoding as c_int),
        );
        Value::from_raw(if rb_sys::NIL_P(known) {
            rb_sys::rb_str_intern(new_string(bytes, encoding).as_raw())
        } else {
            known
        })
    }
}

/// nil past the end.
#[inline(always)]
pub fn element(array: RArray, index: usize) -> Value {
    if index >= array.len() {
        return ruby().qnil().as_value();
    }
    // SAFETY: the index is in bounds.
    unsafe { Value::from_raw(rb_sys::RARRAY_AREF(array.as_raw(), index as isize)) }
}

/// Appends to an Array that the caller made and has not frozen.
#[inline(always)]
pub fn push(array: RArray, value: Value) {
    // SAFETY: such an Array takes any value without running Ruby code.
    unsafe { rb_sys::rb_ary_push(array.as_raw(), value.as_raw()) };
}

/// Fills a new Hash from alternating keys and values. The keys are frozen Strings, Symbols or
/// immediates, so hashing them runs no Ruby code.
#[inline]
pub fn insert_pairs(hash: RHash, pairs: &[Value]) {
    // SAFETY: `Value` is a transparent `VALUE`, and such keys cannot raise.
    unsafe {
        rb_sys::rb_hash_bulk_insert(pairs.len() as c_long, pairs.as_ptr().cast(), hash.as_raw())
    }
}

/// Stores into a Hash that the caller made. Only keys with their own `hash` need protecting.
#[inline]
pub fn insert(hash: RHash, key: Value, value: Value) -> Result<(), Error> {
    if matches!(kind(key), Kind::Immediate | Kind::Symbol | Kind::String(_)) {
        // SAFETY: Ruby hashes these keys itself. On a collision it asks the new key's own
        // `eql?`, which is built in.
        unsafe { rb_sys::rb_hash_aset(hash.as_raw(), key.as_raw(), value.as_raw()) };
        return Ok(());
    }
    hash.aset(key, value)
}

/// Looks up a String in a Hash whose keys are all Strings. A nil value counts as none.
#[inline]
pub fn get(hash: RHash, key: Value) -> Option<Value> {
    // SAFETY: Ruby hashes and compares Strings itself, and this ignores the Hash's default.
    let value = unsafe { Value::from_raw(rb_sys::rb_hash_lookup(hash.as_raw(), key.as_raw())) };
    (!value.is_nil()).then_some(value)
}

/// Visits each pair. `visit` must not run Ruby code, so the walk cannot raise.
#[inline]
pub fn each_pair<F: FnMut(Value, Value)>(hash: RHash, mut visit: F) {
    unsafe extern "C" fn step<F: FnMut(Value, Value)>(
        key: VALUE,
        value: VALUE,
        visit: VALUE,
    ) -> c_int {
        // SAFETY: `visit` is the closure below, alive for the whole walk, and Ruby passes live values.
        unsafe { (*(visit as *mut F))(Value::from_raw(key), Value::from_raw(value)) };
        rb_sys::st_retval::ST_CONTINUE as c_int
    }
    // SAFETY: see above.
    unsafe { rb_sys::rb_hash_foreach(hash.as_raw(), Some(step::<F>), &raw mut visit as VALUE) }
}

/// The hash that a Hash would use for `key`, as the bits of an Integer.
#[inline(always)]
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

#[inline]
pub fn strings_eql(a: RString, b: RString) -> bool {
    // SAFETY: only reads the two Strings.
    unsafe { rb_sys::rb_str_hash_cmp(a.as_raw(), b.as_raw()) == 0 }
}

/// `None` for anything but a Float.
#[inline(always)]
pub fn float(value: Value) -> Option<f64> {
    // SAFETY: a Float converts without running Ruby code.
    unsafe { rb_sys::RB_FLOAT_TYPE_P(value.as_raw()).then(|| rb_sys::NUM2DBL(value.as_raw())) }
}

/// `Marshal.dump`, without a method call.
pub fn marshal_dump(value: Value) -> Result<RString, Error> {
    // SAFETY: protected, and with no port the result is a String.
    unsafe {
        protect(|| rb_sys::rb_marshal_dump(value.as_raw(), rb_sys::Qnil as VALUE))
            .map(|raw| cast(raw))
    }
}

/// A method's receiver. magnus converts one inside `rb_protect`, which would be a tenth of a hit.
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

/// Whole seconds since the epoch, a few times cheaper to read than the precise clock.
#[inline(always)]
pub fn coarse_time() -> f64 {
    // SAFETY: `time` accepts a null pointer.
    unsafe { libc::time(std::ptr::null_mut()) as f64 }
}

/// What `Time.now.to_f` gives when nothing has replaced it.
#[inline]
pub fn real_time() -> f64 {
    read_clock(libc::CLOCK_REALTIME)
}

/// Seconds that nothing can set or stub, and that go on while the machine is suspended.
#[inline]
pub fn uptime() -> f64 {
    #[cfg(target_os = "linux")]
    return read_clock(libc::CLOCK_BOOTTIME);
    #[cfg(not(target_os = "linux"))]
    read_clock(libc::CLOCK_MONOTONIC)
}

#[inline(always)]
fn read_clock(clock: libc::clockid_t) -> f64 {
    let mut time = std::mem::MaybeUninit::<libc::timespec>::zeroed();
    // SAFETY: zeroes are a valid `timespec`, which the call fills in.
    let time = unsafe {
        libc::clock_gettime(clock, time.as_mut_ptr());
        time.assume_init()
    };
    time.tv_sec as f64 + time.tv_nsec as f64 / 1e9
}
