//! Keyword arguments, which reach Rust as a Hash.

use magnus::value::{Id, LazyId};
use magnus::{Error, RHash, Symbol, Value};

use super::{each_pair, nil, vm_of};

/// Binds each keyword to a variable of its type. One that is left out is nil.
macro_rules! named {
    ($hash:expr => $($name:ident: $type:ty),+) => {
        let [$($name),+] = $crate::ruby::values_named($hash, [$({
            static ID: magnus::value::LazyId = magnus::value::LazyId::new(stringify!($name));
            &ID
        }),+])?;
        $(let $name = <$type as magnus::TryConvert>::try_convert($name)?;)+
    };
}
pub(crate) use named;

#[inline(always)]
pub fn values_named<const N: usize>(hash: RHash, names: [&LazyId; N]) -> Result<[Value; N], Error> {
    let vm = vm_of(hash);
    let ids = names.map(|name| LazyId::get_inner_with(name, &vm));
    let (mut values, mut unknown) = ([nil(&vm); N], None);
    each_pair(hash, |name, value| {
        let id = Symbol::from_value(name).map(Id::from);
        match ids.iter().position(|&known| Some(known) == id) {
            Some(index) => values[index] = value,
            None => unknown = Some(name),
        }
    })?;
    match unknown {
        Some(name) => Err(Error::new(vm.exception_arg_error(), format!("unknown keyword: {name}"))),
        None => Ok(values),
    }
}
