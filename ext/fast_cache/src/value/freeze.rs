//! Deep-freezes a copy that has objects with methods of their own.

use std::collections::VecDeque;

use foldhash::HashSet;
use magnus::value::{LazyId, ReprValue};
use magnus::{Error, Value};

use crate::ruby::{self, Pins};

/// Loading can return objects that the whole process shares, such as a time zone. They are the ones
/// that `copy` has in common with `twin`, a second load, and they are left unfrozen.
pub fn freeze_unshared(copy: Value, twin: Value) -> Result<(), Error> {
    let (pins, mut seen) = (Pins::new(), HashSet::default());
    pins.push(copy).and_then(|()| pins.push(twin)).map_err(ruby::no_memory)?;
    // The places among the pins of each object, and of its counterpart if it has one.
    let mut pairs = VecDeque::from([(0, Some(1))]);
    while let Some((object, counterpart)) = pairs.pop_front() {
        let object = pins.get(object);
        let counterpart = counterpart.map_or(ruby::nil(&ruby::vm_of(object)), |at| pins.get(at));
        seen.try_reserve(1).map_err(ruby::no_memory)?;
        if ruby::same(object, counterpart) || !seen.insert(ruby::address(object)) {
            continue;
        }
        // First, because an object's own `freeze` may replace or fill in what it holds.
        freeze(object).and_then(|()| freeze(counterpart))?;
        let members = pins.push_members(object).map_err(ruby::no_memory)?;
        let mut counterparts = pins.push_members(counterpart).map_err(ruby::no_memory)?;
        pairs.try_reserve(members.len()).map_err(ruby::no_memory)?;
        pairs.extend(members.map(|member| (member, counterparts.next())));
    }
    Ok(())
}

fn freeze(object: Value) -> Result<(), Error> {
    static FREEZE: LazyId = LazyId::new("freeze");
    if matches!(ruby::kind(object), ruby::Kind::Other) {
        object.funcall::<_, _, Value>(*FREEZE, ())?;
    } else {
        object.freeze();
    }
    if object.is_frozen() {
        return Ok(());
    }
    let message = format!("{} does not freeze", object.class().as_value());
    Err(Error::new(ruby::vm().exception_type_error(), message))
}
