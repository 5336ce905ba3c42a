//! What an entry may have beyond its value: a time at which it becomes an old value, and tags.
//!
//! A tag is a key that holds a number which is never used again. An entry is stamped with each of its
//! tags' numbers, and is valid while they all stand. So removing a tag invalidates its entries, and
//! so does losing it in any other way.

use fast_cache_formats::buffer::Buffer;

use super::Lease;

#[derive(Clone, Copy)]
pub struct Extras<'a> {
    /// From then until the record's own deadline, only a read that asks for an old value is shown it.
    pub fresh_until: f64,
    stamps: &'a [u8],
}

impl<'a> Extras<'a> {
    /// Divides what follows an extended record's key into its version and its extras.
    #[inline(always)]
    pub(super) fn split(bytes: &'a [u8]) -> Option<(&'a [u8], Self)> {
        let (bytes, length) = bytes.split_last_chunk()?;
        let (version, own) = bytes.split_at_checked(u32::from_le_bytes(*length) as usize)?;
        let (fresh_until, stamps) = own.split_first_chunk()?;
        Some((version, Self { fresh_until: f64::from_le_bytes(*fresh_until), stamps }))
    }

    /// `out` ends with a version of `version_length` bytes.
    pub(super) fn append(
        out: &mut Buffer,
        version_length: usize,
        fresh_until: f64,
        stamps: &[(Box<[u8]>, Lease)],
    ) {
        out.extend_from_slice(&fresh_until.to_le_bytes());
        for (tag, number) in stamps {
            out.extend_from_slice(&number.0.to_le_bytes());
            out.extend_from_slice(&(tag.len() as u32).to_le_bytes());
            out.extend_from_slice(tag);
        }
        out.extend_from_slice(&(version_length as u32).to_le_bytes());
    }

    /// Each tag's key, and the number that it must hold.
    #[inline(always)]
    pub fn stamps(self) -> impl Iterator<Item = (&'a [u8], Lease)> {
        let mut rest = self.stamps;
        std::iter::from_fn(move || {
            let (number, after) = rest.split_first_chunk()?;
            let (length, after) = after.split_first_chunk()?;
            let tag;
            (tag, rest) = after.split_at_checked(u32::from_le_bytes(*length) as usize)?;
            Some((tag, Lease(u64::from_le_bytes(*number))))
        })
    }
}
