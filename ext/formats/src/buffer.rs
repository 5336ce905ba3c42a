//! Bytes that grow with a caller's input, and so must be able to fail without aborting the process.

use std::ops::{Deref, DerefMut};

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Overflow {
    OverLimit,
    OutOfMemory,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct OutOfMemory;

impl From<std::collections::TryReserveError> for OutOfMemory {
    fn from(_: std::collections::TryReserveError) -> Self {
        Self
    }
}

/// What does not fit is left out, and [`Buffer::overflow`] then says that the contents are of no use.
#[derive(Debug)]
pub struct Buffer {
    bytes: Vec<u8>,
    limit: usize,
    overflow: Option<Overflow>,
}

impl Default for Buffer {
    fn default() -> Self {
        Self { bytes: Vec::new(), limit: usize::MAX, overflow: None }
    }
}

impl Buffer {
    /// It will not grow beyond this, though it may use what room it has.
    #[inline(always)]
    pub fn set_limit(&mut self, limit: usize) {
        self.limit = limit;
    }

    #[inline(always)]
    pub fn overflow(&self) -> Option<Overflow> {
        self.overflow
    }

    /// For a buffer with no limit.
    #[inline(always)]
    pub fn check(&self) -> Result<(), OutOfMemory> {
        self.overflow.map_or(Ok(()), |_| Err(OutOfMemory))
    }

    #[inline(always)]
    pub fn capacity(&self) -> usize {
        self.bytes.capacity()
    }

    #[inline(always)]
    pub fn push(&mut self, byte: u8) {
        if self.reserve(1) {
            self.bytes.push(byte);
        }
    }

    #[inline(always)]
    pub fn extend_from_slice(&mut self, bytes: &[u8]) {
        if self.reserve(bytes.len()) {
            self.bytes.extend_from_slice(bytes);
        }
    }

    #[inline(always)]
    pub fn truncate(&mut self, length: usize) {
        self.bytes.truncate(length);
    }

    /// Goes back to a length from before any overflow, and to having no limit.
    #[inline(always)]
    pub fn rewind(&mut self, length: usize) {
        self.bytes.truncate(length);
        (self.limit, self.overflow) = (usize::MAX, None);
    }

    #[inline(always)]
    pub fn reserve(&mut self, more: usize) -> bool {
        more <= self.bytes.capacity() - self.bytes.len() || self.grow(more)
    }

    /// The contents, copied unless they are large. Then the buffer keeps only its first `kept` bytes.
    #[inline(always)]
    pub fn to_boxed(&mut self, kept: usize) -> Option<Box<[u8]>> {
        const HANDED_OVER_FROM: usize = 64 * 1024;
        if self.overflow.is_some() {
            return None;
        }
        if self.bytes.len() < HANDED_OVER_FROM {
            return boxed(&[&self.bytes]);
        }
        let start = boxed(&[&self.bytes[..kept]])?.into_vec();
        Some(std::mem::replace(&mut self.bytes, start).into_boxed_slice())
    }

    pub(crate) fn room(&self) -> usize {
        self.limit.saturating_sub(self.bytes.len())
    }

    /// For a writer that only fills the capacity there is.
    pub(crate) fn as_vec(&mut self) -> &mut Vec<u8> {
        &mut self.bytes
    }

    #[cold]
    fn grow(&mut self, more: usize) -> bool {
        if self.overflow.is_none() && more > self.room() {
            self.overflow = Some(Overflow::OverLimit);
        }
        let ample = more.saturating_add(64).max(self.bytes.len()).min(self.room());
        if self.overflow.is_none() && self.bytes.try_reserve_exact(ample).is_err() {
            self.overflow = Some(Overflow::OutOfMemory);
        }
        self.overflow.is_none()
    }
}

impl Deref for Buffer {
    type Target = [u8];

    #[inline(always)]
    fn deref(&self) -> &[u8] {
        &self.bytes
    }
}

impl DerefMut for Buffer {
    #[inline(always)]
    fn deref_mut(&mut self) -> &mut [u8] {
        &mut self.bytes
    }
}

/// The parts, one after another. `None` if there is no memory for them.
#[inline(always)]
pub fn boxed(parts: &[&[u8]]) -> Option<Box<[u8]>> {
    let mut bytes = Vec::new();
    bytes.try_reserve_exact(parts.iter().map(|part| part.len()).sum()).ok()?;
    for part in parts {
        bytes.extend_from_slice(part);
    }
    Some(bytes.into_boxed_slice())
}
