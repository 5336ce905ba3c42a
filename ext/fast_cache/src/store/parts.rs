//! An entry as it crosses to and from Ruby: `[value, expires_at, version]`.

use fast_cache_engine::{Found, NEVER};
use magnus::value::ReprValue;
use magnus::{Error, RArray, TryConvert, Value};

use crate::request::version;
use crate::ruby;
use crate::ruby::roots::Referent;
use crate::value::Objects;

pub struct Parts {
    pub value: Value,
    pub deadline: f64,
    pub version: Value,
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
        Ok(vm.ary_new_from_values(&[value, expires_at, version]).as_value())
    }
}

impl TryConvert for Parts {
    #[inline(always)]
    fn try_convert(parts: Value) -> Result<Self, Error> {
        let parts = RArray::try_convert(parts)?;
        let [value, expires_at, version] = std::array::from_fn(|index| ruby::element(parts, index));
        let deadline = match ruby::float(expires_at) {
            Some(seconds) => seconds,
            None => Option::try_convert(expires_at)?.unwrap_or(NEVER),
        };
        Ok(Self { value, deadline, version })
    }
}
