//! Estimates what plain data takes on Ruby's heap, from the layout of Ruby 3.3 and later.

use fast_cache_engine::lru::allocation_size;
use foldhash::{HashSet, HashSetExt};
use magnus::Value;

use super::EXPECTED_OBJECTS;
use crate::ruby::{self, Kind};

const SMALLEST_SLOT: usize = 40;
const LARGEST_SLOT: usize = 640;
const STRING_HEADER: usize = 24;
const ARRAY_HEADER: usize = 16;
const HASH_SLOT: usize = 160;
/// The most pairs that fit in a Hash's own slot.
const EMBEDDED_PAIRS: usize = 8;
/// A hash, a key, a value and two bins.
const BYTES_PER_PAIR: usize = 28;

/// Counts each object once. `None` if `value` holds anything but plain data.
/// No Ruby object is allocated, so the addresses held here stay valid.
pub fn plain_data(value: Value) -> Option<usize> {
    let (mut pending, mut seen) = (Vec::new(), HashSet::new());
    if matches!(ruby::kind(value), Kind::Array(_) | Kind::Hash(_)) {
        pending.reserve(EXPECTED_OBJECTS / 2);
        seen.reserve(EXPECTED_OBJECTS);
    }
    let (mut next, mut bytes) = (Some(value), 0);
    while let Some(value) = next {
        let mut visit = |member: Value| {
            if !ruby::is_immediate(member) && seen.insert(ruby::address(member)) {
                pending.push(member);
            }
        };
        bytes += match ruby::kind(value) {
            Kind::Immediate => 0,
            Kind::Float | Kind::Symbol => SMALLEST_SLOT,
            Kind::Other => return None,
            _ if ruby::has_instance_variables(value) => return None,
            Kind::String(string) => object_size(STRING_HEADER, string.len() + 1),
            Kind::Array(array) => {
                (0..array.len()).for_each(|index| visit(ruby::element(array, index)));
                object_size(ARRAY_HEADER, array.len() * size_of::<Value>())
            }
            Kind::Hash(hash) => {
                ruby::each_pair(hash, |key, value| [key, value].into_iter().for_each(&mut visit));
                hash_size(hash.len())
            }
        };
        next = pending.pop();
    }
    Some(bytes)
}

/// Contents share the object's slot if they fit. Slots double in size.
fn object_size(header: usize, contents: usize) -> usize {
    if header + contents > LARGEST_SLOT {
        return SMALLEST_SLOT + allocation_size(contents);
    }
    (header + contents).div_ceil(SMALLEST_SLOT).next_power_of_two() * SMALLEST_SLOT
}

fn hash_size(pairs: usize) -> usize {
    HASH_SLOT + if pairs > EMBEDDED_PAIRS { pairs.next_power_of_two() * BYTES_PER_PAIR } else { 0 }
}
