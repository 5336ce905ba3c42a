//! What an entry may have beyond its value: a time at which it becomes stale, and tags.
//!
//! A tag is a key that holds a version, which is never used again. An entry has the version of each of
//! its tags, and is valid while they all hold. So removing a tag invalidates its entries, and so does
//! losing it in any other way.

use fast_cache_formats::buffer::Buffer;

use super::Lease;

#[derive(Clone, Copy)]
pub struct Extras<'a> {
    /// From then until the record's own deadline, only a read that takes a stale value is shown it.
    pub fresh_until: f64,
    pub tags: Tags<'a>,
}

impl<'a> Extras<'a> {
    /// Divides what follows an extended record's key into its version and its extras.
    #[inline(always)]
    pub(super) fn split(bytes: &'a [u8]) -> Option<(&'a [u8], Self)> {
        let (bytes, length) = bytes.split_last_chunk()?;
        let (version, own) = bytes.split_at_checked(u32::from_le_bytes(*length) as usize)?;
        let (fresh_until, tags) = own.split_first_chunk()?;
        Some((version, Self { fresh_until: f64::from_le_bytes(*fresh_until), tags: Tags(tags) }))
    }

    /// `out` ends with a version of `version_length` bytes.
    pub(super) fn append<'t>(
        out: &mut Buffer,
        version_length: usize,
        fresh_until: f64,
        tags: impl Iterator<Item = (&'t [u8], Lease)>,
    ) {
        out.extend_from_slice(&fresh_until.to_le_bytes());
        tags.for_each(|(tag, version)| Tags::push(out, tag, version));
        out.extend_from_slice(&(version_length as u32).to_le_bytes());
    }
}

/// The keys of some tags, each with a version.
#[derive(Clone, Copy, Debug, Default)]
pub struct Tags<'a>(pub &'a [u8]);

impl<'a> Tags<'a> {
    #[inline(always)]
    pub fn push(list: &mut Buffer, tag: &[u8], version: Lease) {
        list.extend_from_slice(&version.0.to_le_bytes());
        list.extend_from_slice(&(tag.len() as u32).to_le_bytes());
        list.extend_from_slice(tag);
    }

    #[inline(always)]
    pub fn is_empty(self) -> bool {
        self.0.is_empty()
    }

    #[inline(always)]
    pub fn iter(self) -> impl Iterator<Item = (&'a [u8], Lease)> + Clone {
        let mut rest = self.0;
        std::iter::from_fn(move || {
            let (version, after) = rest.split_first_chunk()?;
            let (length, after) = after.split_first_chunk()?;
            let tag;
            (tag, rest) = after.split_at_checked(u32::from_le_bytes(*length) as usize)?;
            Some((tag, Lease(u64::from_le_bytes(*version))))
        })
    }

    pub fn has(self, tag: &[u8]) -> bool {
        self.iter().any(|(own, _)| own == tag)
    }

    /// Whether each still has its version, which `current` looks up.
    #[inline(always)]
    pub fn hold(self, mut current: impl FnMut(&[u8]) -> Option<Lease>) -> bool {
        self.iter().all(|(tag, version)| current(tag) == Some(version))
    }
}
