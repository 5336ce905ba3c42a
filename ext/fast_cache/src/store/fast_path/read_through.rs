//! Reads in a store that has a remote. The ordinary read answers what it can, and the store is asked
//! to get the rest from the remote.

use std::cell::Cell;

use fast_cache_engine::{Demand, Lookup, Table as _, Total};
use magnus::value::{LazyId, ReprValue};
use magnus::{Error, RArray, RHash, Value};

use super::call::{Arguments, Call};
use super::kinds::CallKind;
use super::sentinels::MISS;
use crate::request::options::Options;
use crate::request::{NotTaken, version};
use crate::ruby::{self, This, UnfinishedHash};
use crate::store::seen::{Seen, find_copy};

/// One call's reads.
pub struct ReadThrough<'a> {
    call: &'a Call,
    kind: CallKind,
    seen: Option<This<Seen>>,
    demand: Demand,
    miss: Value,
    /// How many copies of entries have been found.
    copies: Cell<u64>,
}

impl<'a> ReadThrough<'a> {
    #[inline(always)]
    pub fn new(call: &'a Call, seen: Value, kind: CallKind) -> Result<Self, NotTaken> {
        if call.is_hit_observed(kind) || call.options.force || !call.options.local {
            return Err(NotTaken::Observed);
        }
        let Options { raw: is_raw, max_staleness, .. } = call.options;
        Ok(Self {
            call,
            kind,
            seen: This::from_value(seen),
            demand: Demand { is_raw, max_staleness, trust: call.table.trust() },
            miss: call.vm().get_inner(&MISS),
            copies: Cell::new(0),
        })
    }

    /// Whether what memory cannot answer must run Rails' code.
    fn leaves_misses(&self) -> bool {
        let Call { observed, options, .. } = self.call;
        observed.has(self.kind)
            || (self.kind == CallKind::FetchHit
                && (options.is_elaborate() || observed.has(CallKind::FetchMiss)))
    }

    /// The value, `MISS` for an absent key or another version, or `None` if only the remote can say.
    #[inline(always)]
    fn in_memory(&self, lookup: Lookup, scratch: &mut Vec<u8>) -> Result<Option<Value>, NotTaken> {
        let wanted = (lookup.key, &self.demand);
        let answer = match find_copy(
            &self.call.table,
            self.seen.as_ref().map(|seen| seen.0),
            wanted,
            scratch,
        )? {
            Some(copy) if copy.is_absence() => return self.unless_left(Some(self.miss)),
            Some(copy) if lookup.agrees_with(copy.record()) => self.call.load(&copy)?,
            Some(_) => Some(self.miss),
            None => None,
        };
        self.copies.set(self.copies.get() + u64::from(answer.is_some()));
        self.unless_left(answer)
    }

    #[inline(always)]
    fn unless_left(&self, answer: Option<Value>) -> Result<Option<Value>, NotTaken> {
        if answer.and_then(|value| self.hit(value)).is_none() && self.leaves_misses() {
            return Err(NotTaken::Observed);
        }
        Ok(answer)
    }

    #[inline(always)]
    fn hit(&self, value: Value) -> Option<Value> {
        (!ruby::same(value, self.miss)).then_some(value)
    }

    #[cold]
    fn key_and_version(&self, lookup: Lookup) -> Result<(Value, Value), Error> {
        let vm = &self.call.vm();
        let version = version::to_ruby(vm, lookup.version, self.call.table.codec.objects)?;
        Ok((ruby::utf8(vm, lookup.key).as_value(), version))
    }

    #[inline(always)]
    fn count(&self, asked: usize, hits: usize) {
        self.call.table.operations.count_reads(hits as u64, (asked - hits) as u64);
        self.call.table.operations.table().add(Total::LocalHits, self.copies.get());
    }

    #[inline(always)]
    pub fn one(&self, name: Value) -> Result<Option<Value>, NotTaken> {
        static READ: LazyId = LazyId::new("read_through");
        static FETCH: LazyId = LazyId::new("fetch_through");
        let mut lent = self.call.table.scratch.lend();
        let scratch = &mut *lent;
        self.call.normalize(name, &mut scratch.builder)?;
        let answer = self.in_memory(scratch.builder.lookup(), &mut scratch.found)?;
        let value = self.hit(match answer {
            Some(value) => value,
            None => {
                let (key, version) = self.key_and_version(scratch.builder.lookup())?;
                drop(lent);
                let method = if self.kind == CallKind::FetchHit { &FETCH } else { &READ };
                self.call.keys.store.funcall(**method, (key, version, self.call.given_options))?
            }
        });
        self.count(1, value.is_some().into());
        Ok(value)
    }

    /// The store is given each missing name, key and version, and gives their values or `MISS`.
    #[inline(never)]
    pub fn many(&self, arguments: Arguments) -> Result<RHash, NotTaken> {
        let (vm, namespace) = (&self.call.vm(), self.call.namespace()?);
        let lookups = self.call.normalize_all(arguments.names(), namespace, true)?;
        let (values, wanted) = (vm.ary_new_capa(lookups.bounds.len()), vm.ary_new());
        let scratch = &mut self.call.table.scratch.lend().found;
        for (name, lookup) in arguments.names().zip(lookups.iter()) {
            let value = self.in_memory(lookup, scratch)?;
            if value.is_none() {
                let (key, version) = self.key_and_version(lookup)?;
                ruby::push(wanted, vm.ary_new_from_values(&[name, key, version]));
            }
            // `wanted` keeps the place of a value that is yet to come.
            ruby::push(values, value.unwrap_or(wanted.as_value()));
        }
        let fetched: RArray = if wanted.is_empty() {
            wanted
        } else {
            let arguments = (wanted, namespace, self.call.given_options);
            self.call.keys.store.funcall("read_multi_through", arguments)?
        };
        let (mut hits, mut hit_count) = (UnfinishedHash::new(vm, values.len()), 0);
        let mut fetched = ruby::elements(fetched);
        for (name, value) in ruby::elements(arguments.labels).zip(ruby::elements(values)) {
            let value = if ruby::same(value, wanted) { fetched.next() } else { Some(value) };
            if let Some(value) = value.and_then(|value| self.hit(value)) {
                hits.insert(name, value)?;
                hit_count += 1;
            }
        }
        self.count(values.len(), hit_count);
        Ok(hits.finish())
    }
}
