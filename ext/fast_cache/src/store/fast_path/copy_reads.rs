//! Reads in a store that has a remote. What memory cannot answer is yielded, for the tier to read,
//! and the block gives `MISS` for a key that it does not find.

use fast_cache_engine::Lookup;
use magnus::value::ReprValue;
use magnus::{Error, Module, RArray, RClass, RHash, Value, method};

use super::reads::Arguments;
use super::verdict::CallKind;
use super::{Call, FastPath, miss};
use crate::request::{NotTaken, version};
use crate::ruby::{self, This};
use crate::store::copies::Copies;

/// One call's reads.
struct CopyReads<'a> {
    call: &'a Call,
    copies: &'a Copies,
    pins: Value,
    /// Whether a miss in memory may be finished here.
    reads_through: bool,
}

impl<'a> CopyReads<'a> {
    #[inline(always)]
    fn new(
        call: &'a Call,
        copies: &'a Copies,
        pins: Value,
        kind: CallKind,
    ) -> Result<Self, NotTaken> {
        if call.is_hit_observed(kind) || call.options.force || !call.options.local {
            return Err(NotTaken::Observed);
        }
        let is_fetch = kind == CallKind::FetchHit;
        let leaves_miss =
            is_fetch && (call.options.single_flight || call.observed.has(CallKind::FetchMiss));
        Ok(Self { call, copies, pins, reads_through: !leaves_miss && !call.observed.has(kind) })
    }

    /// The value, `MISS` for a copy of another version, or `None` if only the remote can say.
    #[inline(always)]
    fn in_memory(&self, lookup: Lookup, scratch: &mut Vec<u8>) -> Result<Option<Value>, NotTaken> {
        let answer =
            match self.copies.find(lookup.key, self.call.options.raw, self.pins, scratch)? {
                Some(found) if lookup.agrees_with(found.record()) => {
                    self.call.table.codec.unpack(&found)?
                }
                Some(_) => Some(miss()),
                None => None,
            };
        if !self.reads_through && answer.is_none_or(is_miss) {
            return Err(NotTaken::Observed);
        }
        Ok(answer)
    }

    fn to_ruby(&self, lookup: Lookup) -> Result<(Value, Value), Error> {
        let version = version::to_ruby(lookup.version, self.call.table.codec.objects)?;
        Ok((ruby::utf8(lookup.key).as_value(), version))
    }

    /// Yields the key and version.
    #[inline(always)]
    fn one(&self, name: Value) -> Result<Value, NotTaken> {
        let operations = &self.call.table.operations;
        let mut lent = self.call.table.scratch.lend();
        let scratch = &mut *lent;
        self.call.settle(name, &mut scratch.builder)?;
        let lookup = scratch.builder.lookup();
        let value = match self.in_memory(lookup, &mut scratch.found)? {
            Some(value) => {
                operations.count_local_hits(1);
                value
            }
            None => {
                let wanted = self.to_ruby(lookup)?;
                drop(lent);
                ruby::vm().yield_values(wanted)?
            }
        };
        operations.count_reads(u64::from(!is_miss(value)), u64::from(is_miss(value)));
        Ok(value)
    }

    /// Yields an Array of each missing name, key and version, and the namespace. The block gives an
    /// Array of their values.
    fn many(&self, arguments: Arguments) -> Result<RHash, NotTaken> {
        let (vm, namespace) = (ruby::vm(), self.call.namespace()?);
        let lookups = self.call.settle_all(arguments.names(), namespace, true)?;
        let (values, wanted) = (vm.ary_new_capa(lookups.bounds.len()), vm.ary_new());
        let mut positions = Vec::new();
        positions.try_reserve_exact(lookups.bounds.len()).map_err(ruby::no_memory)?;
        for (name, lookup) in arguments.names().zip(lookups.iter()) {
            let value = self.in_memory(lookup, &mut self.call.table.scratch.lend().found)?;
            if value.is_none() {
                let (key, version) = self.to_ruby(lookup)?;
                positions.push(values.len());
                ruby::push(wanted, vm.ary_new_from_values(&[name, key, version]));
            }
            ruby::push(values, value.unwrap_or_else(miss));
        }
        let operations = &self.call.table.operations;
        operations.count_local_hits((values.len() - wanted.len()) as u64);
        if !wanted.is_empty() {
            let found: RArray = vm.yield_values((wanted, namespace))?;
            for (position, value) in positions.into_iter().zip(ruby::elements(found)) {
                values.store(position as isize, value)?;
            }
        }
        let (hits, mut hit_count) = (vm.hash_new_capa(values.len()), 0);
        for (name, value) in arguments.names().zip(ruby::elements(values)) {
            if !is_miss(value) {
                ruby::insert(hits, name, value)?;
                hit_count += 1;
            }
        }
        operations.count_reads(hit_count, values.len() as u64 - hit_count);
        Ok(hits)
    }
}

#[inline(always)]
fn is_miss(value: Value) -> bool {
    ruby::same(value, miss())
}

/// The value. A miss is nil, or `MISS` where a block must then run.
fn read_copy<const KIND: u8>(
    this: This<FastPath>,
    copies: This<Copies>,
    name: Value,
    options: Value,
    pins: Value,
) -> Result<Value, Error> {
    let kind = [CallKind::Read, CallKind::FetchWithoutBlock, CallKind::FetchHit][usize::from(KIND)];
    this.run_read(kind, (name, options), |call| {
        let value = CopyReads::new(call, &copies, pins, kind)?.one(name)?;
        Ok((kind == CallKind::FetchHit || !is_miss(value)).then_some(value))
    })
}

fn read_copies(
    this: This<FastPath>,
    copies: This<Copies>,
    arguments: RArray,
    fetching: bool,
    pins: Value,
) -> Result<Value, Error> {
    let kind = if fetching { CallKind::FetchMulti } else { CallKind::ReadMulti };
    let arguments = Arguments::new(arguments);
    let call = (arguments.all.as_value(), arguments.options);
    this.run_read(kind, call, |call| CopyReads::new(call, &copies, pins, kind)?.many(arguments))
}

pub fn init(class: RClass) -> Result<(), Error> {
    class.define_method("read_copy", method!(read_copy::<{ CallKind::Read as u8 }>, 4))?;
    let without_block = method!(read_copy::<{ CallKind::FetchWithoutBlock as u8 }>, 4);
    class.define_method("fetch_copy_without_block", without_block)?;
    class.define_method("fetch_copy", method!(read_copy::<{ CallKind::FetchHit as u8 }>, 4))?;
    class.define_method("read_copies", method!(read_copies, 4))
}
