//! An entry as it crosses to and from Ruby: `[value, expires_at, version]`. An extended one goes on
//! with the time until which it is kept as a stale value, and a Hash of its tags' versions.

use fast_cache_engine::{Found, Lease, NEVER, RecordBuilder, Tags};
use fast_cache_formats::buffer::Buffer;
use magnus::value::ReprValue;
use magnus::{Error, RArray, RHash, RString, Ruby, TryConvert, Value};

use crate::request::version;
use crate::ruby::roots::Referent;
use crate::ruby::{self, UnfinishedHash};
use crate::value::Objects;

pub struct Parts {
    pub value: Value,
    pub expires_at: f64,
    version: Value,
    kept_until: Option<f64>,
    tags: Option<RHash>,
}

impl Parts {
    #[inline(always)]
    pub fn to_ruby(
        value: Value,
        found: &Found<Referent>,
        objects: Objects,
    ) -> Result<RArray, Error> {
        let (vm, record) = (&ruby::vm_of(value), found.record());
        let version = version::to_ruby(vm, record.version(), objects)?;
        let deadline = (found.deadline < NEVER).then_some(found.deadline);
        let expires_at = vm.into_value(record.fresh_until().or(deadline));
        let parts = vm.ary_new_from_values(&[value, expires_at, version]);
        if record.is_extended() {
            parts.push(record.fresh_until().and(deadline))?;
            parts.push(tags_to_ruby(vm, record.tags().iter())?)?;
        }
        Ok(parts)
    }

    /// Gives all but the value to a builder that has the key.
    #[inline(always)]
    pub fn describe(&self, builder: &mut RecordBuilder) -> Result<(), Error> {
        version::finish_lookup(self.version, builder)?;
        if self.kept_until.is_none() && self.tags.is_none() {
            return Ok(());
        }
        let tags = self.tags.map(tags_from_ruby).transpose()?.unwrap_or_default();
        let fresh_until = self.kept_until.map_or(NEVER, |_| self.expires_at);
        builder.extend(fresh_until, Tags(&tags).iter()).map_err(ruby::no_memory)
    }

    /// When its record goes.
    pub fn deadline(&self) -> f64 {
        self.kept_until.unwrap_or(self.expires_at)
    }
}

impl TryConvert for Parts {
    #[inline(always)]
    fn try_convert(parts: Value) -> Result<Self, Error> {
        let parts = RArray::try_convert(parts)?;
        let [value, expires_at, version, kept_until, tags] =
            std::array::from_fn(|index| ruby::element(parts, index));
        let time =
            |time| ruby::float(time).map_or_else(|| Option::try_convert(time), |at| Ok(Some(at)));
        let (expires_at, kept_until) = (time(expires_at)?.unwrap_or(NEVER), time(kept_until)?);
        Ok(Self { value, expires_at, version, kept_until, tags: RHash::from_value(tags) })
    }
}

/// `None` if there are none. It runs no Ruby code.
pub fn tags_to_ruby<'a>(
    vm: &Ruby,
    tags: impl Iterator<Item = (&'a [u8], Lease)>,
) -> Result<Option<RHash>, Error> {
    let mut hash = None;
    for (tag, version) in tags {
        let (tag, version) = (ruby::utf8(vm, tag), vm.into_value(version.0));
        tag.freeze();
        hash.get_or_insert_with(|| UnfinishedHash::new(vm, 0)).insert(tag.as_value(), version)?;
    }
    Ok(hash.map(UnfinishedHash::finish))
}

/// As [`Tags`].
pub fn tags_from_ruby(tags: RHash) -> Result<Buffer, Error> {
    let (members, mut list) = (ruby::flatten(tags), Buffer::default());
    for index in (0..members.len()).step_by(2) {
        let tag = ruby::to_bytes(RString::try_convert(ruby::element(members, index))?)?;
        Tags::push(&mut list, &tag, Lease(u64::try_convert(ruby::element(members, index + 1))?));
    }
    list.check().map_err(ruby::no_memory).map(|()| list)
}
