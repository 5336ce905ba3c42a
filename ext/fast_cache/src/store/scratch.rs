//! The buffers that a call works in, kept from one call to the next.

use std::cell::Cell;
use std::ops::{Deref, DerefMut};

use fast_cache_engine::{Lookup, RecordBuilder};
use fast_cache_formats::buffer::Buffer;

/// Buffers that grew beyond this are freed, not kept for the next call.
const MAX_KEPT_BYTES: usize = 64 * 1024;

#[derive(Default)]
pub struct Scratch {
    pub builder: RecordBuilder,
    /// Where a small record is copied to be decoded.
    pub found: Vec<u8>,
}

/// The keys and versions of a multi call, one after another.
#[derive(Default)]
pub struct Lookups {
    pub bytes: Buffer,
    /// Where each key starts, and where it and its version end.
    pub bounds: Vec<[usize; 3]>,
}

impl Lookups {
    #[inline(always)]
    pub fn iter(&self) -> impl ExactSizeIterator<Item = Lookup<'_>> + Clone {
        self.bounds.iter().map(|&[start, key_end, end]| {
            Lookup::new(&self.bytes[start..key_end], &self.bytes[key_end..end])
        })
    }
}

#[derive(Default)]
pub struct SpareScratch(Cell<Option<Box<Scratch>>>);

impl SpareScratch {
    /// A call that re-enters the cache gets buffers of its own.
    #[inline(always)]
    pub fn lend(&self) -> LentScratch<'_> {
        LentScratch { scratch: Some(self.0.take().unwrap_or_default()), home: self }
    }
}

pub struct LentScratch<'a> {
    /// `None` only while being dropped.
    scratch: Option<Box<Scratch>>,
    home: &'a SpareScratch,
}

impl Deref for LentScratch<'_> {
    type Target = Scratch;

    #[inline(always)]
    fn deref(&self) -> &Scratch {
        self.scratch.as_ref().expect("present until dropped")
    }
}

impl DerefMut for LentScratch<'_> {
    #[inline(always)]
    fn deref_mut(&mut self) -> &mut Scratch {
        self.scratch.as_mut().expect("present until dropped")
    }
}

impl Drop for LentScratch<'_> {
    #[inline(always)]
    fn drop(&mut self) {
        if self.builder.bytes.capacity() <= MAX_KEPT_BYTES {
            self.builder.reset();
            self.home.0.set(self.scratch.take());
        }
    }
}
