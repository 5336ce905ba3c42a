//! An entry as it crosses to and from Ruby: `[value, expires_at, version]`. An extended one goes on
//! with `fresh_until` and its stamps.

use fast_cache_engine::{Found, Lease, NEVER, RecordBuilder};
use magnus::value::ReprValue;
use magnus::{Error, RArray, RString, TryConvert, Value};

use crate::request::version;
use crate::ruby;
use crate::ruby::roots::Referent;
use crate::value::Objects;

pub struct Parts {
    pub value: Value,
    pub deadline: f64,
    pub version: Value,
    fresh_until: Value,
    stamps: Value,
}

impl Parts {
    #[inline(always)]
    pub fn to_ruby(
        value: Value,
        found: &Found<Referent>,
        objects: Objects,
    ) -> Result<Value, Error> {
        let vm = &ruby::vm_of(value);
        let version = version::to_ruby(vm, found.record().version(), objects)?;
        let expires_at = vm.into_value((found.deadline < NEVER).then_some(found.deadline));
        let parts = vm.ary_new_from_values(&[value, expires_at, version]);
        if let Some(extras) = found.record().extras() {
            parts.push((extras.fresh_until < NEVER).then_some(extras.fresh_until))?;
            parts.push(vm.ary_from_iter(
                extras.stamps().map(|(tag, number)| (ruby::utf8(vm, tag), number.0)),
            ))?;
        }
        Ok(parts.as_value())
    }

    /// Gives all but the value to a builder that has the key.
    #[inline(always)]
    pub fn describe(&self, builder: &mut RecordBuilder) -> Result<(), Error> {
        version::finish_lookup(self.version, builder)?;
        RArray::from_value(self.stamps).map_or(Ok(()), |stamps| self.extend(stamps, builder))
    }

    /// When it expires, whether or not it is then kept as an old value.
    pub fn fresh_until(&self) -> Result<f64, Error> {
        Ok(Option::try_convert(self.fresh_until)?.unwrap_or(self.deadline))
    }

    #[cold]
    fn extend(&self, stamps: RArray, builder: &mut RecordBuilder) -> Result<(), Error> {
        let stamps = ruby::elements(stamps).map(|stamp| {
            let (tag, number): (RString, u64) = TryConvert::try_convert(stamp)?;
            Ok((ruby::to_bytes(tag)?, Lease(number)))
        });
        let stamps = stamps.collect::<Result<Vec<_>, Error>>()?;
        let fresh_until = Option::try_convert(self.fresh_until)?.unwrap_or(NEVER);
        builder.extend(fresh_until, &stamps).map_err(ruby::no_memory)
    }
}

impl TryConvert for Parts {
    #[inline(always)]
    fn try_convert(parts: Value) -> Result<Self, Error> {
        let parts = RArray::try_convert(parts)?;
        let [value, expires_at, version, fresh_until, stamps] =
            std::array::from_fn(|index| ruby::element(parts, index));
        let deadline = match ruby::float(expires_at) {
            Some(seconds) => seconds,
            None => Option::try_convert(expires_at)?.unwrap_or(NEVER),
        };
        Ok(Self { value, deadline, version, fresh_until, stamps })
    }
}
