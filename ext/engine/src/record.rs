//! One entry's bytes: a header, then its key, version and payload.
//!
//! The header is the flags and the [`Role`], the key's length and the version's. Any role but the
//! usual one adds a few bytes after the payload.

mod extras;

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

use fast_cache_formats::buffer::{Buffer, OutOfMemory, boxed};
use fast_cache_heap::footprint;

pub use self::extras::{Extras, Tags};

const HEADER: usize = 1 + 2 * size_of::<u32>();

const VALIDITY: usize = 2 * size_of::<f64>() + 2;
/// This bit of the version's length says that the version is followed by [`Extras`], which it counts.
const EXTENDED: usize = 1 << 31;

/// A shorter record is as quick to copy as to share.
const SHARED_FROM: usize = 1024;

/// How a payload is to be read. With no flag set it is tokens.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Flags(u8);

impl Flags {
    pub const NONE: Self = Self(0);
    pub const MARSHAL: Self = Self(1);
    /// The value is held by reference, and the payload is its estimated size.
    pub const OBJECT: Self = Self(2);
    pub const COMPRESSED: Self = Self(4);
    /// The value is the output of a custom coder, which only Ruby can turn into an entry.
    pub const CODED: Self = Self(8);
    /// The value has objects of classes that could be unloaded.
    pub const CLASSES: Self = Self(64);
    /// Readers share a frozen copy, which each process makes for itself.
    pub const FROZEN: Self = Self(128);

    /// Whether any of `flags` is set.
    #[inline(always)]
    pub fn has(self, flags: Self) -> bool {
        self.0 & flags.0 != 0
    }

    #[inline(always)]
    pub const fn with(self, flags: Self) -> Self {
        Self(self.0 | flags.0)
    }

    pub const fn without(self, flags: Self) -> Self {
        Self(self.0 & !flags.0)
    }
}

/// What a record is to its table. It shares a byte with the flags.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Role {
    Entry = 0,
    /// An entry that someone is about to replace. It ends with their [`Lease`].
    Leased = 16,
    /// A copy of a remote's entry. It ends with its [`Validity`].
    Copy = 32,
    /// No entry, but only a [`Lease`] on a key that has none.
    Placeholder = 48,
}

impl Role {
    const BITS: u8 = 48;

    /// `start` is the beginning of a record.
    #[inline(always)]
    pub fn of(start: &[u8]) -> Self {
        match start[0] & Self::BITS {
            0 => Self::Entry,
            16 => Self::Leased,
            32 => Self::Copy,
            _ => Self::Placeholder,
        }
    }

    #[inline(always)]
    fn trailing_bytes(self) -> usize {
        match self {
            Self::Entry => 0,
            Self::Leased | Self::Placeholder => size_of::<u64>(),
            Self::Copy => VALIDITY,
        }
    }
}

/// A number that stays under a key until the key is next written or removed, and is never used again.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Lease(pub u64);

impl Lease {
    /// No key ever has it.
    pub const NONE: Self = Self(0);
}

/// What decides when a copy may be served. Its times are uptimes.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Validity {
    /// The remote had it at this time, or later.
    pub asked_at: f64,
    pub until: f64,
    /// A change would bring an invalidation.
    pub is_tracked: bool,
    pub kind: CopyKind,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum CopyKind {
    Value,
    /// The remote's bytes as they are, which serve `raw` reads and no others.
    Raw,
    /// The remote has nothing under the key.
    Absence,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Record<'a>(pub(crate) &'a [u8]);

impl<'a> Record<'a> {
    pub(crate) const BARE_OBJECT: Self = Self(&header(Flags::OBJECT, Role::Entry, 0, 0));

    /// Bytes from outside the process, where no object has a meaning.
    #[inline(always)]
    pub fn parse(bytes: &'a [u8]) -> Option<Self> {
        let record = (bytes.len() >= HEADER).then_some(Self(bytes))?;
        let (key, version) = record.lengths();
        let least = HEADER + key + version + record.role().trailing_bytes();
        (!record.flags().has(Flags::OBJECT) && least <= bytes.len()).then_some(record)
    }

    /// How many bytes of a record show whether it has this key.
    #[inline(always)]
    pub fn length_through(key: &[u8]) -> usize {
        HEADER + key.len()
    }

    /// `start` is [`Self::length_through`] bytes long.
    #[inline(always)]
    pub fn starts_with_key(start: &[u8], key: &[u8]) -> bool {
        Record(start).lengths().0 == key.len() && start[HEADER..] == *key
    }

    #[inline(always)]
    pub fn as_bytes(self) -> &'a [u8] {
        self.0
    }

    /// Whether a reader needs its [`OwnedRecord::serial`].
    #[inline(always)]
    pub fn needs_serial(self) -> bool {
        self.flags().has(Flags::COMPRESSED.with(Flags::FROZEN))
    }

    #[inline(always)]
    pub fn flags(self) -> Flags {
        Flags(self.0[0] & !Role::BITS)
    }

    #[inline(always)]
    pub fn role(self) -> Role {
        Role::of(self.0)
    }

    #[inline(always)]
    pub fn key(self) -> &'a [u8] {
        &self.0[HEADER..][..self.lengths().0]
    }

    /// Empty for an entry without one.
    #[inline(always)]
    pub fn version(self) -> &'a [u8] {
        let bytes = self.version_and_extras();
        if self.is_extended() { Extras::split(bytes).map_or(bytes, |split| split.0) } else { bytes }
    }

    #[inline(always)]
    pub fn is_extended(self) -> bool {
        self.0[HEADER - 1] & (EXTENDED >> 24) as u8 != 0
    }

    #[inline(always)]
    pub fn extras(self) -> Option<Extras<'a>> {
        self.is_extended().then(|| Some(Extras::split(self.version_and_extras())?.1))?
    }

    #[inline(always)]
    pub fn tags(self) -> Tags<'a> {
        self.extras().map_or(Tags::default(), |extras| extras.tags)
    }

    /// When its value becomes stale, if it is kept after that.
    #[inline(always)]
    pub fn fresh_until(self) -> Option<f64> {
        self.extras().map(|extras| extras.fresh_until).filter(|&at| at < crate::NEVER)
    }

    #[inline(always)]
    fn version_and_extras(self) -> &'a [u8] {
        let (key, version) = self.lengths();
        &self.0[HEADER + key..][..version]
    }

    #[inline(always)]
    pub fn payload(self) -> &'a [u8] {
        let (key, version) = self.lengths();
        &self.0[HEADER + key + version..self.0.len() - self.role().trailing_bytes()]
    }

    pub fn lease(self) -> Option<Lease> {
        let is_leased = matches!(self.role(), Role::Leased | Role::Placeholder);
        self.0.last_chunk().filter(|_| is_leased).map(|bytes| Lease(u64::from_le_bytes(*bytes)))
    }

    #[inline(always)]
    pub fn validity(self) -> Option<Validity> {
        let bytes = self.0.last_chunk::<VALIDITY>().filter(|_| self.role() == Role::Copy)?;
        let time = |at: usize| bytes[at..].first_chunk().map(|bytes| f64::from_le_bytes(*bytes));
        let &[.., is_tracked, kind] = bytes;
        let kind = *[CopyKind::Value, CopyKind::Raw, CopyKind::Absence].get(usize::from(kind))?;
        Some(Validity { asked_at: time(0)?, until: time(8)?, is_tracked: is_tracked != 0, kind })
    }

    #[inline(always)]
    pub(crate) fn object_size(self) -> usize {
        if !self.flags().has(Flags::OBJECT) {
            return 0;
        }
        self.payload().first_chunk().map_or(0, |bytes| usize::from_le_bytes(*bytes))
    }

    #[inline(always)]
    fn lengths(self) -> (usize, usize) {
        let [_, a, b, c, d, e, f, g, h] = *self.0.first_chunk().expect("a record has a header");
        (
            u32::from_le_bytes([a, b, c, d]) as usize,
            u32::from_le_bytes([e, f, g, h]) as usize & !EXTENDED,
        )
    }
}

#[derive(Clone)]
pub struct OwnedRecord(Storage);

#[derive(Clone)]
enum Storage {
    Small(Box<[u8]>),
    /// A reader keeps it while decoding. The count is apart from the bytes, which a read then leaves
    /// unwritten, and so still shared with forked processes.
    Large(Arc<Large>),
}

struct Large {
    serial: u64,
    bytes: Box<[u8]>,
}

impl OwnedRecord {
    /// A record with no flags. `None` if there is no memory for it.
    #[inline(always)]
    pub(crate) fn new(key: &[u8], version: &[u8], payload: &[u8]) -> Option<Self> {
        i32::try_from(key.len() + version.len()).ok()?;
        let header = header(Flags::NONE, Role::Entry, key.len(), version.len());
        boxed(&[&header, key, version, payload]).map(Self::from_bytes)
    }

    pub(crate) fn placeholder(key: &[u8], lease: Lease) -> Option<Self> {
        u32::try_from(key.len()).ok()?;
        let header = header(Flags::NONE, Role::Placeholder, key.len(), 0);
        boxed(&[&header, key, &lease.0.to_le_bytes()]).map(Self::from_bytes)
    }

    /// The same entry with this payload, under this lease or none.
    #[inline(always)]
    pub(crate) fn amended(entry: Record, payload: &[u8], lease: Option<Lease>) -> Option<Self> {
        let role = if lease.is_some() { Role::Leased } else { Role::Entry };
        let (key, version) = (entry.key(), entry.version_and_extras());
        let extended = if entry.is_extended() { EXTENDED } else { 0 };
        let header = header(entry.flags(), role, key.len(), version.len() | extended);
        let number = lease.map_or(0, |lease| lease.0).to_le_bytes();
        boxed(&[&header, key, version, payload, &number[..role.trailing_bytes()]])
            .map(Self::from_bytes)
    }

    /// What stands for `record` beside an object that was made from its value.
    pub fn standing_for(
        record: Record,
        serial: u64,
        (flags, payload): (Flags, &[u8]),
    ) -> Option<Self> {
        let (start, end) = record.0.split_at(record.0.len() - record.role().trailing_bytes());
        let kept = &start[1..start.len() - record.payload().len()];
        boxed(&[&[flags.0 | record.role() as u8], kept, payload, end])
            .map(|it| Self::numbered(it, serial))
    }

    #[inline(always)]
    fn from_bytes(bytes: Box<[u8]>) -> Self {
        static SERIAL: AtomicU64 = AtomicU64::new(0);
        if bytes.len() < SHARED_FROM && !Record(&bytes).needs_serial() {
            return Self(Storage::Small(bytes));
        }
        Self::numbered(bytes, SERIAL.fetch_add(1, Ordering::Relaxed))
    }

    /// For bytes that [`Record::parse`] accepts.
    #[inline(always)]
    pub fn numbered(bytes: Box<[u8]>, serial: u64) -> Self {
        Self(Storage::Large(Arc::new(Large { serial, bytes })))
    }

    pub(crate) fn copy_of(record: Record) -> Self {
        Self(Storage::Small(record.0.into()))
    }

    #[inline(always)]
    pub fn record(&self) -> Record<'_> {
        Record(match &self.0 {
            Storage::Small(bytes) => bytes,
            Storage::Large(large) => &large.bytes,
        })
    }

    /// A number that no different record has, for one that is costly to decode.
    #[inline(always)]
    pub fn serial(&self) -> Option<u64> {
        match &self.0 {
            Storage::Small(_) => None,
            Storage::Large(large) => Some(large.serial),
        }
    }

    #[inline(always)]
    pub(crate) fn is_cheap_to_clone(&self) -> bool {
        matches!(self.0, Storage::Large(_))
    }

    #[inline(always)]
    pub(crate) fn allocated_bytes(&self) -> usize {
        let counted_large =
            footprint(2 * size_of::<usize>() + size_of::<Large>(), align_of::<Large>());
        match &self.0 {
            Storage::Small(bytes) => footprint(bytes.len(), 1),
            Storage::Large(large) => counted_large + footprint(large.bytes.len(), 1),
        }
    }
}

#[inline(always)]
const fn header(flags: Flags, role: Role, key: usize, version: usize) -> [u8; HEADER] {
    let ([a, b, c, d], [e, f, g, h]) = ((key as u32).to_le_bytes(), (version as u32).to_le_bytes());
    [flags.0 | role as u8, a, b, c, d, e, f, g, h]
}

/// A record being put together, in the order of its parts. A lookup stops after the version.
pub struct RecordBuilder {
    /// Each part is appended here.
    pub bytes: Buffer,
    key_end: usize,
    version_end: usize,
    /// [`EXTENDED`] or zero.
    extended: usize,
}

impl Default for RecordBuilder {
    fn default() -> Self {
        let mut bytes = Buffer::default();
        bytes.extend_from_slice(&[0; HEADER]);
        Self { bytes, key_end: HEADER, version_end: HEADER, extended: 0 }
    }
}

impl RecordBuilder {
    /// Starts again, keeping the allocation.
    #[inline(always)]
    pub fn reset(&mut self) {
        self.bytes.rewind(HEADER);
        (self.key_end, self.version_end, self.extended) = (HEADER, HEADER, 0);
    }

    /// The key ends at `key_end`, and whatever follows it so far is the version.
    #[inline(always)]
    pub fn end_lookup(&mut self, key_end: usize) -> Result<(), OutOfMemory> {
        self.bytes.check()?;
        (self.key_end, self.version_end) = (key_end, self.bytes.len());
        Ok(())
    }

    /// Call it once the lookup has ended, and before there is a payload.
    pub fn extend<'t>(
        &mut self,
        fresh_until: f64,
        tags: impl Iterator<Item = (&'t [u8], Lease)>,
    ) -> Result<(), OutOfMemory> {
        Extras::append(&mut self.bytes, self.version_end - self.key_end, fresh_until, tags);
        self.extended = EXTENDED;
        self.end_lookup(self.key_end)
    }

    pub fn restart_with(&mut self, lookup: crate::Lookup) -> Result<(), OutOfMemory> {
        self.reset();
        self.bytes.extend_from_slice(lookup.key);
        self.bytes.extend_from_slice(lookup.version);
        self.end_lookup(HEADER + lookup.key.len())
    }

    #[inline(always)]
    pub fn key(&self) -> &[u8] {
        &self.bytes[HEADER..self.key_end]
    }

    #[inline(always)]
    pub fn lookup(&self) -> crate::Lookup<'_> {
        crate::Lookup::new(self.key(), &self.bytes[self.key_end..self.version_end])
    }

    #[inline(always)]
    pub fn payload(&self) -> &[u8] {
        &self.bytes[self.version_end..]
    }

    pub fn clear_payload(&mut self) {
        self.bytes.rewind(self.version_end);
    }

    /// The payload of a [`Flags::OBJECT`] record.
    pub fn push_object_size(&mut self, bytes: usize) {
        self.bytes.extend_from_slice(&bytes.to_le_bytes());
    }

    /// `None` if it has overflowed, or if the key and version are 2 GB or more. The builder keeps
    /// those two, and may lose the payload.
    #[inline(always)]
    pub fn finish(&mut self, flags: Flags) -> Option<OwnedRecord> {
        self.finish_as(flags, Role::Entry)
    }

    /// The same for a copy of a remote's entry.
    pub fn finish_copy(&mut self, flags: Flags, validity: Validity) -> Option<OwnedRecord> {
        self.bytes.extend_from_slice(&validity.asked_at.to_le_bytes());
        self.bytes.extend_from_slice(&validity.until.to_le_bytes());
        self.bytes.extend_from_slice(&[validity.is_tracked.into(), validity.kind as u8]);
        self.finish_as(flags, Role::Copy)
    }

    #[inline(always)]
    fn finish_as(&mut self, flags: Flags, role: Role) -> Option<OwnedRecord> {
        i32::try_from(self.version_end).ok().filter(|_| fast_cache_heap::has_reserve())?;
        let header = header(
            flags,
            role,
            self.key_end - HEADER,
            (self.version_end - self.key_end) | self.extended,
        );
        self.bytes[..HEADER].copy_from_slice(&header);
        self.bytes.to_boxed(self.version_end).map(OwnedRecord::from_bytes)
    }
}
