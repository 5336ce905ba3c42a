//! One entry in one allocation: key, version, payload, and a last byte that says how to read it.

use std::borrow::Cow;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

use fast_cache_engine::{Entry, Reclaim, allocation_size};
use fast_cache_formats::compression::decompress;
use fast_cache_formats::tokens::{Reader, Token};
use magnus::{Error, Value};

use crate::raw;
use crate::roots::{Root, Roots};

/// The two reference counts before an `Arc`'s bytes.
const ARC_HEADER: usize = 2 * size_of::<usize>();

/// A shorter String is as quick to copy as to share.
const LARGE_PAYLOAD: usize = 1024;

/// How a payload is to be read. With no flag set it is tokens.
#[derive(Clone, Copy, Default, PartialEq)]
pub struct Form(u8);

impl Form {
    pub const MARSHAL: Self = Self(1);
    /// A [`Root`], then the estimated size of its object.
    pub const SHARED: Self = Self(2);
    pub const COMPRESSED: Self = Self(4);
    /// The value is the output of a custom coder, which only Ruby can turn into an entry.
    pub const CODED: Self = Self(8);
    /// A serial number follows the payload.
    const NUMBERED: Self = Self(16);
    /// A copy of a remote entry. The end of its lease follows the payload, before any serial number.
    pub const LEASED: Self = Self(32);
    /// A copy of a remote's bytes as they are, which serves only `raw` reads.
    pub const RAW: Self = Self(64);

    #[inline(always)]
    pub fn has(self, flag: Self) -> bool {
        self.0 & flag.0 != 0
    }

    #[inline(always)]
    pub fn with(self, flag: Self) -> Self {
        Self(self.0 | flag.0)
    }

    #[inline(always)]
    fn trailer_bytes(self) -> usize {
        1 + size_of::<u64>()
            * (usize::from(self.has(Self::NUMBERED)) + usize::from(self.has(Self::LEASED)))
    }
}

/// A clone shares the bytes, so a reader can decode them after unlocking. It does not share a
/// root: take [`Record::direct_value`] before any Ruby code runs.
#[derive(Clone)]
pub struct Record {
    bytes: Arc<[u8]>,
    key_end: u32,
    version_end: u32,
}

impl Record {
    #[inline(always)]
    pub fn key(&self) -> &[u8] {
        &self.bytes[..self.key_end as usize]
    }

    /// Empty for an entry without one.
    #[inline(always)]
    pub fn version(&self) -> &[u8] {
        &self.bytes[self.key_end as usize..self.version_end as usize]
    }

    #[inline(always)]
    pub fn payload(&self) -> &[u8] {
        &self.bytes[self.version_end as usize..self.bytes.len() - self.form().trailer_bytes()]
    }

    pub fn inflated_payload(&self) -> Option<Cow<'_, [u8]>> {
        if self.form().has(Form::COMPRESSED) {
            decompress(self.payload()).map(Cow::Owned)
        } else {
            Some(self.payload().into())
        }
    }

    #[inline(always)]
    pub fn form(&self) -> Form {
        Form(self.bytes[self.bytes.len() - 1])
    }

    /// Versions disagree only when there are two.
    #[inline(always)]
    pub fn has_version(&self, version: &[u8]) -> bool {
        version.is_empty() || self.version().is_empty() || self.version() == version
    }

    /// The value, if having it allocates nothing.
    #[inline(always)]
    pub fn direct_value(&self) -> Option<Value> {
        if self.form().has(Form::SHARED) {
            return Root::read(self.payload()).map(Root::value);
        }
        if self.form().has(Form::MARSHAL.with(Form::COMPRESSED)) {
            return None;
        }
        match Reader::new(self.payload()).read()? {
            Token::Immediate(bits) => raw::immediate(bits),
            _ => None,
        }
    }

    /// A number that no other write has, for a payload that is costly to decode.
    #[inline(always)]
    pub fn serial(&self) -> Option<u64> {
        let bytes = self.bytes[..self.bytes.len() - 1]
            .last_chunk()
            .filter(|_| self.form().has(Form::NUMBERED))?;
        Some(u64::from_ne_bytes(*bytes))
    }

    /// The uptime until which a copy may be served.
    #[inline(always)]
    pub fn lease(&self) -> f64 {
        let trailer = &self.bytes[self.bytes.len() - self.form().trailer_bytes()..];
        trailer
            .first_chunk()
            .filter(|_| self.form().has(Form::LEASED))
            .map_or(0.0, |bytes| f64::from_ne_bytes(*bytes))
    }

    /// Whether both came from the same write.
    pub fn is(&self, other: &Self) -> bool {
        Arc::ptr_eq(&self.bytes, &other.bytes)
    }

    #[inline(always)]
    fn shared(&self) -> Option<(Root, usize)> {
        if !self.form().has(Form::SHARED) {
            return None;
        }
        let (root, size) = self.payload().split_at_checked(Root::ENCODED_BYTES)?;
        Some((Root::read(root)?, usize::from_ne_bytes(*size.first_chunk()?)))
    }
}

impl Entry for Record {
    #[inline]
    fn weight(&self) -> usize {
        let object = self.shared().map_or(0, |(_, size)| size.saturating_add(Root::WEIGHT));
        allocation_size(ARC_HEADER + self.bytes.len()).saturating_add(object)
    }
}

impl Reclaim<Record> for Roots {
    #[inline]
    fn reclaim(&mut self, record: Record) {
        if let Some((root, _)) = record.shared() {
            self.release(root);
        }
    }
}

/// A record being put together, in the order of its parts. A lookup stops after the version.
#[derive(Default)]
pub struct Draft {
    pub bytes: Vec<u8>,
    /// For a [`Form::LEASED`] record.
    pub lease: f64,
    key_end: usize,
    version_end: usize,
}

impl Draft {
    /// Starts again, keeping the allocation.
    #[inline(always)]
    pub fn reset(&mut self) {
        self.bytes.clear();
        (self.key_end, self.version_end) = (0, 0);
    }

    #[inline(always)]
    pub fn end_key(&mut self) {
        (self.key_end, self.version_end) = (self.bytes.len(), self.bytes.len());
    }

    #[inline(always)]
    pub fn end_version(&mut self) {
        self.version_end = self.bytes.len();
    }

    pub fn restart_from(&mut self, other: &Self) {
        self.bytes.clone_from(&other.bytes);
        (self.key_end, self.version_end) = (other.key_end, other.version_end);
    }

    /// Drops everything after the key, and goes on with this version.
    pub fn replace_version(&mut self, version: &[u8]) {
        self.bytes.truncate(self.key_end);
        self.bytes.extend_from_slice(version);
        self.end_version();
    }

    #[inline(always)]
    pub fn key(&self) -> &[u8] {
        &self.bytes[..self.key_end]
    }

    #[inline(always)]
    pub fn version(&self) -> &[u8] {
        &self.bytes[self.key_end..self.version_end]
    }

    #[inline(always)]
    pub fn payload(&self) -> &[u8] {
        &self.bytes[self.version_end..]
    }

    pub fn clear_payload(&mut self) {
        self.bytes.truncate(self.version_end);
    }

    pub fn push_shared(&mut self, root: Root, estimated_size: usize) {
        root.write(&mut self.bytes);
        self.bytes.extend_from_slice(&estimated_size.to_ne_bytes());
    }

    /// Call this before rooting a value, so that [`Draft::finish`] cannot fail.
    #[inline(always)]
    pub fn check_length(&self) -> Result<(), Error> {
        if u32::try_from(self.version_end).is_ok() {
            return Ok(());
        }
        Err(Error::new(
            raw::ruby().exception_arg_error(),
            "a cache key and its version must be under 4 GB",
        ))
    }

    #[inline]
    pub fn finish(&mut self, mut form: Form) -> Record {
        static SERIAL: AtomicU64 = AtomicU64::new(0);
        let is_costly = self.payload().len() >= LARGE_PAYLOAD || form.has(Form::COMPRESSED);
        if form.has(Form::LEASED) {
            self.bytes.extend_from_slice(&self.lease.to_ne_bytes());
        }
        if is_costly {
            self.bytes.extend_from_slice(&SERIAL.fetch_add(1, Ordering::Relaxed).to_ne_bytes());
            form = form.with(Form::NUMBERED);
        }
        self.bytes.push(form.0);
        Record {
            bytes: Arc::from(&self.bytes[..]),
            key_end: self.key_end as u32,
            version_end: self.version_end as u32,
        }
    }
}
