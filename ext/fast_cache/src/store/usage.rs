//! What fills a table: totals by key prefix, and the largest entries.

use std::cmp::Reverse;
use std::collections::BinaryHeap;

use foldhash::HashMap;
use magnus::{Error, Module, RArray, RClass, RString, Ruby, method};

use super::table::Table;
use crate::raw::{self, This};

/// A key or a prefix, its entries and its bytes.
type Row = (Vec<u8>, usize, usize);

/// Up to `depth` segments after the namespace, each with its separator. So never a whole key.
fn prefix<'a>(key: &'a [u8], namespace: &[u8], depth: usize) -> &'a [u8] {
    let start = if key.starts_with(namespace) { namespace.len() } else { 0 };
    let last_separator =
        (start..key.len()).filter(|&at| b"/:".contains(&key[at])).take(depth).last();
    &key[..last_separator.map_or(start, |at| at + 1)]
}

/// The `limit` rows with the most bytes, largest first.
fn top<'a>(rows: impl Iterator<Item = (&'a [u8], usize, usize)>, limit: usize) -> Vec<Row> {
    let mut kept = BinaryHeap::new();
    for (name, entries, bytes) in rows {
        kept.push((Reverse(bytes), name, entries));
        if kept.len() > limit {
            kept.pop();
        }
    }
    kept.into_sorted_vec()
        .into_iter()
        .map(|(bytes, name, entries)| (name.to_vec(), entries, bytes.0))
        .collect()
}

fn usage(
    ruby: &Ruby,
    table: This<Table>,
    namespace: RString,
    depth: usize,
    limit: usize,
) -> (RArray, RArray) {
    let namespace = raw::with_bytes(namespace, <[u8]>::to_vec);
    let (prefixes, largest) = {
        let engine = table.shelf.lock();
        let mut totals = HashMap::<_, (usize, usize)>::default();
        for slot in engine.iter() {
            let (entries, bytes) =
                totals.entry(prefix(slot.entry().key(), &namespace, depth)).or_default();
            *entries += 1;
            *bytes += slot.cost();
        }
        (
            top(
                totals.into_iter().map(|(prefix, (entries, bytes))| (prefix, entries, bytes)),
                limit,
            ),
            top(engine.iter().map(|slot| (slot.entry().key(), 1, slot.cost())), limit),
        )
    };
    let to_ruby = |rows: Vec<Row>| {
        let array = ruby.ary_new();
        for (name, entries, bytes) in rows {
            raw::push(array, ruby.into_value((raw::new_string(&name, raw::UTF_8), entries, bytes)));
        }
        array
    };
    (to_ruby(prefixes), to_ruby(largest))
}

pub fn init(table: RClass) -> Result<(), Error> {
    table.define_method("usage", method!(usage, 3))
}
