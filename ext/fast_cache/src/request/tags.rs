//! The keys of the tags that a call names.

use std::cell::RefCell;
use std::hash::BuildHasher;

use fast_cache_engine::{Lease, Tags};
use fast_cache_formats::buffer::Buffer;
use foldhash::fast::FixedState;
use magnus::value::{LazyId, ReprValue};
use magnus::{Error, Fixnum, Module, Object, RArray, RModule, RString, Ruby, Value, function};
use sha2::{Digest, Sha256};

use super::NotTaken;
use super::key::Keys;
use crate::ruby::{self, Kind};

const PREFIX: &str = "fast_cache:tag:";
/// Two tags with the same digest would only invalidate each other's entries.
const DIGITS: usize = 16;
/// Ruby is asked about a longer list, and refuses one that is too long.
const SHORT_LIST: usize = 16;
/// Room for a few tags, which spares growing.
const USUAL_BYTES: usize = 240;

/// A tag's key within its namespace.
type Name = [u8; PREFIX.len() + DIGITS];

fn name_of(text: &[u8]) -> Name {
    const SLOTS: usize = 64;
    thread_local! {
        /// Short tags' names, since a digest takes as long as a whole hit, and far longer on some processors.
        static RECENT: RefCell<[([u8; 32], Name); SLOTS]> = const { RefCell::new([([0; 32], [0; size_of::<Name>()]); SLOTS]) };
    }
    let mut padded = [0; 32];
    let Some((end, start)) = padded.get_mut(..=text.len()).and_then(<[u8]>::split_last_mut) else {
        return digest_name(text);
    };
    start.copy_from_slice(text);
    *end = 1;
    RECENT.with_borrow_mut(|recent| {
        let slot = &mut recent[FixedState::default().hash_one(text) as usize % SLOTS];
        if slot.0 != padded {
            *slot = (padded, digest_name(text));
        }
        slot.1
    })
}

fn digest_name(text: &[u8]) -> Name {
    let (digest, mut name) = (Sha256::digest(text), [0; PREFIX.len() + DIGITS]);
    name[..PREFIX.len()].copy_from_slice(PREFIX.as_bytes());
    for (digits, byte) in name[PREFIX.len()..].chunks_exact_mut(2).zip(digest) {
        digits.copy_from_slice(
            &[byte >> 4, byte & 15].map(|half| b"0123456789abcdef"[usize::from(half)]),
        );
    }
    name
}

/// Whether it is a String, Symbol or Integer, or short Arrays of those, at most `depth` deep.
fn is_plain(tag: Value, depth: usize) -> bool {
    match ruby::kind(tag) {
        Kind::Array(parts) => {
            depth > 0
                && ruby::length(parts) <= SHORT_LIST
                && ruby::elements(parts).all(|part| is_plain(part, depth - 1))
        }
        Kind::String(_) => true,
        _ => ruby::is_symbol(tag) || Fixnum::from_value(tag).is_some(),
    }
}

impl Keys {
    /// [`Tags`] with no versions and no repeats. `option` is one tag or a list.
    #[inline(never)]
    pub fn of_tags(self, option: Value, namespace: Value) -> Result<Buffer, NotTaken> {
        static TEXTS: LazyId = LazyId::new("texts_of_tags");
        let tags =
            if is_plain(option, 2) { option } else { self.store.funcall(*TEXTS, (option,))? };
        let (mut list, mut key) = (Buffer::default(), Buffer::default());
        list.reserve(USUAL_BYTES);
        key.reserve(USUAL_BYTES);
        let mut add = |tag| {
            key.rewind(0);
            self.in_full(tag, ruby::nil(&ruby::vm_of(tag)), None, &mut key)?;
            let name = name_of(&key);
            key.rewind(0);
            self.of_name(&name, namespace, &mut key)?;
            if !Tags(&list).has(&key) {
                Tags::push(&mut list, &key, Lease::NONE);
            }
            Ok::<_, NotTaken>(list.check()?)
        };
        match RArray::from_value(tags) {
            Some(tags) => ruby::elements(tags).try_for_each(add)?,
            None => add(tags)?,
        }
        Ok(list)
    }
}

fn tag_name(vm: &Ruby, text: RString) -> Result<RString, Error> {
    Ok(ruby::utf8(vm, &name_of(&ruby::to_bytes(text)?)))
}

pub fn init(native: RModule) -> Result<(), Error> {
    native.const_set("TAG_PREFIX", PREFIX)?;
    native.define_singleton_method("tag_name", function!(tag_name, 1))
}
