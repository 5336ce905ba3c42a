//! Reads in a store that has a remote. The ordinary read answers what it can, and the store is asked
//! to get the rest from the remote.

use fast_cache_engine::{Found, Lookup, Misses, Table as _, Total};
use magnus::value::{LazyId, ReprValue};
use magnus::{Error, RArray, RHash, Value};

use super::call::{Arguments, Call};
use super::kinds::CallKind;
use super::sentinels::MISS;
use crate::request::{NotTaken, version};
use crate::ruby;
use crate::ruby::clock::Clock;
use crate::ruby::roots::Referent;
use crate::store::seen::{self, Recalled};

/// One call's reads.
pub struct ReadThrough<'a> {
    call: &'a Call,
    kind: CallKind,
    /// What the current request has seen.
    seen: Option<RHash>,
    clock: Clock,
}

impl<'a> ReadThrough<'a> {
    #[inline(always)]
    pub fn new(call: &'a Call, request_cache: Value, kind: CallKind) -> Result<Self, NotTaken> {
        static SEEN: LazyId = LazyId::new("seen");
        if call.is_hit_observed(kind) || call.options.force || !call.options.local {
            return Err(NotTaken::Observed);
        }
        let seen = RHash::from_value(request_cache.funcall(ruby::id(&call.vm(), &SEEN), ())?);
        Ok(Self { call, kind, seen, clock: Clock::now()? })
    }

    /// Whether what memory cannot answer must run Rails' code.
    fn leaves_misses(&self) -> bool {
        let Call { observed, options, .. } = self.call;
        observed.has(self.kind)
            || (self.kind == CallKind::FetchHit
                && (options.single_flight || observed.has(CallKind::FetchMiss)))
    }

    /// It counts nothing.
    #[inline(always)]
    fn in_memory(&self, lookup: Lookup, scratch: &mut Vec<u8>) -> Result<Option<Value>, Error> {
        let lookup = Lookup { is_raw: self.call.options.raw, ..lookup };
        match self.seen.map_or(Recalled::Nothing, |seen| seen::recall(seen, lookup.key)) {
            Recalled::Note => return Ok(None),
            Recalled::Copy(copy) if copy.repeats_for(lookup, &self.clock) => {
                return if lookup.agrees_with(copy.record()) {
                    self.call.load(&copy)
                } else {
                    Ok(None)
                };
            }
            _ => {}
        }
        let load = |found: &Found<Referent>| {
            self.seen.map_or(Ok(()), |seen| seen::remember(seen, found))?;
            self.call.table.operations.profile_read(lookup.key, true, &self.clock);
            self.call.load(found)
        };
        self.call.table.operations.value(lookup, Misses::Leave, &self.clock, scratch, load)
    }

    fn key_and_version(&self, lookup: Lookup) -> Result<(Value, Value), Error> {
        let vm = &self.call.vm();
        let version = version::to_ruby(vm, lookup.version, self.call.table.codec.objects)?;
        Ok((ruby::utf8(vm, lookup.key).as_value(), version))
    }

    #[inline(always)]
    fn count(&self, asked: usize, in_memory: usize, hits: usize) {
        self.call.table.operations.count_reads(hits as u64, (asked - hits) as u64);
        self.call.table.operations.table().add(Total::LocalHits, in_memory as u64);
    }

    #[inline(never)]
    pub fn one(&self, name: Value) -> Result<Option<Value>, NotTaken> {
        static READ: LazyId = LazyId::new("read_through");
        static FETCH: LazyId = LazyId::new("fetch_through");
        let mut lent = self.call.table.scratch.lend();
        let scratch = &mut *lent;
        self.call.normalize(name, &mut scratch.builder)?;
        if let Some(value) = self.in_memory(scratch.builder.lookup(), &mut scratch.found)? {
            self.count(1, 1, 1);
            return Ok(Some(value));
        }
        if self.leaves_misses() {
            return Err(NotTaken::Observed);
        }
        let (key, version) = self.key_and_version(scratch.builder.lookup())?;
        drop(lent);
        let method = if self.kind == CallKind::FetchHit { &FETCH } else { &READ };
        let value: Value =
            self.call.keys.store.funcall(**method, (key, version, self.call.given_options))?;
        let value =
            Some(value).filter(|&value| !ruby::same(value, self.call.vm().get_inner(&MISS)));
        self.count(1, 0, value.is_some().into());
        Ok(value)
    }

    /// The store is given each missing name, key and version, and gives their values or `MISS`.
    #[inline(never)]
    pub fn many(&self, arguments: Arguments) -> Result<RHash, NotTaken> {
        let (vm, namespace) = (&self.call.vm(), self.call.namespace()?);
        let lookups = self.call.normalize_all(arguments.names(), namespace, true)?;
        let (values, wanted) = (vm.ary_new_capa(lookups.bounds.len()), vm.ary_new());
        let miss = vm.get_inner(&MISS);
        for (name, lookup) in arguments.names().zip(lookups.iter()) {
            let value = self.in_memory(lookup, &mut self.call.table.scratch.lend().found)?;
            if value.is_none() && self.leaves_misses() {
                return Err(NotTaken::Observed);
            } else if value.is_none() {
                let (key, version) = self.key_and_version(lookup)?;
                ruby::push(wanted, vm.ary_new_from_values(&[name, key, version]));
            }
            ruby::push(values, value.unwrap_or(miss));
        }
        let fetched: RArray = match wanted.is_empty() {
            true => wanted,
            false => {
                let arguments = (wanted, namespace, self.call.given_options);
                self.call.keys.store.funcall("read_multi_through", arguments)?
            }
        };
        let (hits, mut hit_count) = (vm.hash_new_capa(values.len()), 0);
        let mut fetched = ruby::elements(fetched);
        for (name, value) in arguments.names().zip(ruby::elements(values)) {
            let value = if ruby::same(value, miss) { fetched.next() } else { Some(value) };
            if let Some(value) = value.filter(|&value| !ruby::same(value, miss)) {
                hits.aset(name, value)?;
                hit_count += 1;
            }
        }
        self.count(values.len(), values.len() - wanted.len(), hit_count);
        Ok(hits)
    }
}
