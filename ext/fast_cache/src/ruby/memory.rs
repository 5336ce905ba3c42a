//! What an object takes on Ruby's heap, and what it keeps alive. None of this allocates.

use std::ffi::{c_int, c_void};

use magnus::Value;
use magnus::rb_sys::AsRawValue;
use rb_sys::{VALUE, ruby_value_type as Type};

use super::callback::Callback;
use super::{cast, is_immediate};

// Every Ruby exports these two for its `objspace` library.
unsafe extern "C" {
    fn rb_obj_memsize_of(object: VALUE) -> usize;
    fn rb_objspace_reachable_objects_from(
        object: VALUE,
        visit: unsafe extern "C" fn(VALUE, *mut c_void),
        data: *mut c_void,
    );
}

/// An object that may be hidden from Ruby code, and so must never reach it.
#[derive(Clone, Copy)]
pub(super) struct Part(VALUE);

impl Part {
    /// `None` for what takes no memory of its own, or is the interpreter's.
    ///
    /// # Safety
    /// The GC does not know of a part. So while this one, or any that it leads to, is in use, no Ruby
    /// code may run and no Ruby object may be allocated.
    #[inline(always)]
    pub unsafe fn of(value: Value) -> Option<Self> {
        let part = (!is_immediate(value)).then(|| Self(value.as_raw()))?;
        (!matches!(part.builtin_type(), Type::RUBY_T_ICLASS | Type::RUBY_T_IMEMO)).then_some(part)
    }

    /// `None` if it is hidden, or is a class or module.
    #[inline(always)]
    pub fn visible(self) -> Option<Value> {
        // SAFETY: it is live, and has a class.
        (self.class() != 0 && !self.is_module()).then(|| unsafe { cast(self.0) })
    }

    #[inline(always)]
    pub fn is_plain(self) -> bool {
        self.visible().is_some_and(|value| !matches!(super::kind(value), super::Kind::Other))
    }

    #[inline(always)]
    fn is_module(self) -> bool {
        matches!(self.builtin_type(), Type::RUBY_T_CLASS | Type::RUBY_T_MODULE)
    }

    #[inline(always)]
    fn class(self) -> VALUE {
        // SAFETY: an object starts with an `RBasic`.
        unsafe { (*(self.0 as *const rb_sys::RBasic)).klass }
    }

    #[inline(always)]
    pub fn address(self) -> usize {
        self.0 as usize
    }

    /// `ObjectSpace.memsize_of`, except that a class or module belongs to the whole process.
    #[inline(always)]
    pub fn bytes(self) -> usize {
        // SAFETY: takes any object.
        if self.is_module() { 0 } else { unsafe { rb_obj_memsize_of(self.0) } }
    }

    /// The bytes of a String or Array whose contents lie in another's buffer, all of which it keeps alive.
    #[inline(always)]
    pub fn borrowed_bytes(self) -> Option<usize> {
        let shared = rb_sys::ruby_fl_type::RUBY_ELTS_SHARED as VALUE;
        // It says that a String is not embedded, and that an Array is.
        let layout = rb_sys::ruby_fl_type::RUBY_FL_USER1 as VALUE;
        // SAFETY: an object starts with an `RBasic`, and each length is read for its own type.
        unsafe {
            let flags = (*(self.0 as *const rb_sys::RBasic)).flags & (shared | layout);
            match self.builtin_type() {
                Type::RUBY_T_STRING if flags == shared | layout => {
                    Some(rb_sys::RSTRING_LEN(self.0) as usize)
                }
                Type::RUBY_T_ARRAY if flags == shared => {
                    Some(rb_sys::RARRAY_LEN(self.0) as usize * size_of::<VALUE>())
                }
                _ => None,
            }
        }
    }

    /// Visits its instance variables and contents, but not what a Proc or a C extension holds.
    #[inline(always)]
    pub fn each_member(self, mut visit: impl FnMut(Self)) {
        // SAFETY: `self` is live.
        let value: Value = unsafe { cast(self.0) };
        let mut visit_value = |member: Value| {
            // SAFETY: the promise that came with `self`.
            if let Some(part) = unsafe { Self::of(member) } {
                visit(part);
            }
        };
        match self.builtin_type() {
            Type::RUBY_T_ARRAY => {
                // SAFETY: its type was checked.
                super::elements(unsafe { cast(self.0) }).for_each(&mut visit_value);
            }
            Type::RUBY_T_STRING | Type::RUBY_T_OBJECT | Type::RUBY_T_FLOAT => {}
            Type::RUBY_T_DATA if !self.is_set() => {}
            Type::RUBY_T_FILE | Type::RUBY_T_SYMBOL | Type::RUBY_T_CLASS | Type::RUBY_T_MODULE => {
                return;
            }
            _ => self.each_reachable(|member| {
                if member.as_raw() != self.class() {
                    visit_value(member);
                }
            }),
        }
        if super::has_instance_variables(value) {
            // SAFETY: the promise that came with `self`.
            unsafe { each_variable(value, |_, member| visit_value(member)) };
        }
    }

    /// Visits the owner of the buffer that [`Self::borrowed_bytes`] tells of.
    pub fn each_lender(self, mut visit: impl FnMut(Self)) {
        let is_lender = |part: &Self| part.builtin_type() == self.builtin_type();
        self.each_reachable(|value| {
            // SAFETY: the promise that came with `self`.
            unsafe { Self::of(value) }.filter(is_lender).into_iter().for_each(&mut visit)
        });
    }

    fn each_reachable<F: FnMut(Value)>(self, visit: F) {
        unsafe extern "C" fn step<F: FnMut(Value)>(object: VALUE, callback: *mut c_void) {
            // SAFETY: `callback` is the one below, alive until the end, and Ruby passes live objects.
            unsafe { (*callback.cast::<Callback<F>>()).call(|visit| visit(cast(object))) };
        }
        // SAFETY: see above. No collection is running, since Ruby code is.
        Callback::lend(visit, |callback| unsafe {
            rb_objspace_reachable_objects_from(self.0, step::<F>, callback)
        });
    }

    /// From Ruby 4.0 on, a Set is built in.
    fn is_set(self) -> bool {
        // SAFETY: a typed data object has a type, which has a name.
        unsafe {
            rb_sys::RTYPEDDATA_P(self.0)
                && std::ffi::CStr::from_ptr((*rb_sys::RTYPEDDATA_TYPE(self.0)).wrap_struct_name)
                    == c"set"
        }
    }

    #[inline(always)]
    fn builtin_type(self) -> Type {
        // SAFETY: a part is no immediate.
        unsafe { rb_sys::RB_BUILTIN_TYPE(self.0) }
    }
}

/// Visits each instance variable, including those that Ruby code cannot name.
///
/// # Safety
/// `visit` must not run Ruby code or change the object.
pub(super) unsafe fn each_variable<F: FnMut(rb_sys::ID, Value)>(object: Value, visit: F) {
    unsafe extern "C" fn step<F: FnMut(rb_sys::ID, Value)>(
        name: rb_sys::ID,
        value: VALUE,
        callback: rb_sys::st_data_t,
    ) -> c_int {
        // SAFETY: `callback` is the one below, alive until the end, and Ruby passes live values.
        unsafe { (*(callback as *mut Callback<F>)).call(|visit| visit(name, cast(value))) }
    }
    // SAFETY: see above.
    Callback::lend(visit, |callback| unsafe {
        rb_sys::rb_ivar_foreach(object.as_raw(), Some(step::<F>), callback as _)
    });
}
