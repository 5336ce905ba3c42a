//! Reads in a store that has a remote. What its copies cannot answer gets a ticket.

use fast_cache_engine::{Lookup, ReadPolicy, Table as _, Tags, Total};
use magnus::typed_data::Obj;
use magnus::value::ReprValue;
use magnus::{Error, Value};

use super::call::{Arguments, Call};
use super::kinds::CallKind;
use crate::request::NotTaken;
use crate::request::options::Options;
use crate::ruby::{self, This, UnfinishedHash};
use crate::store::detour::MISS;
use crate::store::request_copies::{RequestCopies, find_copy, read_policy};

enum Answer {
    Hit(Value),
    /// The copy is not what was asked for.
    Mismatch,
    Absent,
    /// Only the remote can say.
    Unknown,
}

/// One call's reads.
pub struct Copies<'a> {
    call: &'a Call,
    seen: Option<Obj<RequestCopies>>,
    policy: ReadPolicy,
}

impl<'a> Copies<'a> {
    #[inline(always)]
    pub fn new(call: &'a Call, seen: Value) -> Self {
        let Options { raw, max_staleness, is_staleness_chosen, .. } = call.options;
        let seen = This::from_value(seen).map(|seen| seen.0);
        Self {
            call,
            seen,
            policy: read_policy(&call.table, seen, raw, (max_staleness, is_staleness_chosen)),
        }
    }

    #[inline(always)]
    fn answer(&self, lookup: Lookup, scratch: &mut Vec<u8>) -> Result<Answer, Error> {
        if !self.call.options.local {
            return Ok(Answer::Unknown);
        }
        Ok(match find_copy(&self.call.table, self.seen, (lookup, &self.policy), scratch)? {
            Some(copy) if copy.is_absence() => Answer::Absent,
            Some(copy) if !lookup.agrees_with(copy.record()) => Answer::Mismatch,
            Some(copy) => self.call.load(&copy)?.map_or(Answer::Unknown, Answer::Hit),
            None => Answer::Unknown,
        })
    }

    #[inline(always)]
    fn count(&self, hits: u64, mismatches: u64, absent: u64) {
        self.call.table.operations.count_reads(hits, mismatches + absent);
        self.call.table.operations.table().add(Total::LocalHits, hits + mismatches);
    }

    /// The value, nil for a read that surely misses, or a ticket.
    #[inline(never)]
    pub fn one(
        &self,
        lookup: Lookup,
        scratch: &mut Vec<u8>,
        (hit, miss): (CallKind, CallKind),
    ) -> Result<Value, NotTaken> {
        let answer = self.answer(lookup, scratch)?;
        if let Answer::Hit(value) = answer {
            self.count(1, 0, 0);
            return Ok(value);
        }
        self.call.unless_observed(hit).and(self.call.unless_observed(miss))?;
        match answer {
            Answer::Mismatch if miss != CallKind::FetchMiss => self.count(0, 1, 0),
            Answer::Absent if miss != CallKind::FetchMiss => self.count(0, 0, 1),
            _ => return Ok(self.call.ticket(lookup)?),
        }
        Ok(ruby::nil(&self.call.vm()))
    }

    /// A Hash of the hits, if memory has every answer. Otherwise an Array with a value, `MISS` or a
    /// ticket for each name, and then the namespace.
    #[inline(never)]
    pub fn many(&self, arguments: Arguments, kind: CallKind) -> Result<Value, NotTaken> {
        let (call, vm, namespace) = (self.call, &self.call.vm(), self.call.namespace()?);
        let (lookups, tags) =
            (call.normalize_all(arguments.names(), namespace, true)?, call.tags(namespace)?);
        let (answers, miss) = (vm.ary_new_capa(lookups.bounds.len() + 1), vm.get_inner(&MISS));
        let scratch = &mut call.table.scratch.lend().found;
        let [mut hits, mut mismatches, mut absent, mut unknown] = [0; 4];
        for lookup in lookups.iter().map(|lookup| Lookup { tags: Tags(&tags), ..lookup }) {
            let (answer, count) = match self.answer(lookup, scratch)? {
                Answer::Hit(value) => (value, &mut hits),
                _ if call.observed.has(kind) => return Err(NotTaken::Observed),
                Answer::Mismatch => (miss, &mut mismatches),
                Answer::Absent => (miss, &mut absent),
                Answer::Unknown => (call.ticket(lookup)?, &mut unknown),
            };
            ruby::push(answers, answer);
            *count += 1;
        }
        self.count(hits, mismatches, absent);
        if unknown > 0 {
            ruby::push(answers, namespace);
            return Ok(answers.as_value());
        }
        let mut found = UnfinishedHash::new(vm, hits as usize);
        for (label, value) in ruby::elements(arguments.labels).zip(ruby::elements(answers)) {
            if !ruby::same(value, miss) {
                found.insert(label, value)?;
            }
        }
        Ok(found.finish().as_value())
    }
}
