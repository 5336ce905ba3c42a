//! Deep-freezes a copy that has objects with methods of their own.

use foldhash::HashSet;
use magnus::value::{LazyId, ReprValue};
use magnus::{Error, Value};

use crate::ruby::{self, Part, Pins};

/// Loading can return objects that the whole process shares, such as a time zone. They are the ones
/// that `copy` has in common with `twin`, a second load, and they are left unfrozen.
pub fn freeze_unshared(copy: Value, twin: Value) -> Result<(), Error> {
    let (pairs, mut seen) = (Pins::new(), HashSet::default());
    let (mut members, mut counterparts) = (Vec::new(), Vec::new());
    pairs
        .extend(2, |pairs| {
            pairs.extend([copy, twin].map(Into::<magnus::value::Opaque<Value>>::into))
        })
        .map_err(ruby::no_memory)?;
    let mut next = 0;
    while next < pairs.len() {
        let (object, counterpart) = (pairs.get(next), pairs.get(next + 1));
        next += 2;
        seen.try_reserve(1).map_err(ruby::no_memory)?;
        if ruby::same(object, counterpart) || !seen.insert(ruby::address(object)) {
            continue;
        }
        // First, because an object's own `freeze` may replace or fill in what it holds.
        freeze(object).and_then(|()| freeze(counterpart))?;
        list_members(object, &mut members)
            .and_then(|()| list_members(counterpart, &mut counterparts))?;
        let filled = pairs.extend(2 * members.len(), |pairs| {
            for (index, &member) in members.iter().enumerate() {
                pairs.push(member.into());
                pairs.push(counterparts.get(index).copied().unwrap_or(ruby::nil()).into());
            }
        });
        filled.map_err(ruby::no_memory)?;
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

/// They must be pinned before a Ruby object is next allocated.
fn list_members(object: Value, members: &mut Vec<Value>) -> Result<(), Error> {
    members.clear();
    let mut reserved = Ok(());
    Part::of(object).into_iter().for_each(|part| {
        part.each_member(|member| match members.try_reserve(1) {
            Ok(()) => members.extend(member.visible()),
            Err(error) => reserved = Err(error),
        });
    });
    reserved.map_err(ruby::no_memory)
}
