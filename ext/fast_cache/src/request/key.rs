//! Rails' `normalize_key`.
//!
//! Strings, Symbols, Integers and Arrays are expanded here, which is right while the Guard finds
//! their classes unpatched. Any other part is asked what Rails would ask it.

use fast_cache_formats::buffer::Buffer;
use magnus::value::{LazyId, ReprValue};
use magnus::{Error, RArray, RHash, RString, Value};

use super::text::{NATIVE_DEPTH, TO_PARAM, ask, push_scalar, push_text};
use super::versioned_parts::VersionedParts;
use super::{NotTaken, key_size, version};
use crate::ruby::{self, Kind};

/// Longer Array keys are left to Rails, once [`key_size::check`] has passed them.
const NATIVE_BYTES: usize = 1 << 20;

#[derive(Clone, Copy)]
pub struct Keys {
    pub store: Value,
    /// The store shortens a longer key.
    pub max_bytes: usize,
}

impl Keys {
    /// Appends the key to `out`, then its version unless `version_option` is `None`. Returns where
    /// the key ends. `namespace` comes from [`resolve_namespace`].
    #[inline(always)]
    pub fn normalize(
        self,
        name: Value,
        namespace: Value,
        version_option: Option<Value>,
        out: &mut Buffer,
    ) -> Result<usize, NotTaken> {
        if !matches!(ruby::kind(name), Kind::String(_))
            || version_option.is_some_and(Value::to_bool)
        {
            return self.normalize_any(name, namespace, version_option, out);
        }
        self.within_limit(name, namespace, None, out)
    }

    #[inline(never)]
    fn normalize_any(
        self,
        name: Value,
        namespace: Value,
        version_option: Option<Value>,
        out: &mut Buffer,
    ) -> Result<usize, NotTaken> {
        let mut parts = VersionedParts::new();
        let needs_versions = version_option.is_some_and(|option| !option.to_bool());
        let key_end =
            self.within_limit(name, namespace, needs_versions.then_some(&mut parts), out)?;
        version_option.map_or(Ok(()), |option| version::normalize(name, option, &parts, out))?;
        Ok(key_end)
    }

    #[inline(always)]
    fn within_limit(
        self,
        name: Value,
        namespace: Value,
        parts: Option<&mut VersionedParts>,
        out: &mut Buffer,
    ) -> Result<usize, NotTaken> {
        let start = out.len();
        self.in_full(name, namespace, parts, out)?;
        if out.len() - start > self.max_bytes {
            self.shorten(out, start)?;
        }
        Ok(out.len())
    }

    #[inline(always)]
    pub fn in_full(
        self,
        name: Value,
        namespace: Value,
        parts: Option<&mut VersionedParts>,
        out: &mut Buffer,
    ) -> Result<(), NotTaken> {
        push_namespace(namespace, out)?;
        let start = out.len();
        match ruby::kind(name) {
            Kind::String(string) => ruby::append(out, string),
            _ => Expansion { store: self.store, parts, out, start }.part(name, 0, false)?,
        }
        out.check()?;
        if out.len() == start { Err(NotTaken::Unusual) } else { Ok(()) }
    }

    /// The key for a name that is already expanded. `out` is empty.
    pub fn of_name(self, name: &[u8], namespace: Value, out: &mut Buffer) -> Result<(), NotTaken> {
        push_namespace(namespace, out)?;
        out.extend_from_slice(name);
        if out.len() > self.max_bytes {
            self.shorten(out, 0)?;
        }
        Ok(out.check()?)
    }

    /// The digest is the application's choice, or the remote's, so Ruby does this.
    #[cold]
    fn shorten(self, out: &mut Buffer, start: usize) -> Result<(), Error> {
        let short: RString = self
            .store
            .funcall("shortened_key", (ruby::utf8(&ruby::vm_of(self.store), &out[start..]),))?;
        out.truncate(start);
        ruby::append(out, short);
        Ok(())
    }
}

struct Expansion<'a> {
    store: Value,
    parts: Option<&'a mut VersionedParts>,
    out: &'a mut Buffer,
    start: usize,
}

impl Expansion<'_> {
    /// `is_joined` says that an Array will turn the part into text, which true and false need.
    fn part(&mut self, name: Value, depth: usize, is_joined: bool) -> Result<(), NotTaken> {
        static CACHE_KEY: LazyId = LazyId::new("cache_key");
        static EXPANDED_KEY: LazyId = LazyId::new("expanded_key");
        let kind = ruby::kind(name);
        if let Kind::Array(parts) = kind {
            return self.join(parts, depth + 1, is_joined || ruby::length(parts) > 1);
        }
        if push_scalar(name, self.out)? {
            return Ok(());
        }
        if let (Kind::Other, Some(parts)) = (kind, &mut self.parts) {
            if let Some(key) = parts.ask(self.store, name)? {
                return push_text(text_of(key)?, self.out);
            }
        }
        if let Some(key) = ask(name, &CACHE_KEY)? {
            return push_text(text_of(key)?, self.out);
        }
        if let Kind::Hash(hash) = kind {
            return self.pairs(hash);
        }
        key_size::check(name)?;
        let param: Value = match kind {
            Kind::Other => self.store.funcall(*EXPANDED_KEY, (name,))?,
            _ => name.funcall(*TO_PARAM, ())?,
        };
        match RString::from_value(param) {
            Some(text) => push_text(text, self.out),
            None if param.is_nil() => Ok(()),
            None if is_joined && ruby::same(param, name) && ruby::is_immediate(name) => {
                push_interpolated(name, self.out)
            }
            None => Err(NotTaken::Unusual),
        }
    }

    fn join(&mut self, parts: RArray, depth: usize, is_joined: bool) -> Result<(), NotTaken> {
        if ruby::length(parts) == 0 {
            return self.part(ruby::nil(&ruby::vm_of(parts)), depth, is_joined);
        }
        for (index, part) in ruby::elements(parts).enumerate() {
            if depth > NATIVE_DEPTH || self.out.len() - self.start > NATIVE_BYTES {
                return Err(NotTaken::Unusual);
            }
            if index > 0 {
                self.out.push(b'/');
            }
            if !push_scalar(part, self.out)? {
                self.part(part, depth, is_joined)?;
            }
        }
        Ok(())
    }

    /// Each pair as `key=value`, sorted.
    fn pairs(&mut self, hash: RHash) -> Result<(), NotTaken> {
        let members = ruby::flatten(hash);
        key_size::check(members.as_value())?;
        let (mut texts, mut spans) = (Buffer::default(), Vec::new());
        spans.try_reserve_exact(members.len() / 2).map_err(ruby::no_memory)?;
        for index in (0..members.len()).step_by(2) {
            let start = texts.len();
            push_interpolated(ruby::element(members, index), &mut texts)?;
            texts.push(b'=');
            push_interpolated(ruby::element(members, index + 1), &mut texts)?;
            spans.push(start..texts.len());
        }
        texts.check()?;
        spans.sort_unstable_by_key(|span| &texts[span.clone()]);
        for (index, span) in spans.into_iter().enumerate() {
            if index > 0 {
                self.out.push(b'/');
            }
            self.out.extend_from_slice(&texts[span]);
        }
        Ok(())
    }
}

/// Calls a Proc, once for all the keys of a call.
#[inline(always)]
pub fn resolve_namespace(namespace: Value) -> Result<Value, Error> {
    static CALL: LazyId = LazyId::new("call");
    if ruby::is_plain_key(namespace) {
        return Ok(namespace);
    }
    Ok(ask(namespace, &CALL)?.unwrap_or(namespace))
}

#[inline(always)]
fn push_namespace(namespace: Value, out: &mut Buffer) -> Result<(), NotTaken> {
    if namespace.to_bool() {
        push_interpolated(namespace, out)?;
        out.push(b':');
    }
    Ok(())
}

/// `value.to_s`.
fn text_of(value: Value) -> Result<RString, NotTaken> {
    static TO_S: LazyId = LazyId::new("to_s");
    match ruby::kind(value) {
        Kind::String(string) => Ok(string),
        _ => RString::from_value(value.funcall(*TO_S, ())?).ok_or(NotTaken::Unusual),
    }
}

#[inline(always)]
fn push_interpolated(value: Value, out: &mut Buffer) -> Result<(), NotTaken> {
    if push_scalar(value, out)? {
        return Ok(());
    }
    key_size::check(value)?;
    push_text(ruby::interpolated(value)?, out)
}
