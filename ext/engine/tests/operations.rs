//! The store's rules on the private table, beside a model that restates them over a plain map.

use std::cell::Cell;
use std::collections::BTreeMap;
use std::convert::Infallible;

use fast_cache_engine::lru::Limits;
use fast_cache_engine::{
    Condition, CopyKind, Counted, Cursor, Flags, Found, Heartbeat, Holder, Keeper, Lease, Leased,
    ListenerState, Lookup, Misses, NEVER, Operations, OwnedRecord, PrivateTable, ReadPolicy,
    RecordBuilder, Role, Table, Total, TrackingSnapshot, TrackingState, Validity, Written,
};
use fast_cache_formats::tokens::{self, Token};

/// Counts the handles that have been made and not released.
#[derive(Default)]
struct Handles(Cell<i64>);

impl Keeper for Handles {
    type Object = u8;
    type Handle = u8;
    const BYTES_PER_HANDLE: usize = 0;

    fn object(&self, handle: &u8) -> u8 {
        *handle
    }

    fn release(&self, _handle: u8) {
        self.0.set(self.0.get() - 1);
    }
}

#[derive(Clone, Copy, Debug, PartialEq)]
enum Value {
    Integer(i64),
    /// This many bytes of text.
    Text(usize),
    Object(u8),
    Unloadable,
}

#[derive(Clone, Copy, Debug, PartialEq)]
struct Entry {
    value: Value,
    version: &'static [u8],
    deadline: f64,
}

const MAX_BYTES: usize = 100_000;
const KEYS: [&[u8]; 4] = [b"a", b"b", b"ab", b"c"];
const VERSIONS: [&[u8]; 4] = [b"", b"", b"1", b"2"];

fn new_store() -> Operations<PrivateTable<Handles>> {
    let limits = Limits { max_bytes: MAX_BYTES, max_entries: usize::MAX };
    Operations::new(PrivateTable::new(limits, Handles::default()))
}

fn build(lookup: Lookup, value: Value) -> (RecordBuilder, Flags) {
    let mut builder = RecordBuilder::default();
    builder.restart_with(lookup).unwrap();
    match value {
        Value::Integer(integer) => Token::Integer(integer).write(&mut builder.bytes),
        Value::Text(length) => builder.bytes.extend_from_slice(&vec![0x10; length]),
        Value::Object(_) => builder.push_object_size(8),
        Value::Unloadable => return (builder, Flags::MARSHAL),
    }
    (builder, if matches!(value, Value::Object(_)) { Flags::OBJECT } else { Flags::NONE })
}

fn load(found: &Found<u8>) -> Result<Option<Value>, Infallible> {
    let payload = found.record().payload();
    let value = tokens::sole_integer(payload).map_or(Value::Text(payload.len()), Value::Integer);
    Ok((found.record().flags() != Flags::MARSHAL)
        .then(|| found.object.map_or(value, Value::Object)))
}

struct Comparison {
    store: Operations<PrivateTable<Handles>>,
    model: BTreeMap<&'static [u8], Entry>,
    hits: u64,
    misses: u64,
    now: f64,
    /// The lease on each key that has one, and all that were ever taken.
    leases: BTreeMap<&'static [u8], Lease>,
    taken: Vec<(&'static [u8], Lease)>,
    random: fastrand::Rng,
}

impl Comparison {
    fn lookup(&mut self) -> Lookup<'static> {
        Lookup::new(KEYS[self.random.usize(..4)], VERSIONS[self.random.usize(..4)])
    }

    fn deadline(&mut self) -> f64 {
        [NEVER, self.now, self.now + 1.0, self.now + 4.0][self.random.usize(..4)]
    }

    fn misses(&mut self) -> Misses {
        let retire = |race_ttl| Misses::Retire { race_ttl };
        [Misses::Leave, retire(0.0), retire(2.0)][self.random.usize(..3)]
    }

    fn answer(&self, lookup: Lookup) -> Option<Entry> {
        let versions = |entry: &Entry| [entry.version, lookup.version];
        let entry = self.model.get(lookup.key).filter(|entry| entry.deadline > self.now)?;
        (versions(entry).contains(&&b""[..]) || entry.version == lookup.version).then_some(*entry)
    }

    fn model_read(&mut self, lookup: Lookup<'static>, misses: Misses) -> Option<Value> {
        let held = self.model.get(lookup.key).copied()?;
        match (self.answer(lookup).map(|entry| entry.value), misses) {
            (Some(Value::Unloadable), _) => drop(self.model.remove(lookup.key)),
            (Some(value), _) => return Some(value),
            (None, Misses::Retire { race_ttl }) if held.deadline <= self.now => {
                self.model.remove(lookup.key);
                if race_ttl > 0.0 && held.deadline + race_ttl >= self.now {
                    self.model.insert(lookup.key, Entry { deadline: self.now + race_ttl, ..held });
                }
            }
            _ => {}
        }
        None
    }

    fn read(&mut self) {
        let (lookup, misses) = (self.lookup(), self.misses());
        assert_eq!(self.store.holds(lookup, &self.now), self.answer(lookup).is_some());
        let expected = self.model_read(lookup, misses);
        self.hits += u64::from(expected.is_some());
        self.misses += u64::from(expected.is_none() && misses != Misses::Leave);
        assert_eq!(self.store.read(lookup, misses, &self.now, &mut Vec::new(), load), Ok(expected));
    }

    fn read_multi(&mut self) {
        let (lookups, misses) = ([self.lookup(), self.lookup()], self.misses());
        let mut values = [None; 2];
        let keep = |index: usize, found: &Found<u8>| {
            values[index] = load(found)?;
            Ok::<_, Infallible>(values[index].map(drop))
        };
        let done =
            self.store.read_multi(lookups.into_iter(), misses, &self.now, &mut Vec::new(), keep);
        if misses == Misses::Leave {
            let all_hit = lookups.iter().all(|&lookup| self.answer(lookup).is_some())
                && lookups.iter().all(|&lookup| self.model_read(lookup, misses).is_some());
            if !all_hit {
                return assert_eq!(done, Ok(false));
            }
        }
        let expected = lookups.map(|lookup| self.model_read(lookup, misses));
        let hits = expected.iter().flatten().count() as u64;
        (self.hits, self.misses) = (self.hits + hits, self.misses + 2 - hits);
        assert_eq!((done, values), (Ok(true), expected));
    }

    fn exists(&mut self) {
        let lookup = self.lookup();
        let expected = self.model_read(lookup, Misses::Leave).is_some();
        assert_eq!(self.store.exists(lookup, &self.now, &mut Vec::new(), load), Ok(expected));
    }

    fn find(&mut self) {
        let lookup = self.lookup();
        let found = self.store.find(lookup, &self.now, &mut Vec::new()).map(|found| found.deadline);
        assert_eq!(found, self.model.get(lookup.key).map(|entry| entry.deadline));
    }

    /// A write or a removal, which ends the key's lease. Expiry and the race window do not.
    fn change(&mut self, key: &'static [u8], entry: Option<Entry>) -> Option<Entry> {
        self.leases.remove(key);
        match entry {
            Some(entry) => self.model.insert(key, entry),
            None => self.model.remove(key),
        }
    }

    fn recent_lease(&mut self) -> Option<(&'static [u8], Lease)> {
        self.taken.iter().rev().nth(self.random.usize(..3)).copied()
    }

    fn lease(&mut self) {
        let (key, offered) = (self.lookup().key, Lease(self.random.u64(..)));
        let writes = self.store.table().stats().turnover.writes;
        let lease = *self.leases.entry(key).or_insert(offered);
        let expected = if lease == offered { Leased::New } else { Leased::Shared(lease) };
        assert_eq!(self.store.lease(key, offered, &self.now), Ok(expected));
        assert_eq!(self.store.table().stats().turnover.writes, writes);
        self.taken.push((key, lease));
    }

    fn release(&mut self) {
        if let Some((key, lease)) = self.recent_lease() {
            self.store.release(key, lease, &self.now);
            self.leases.retain(|_, held| *held != lease);
        }
    }

    fn write(&mut self) {
        let (mut lookup, deadline) = (self.lookup(), self.deadline());
        let integers = [0, 7, i64::MAX].map(Value::Integer);
        let others = [3, 5000, MAX_BYTES].map(Value::Text);
        let rest = [Value::Object(1), Value::Object(2), Value::Unloadable];
        let value = [integers, others, rest].concat()[self.random.usize(..9)];
        let (condition, is_met) = match self.recent_lease().filter(|_| self.random.bool()) {
            Some((key, lease)) => {
                lookup.key = key;
                (Condition::Leased(lease), self.leases.get(key) == Some(&lease))
            }
            None if self.random.bool() => (Condition::Anything, true),
            None => {
                (Condition::NothingLive, self.answer(Lookup { version: b"", ..lookup }).is_none())
            }
        };
        let expected = match (is_met, value) {
            (false, _) => Written::Conflict,
            (true, Value::Text(MAX_BYTES)) => {
                self.change(lookup.key, None);
                Written::Refused
            }
            (true, _) => {
                self.change(lookup.key, Some(Entry { value, version: lookup.version, deadline }));
                Written::Stored
            }
        };
        let handle = if let Value::Object(object) = value { Some(object) } else { None };
        let handles = &self.store.table().keeper().0;
        handles.set(handles.get() + i64::from(handle.is_some()));
        let (mut builder, flags) = build(lookup, value);
        let record = builder.finish(flags);
        assert_eq!(
            self.store.write(lookup.key, record, handle, deadline, condition, &self.now).unwrap(),
            expected
        );
    }

    fn count(&mut self) {
        let (lookup, amount) = (self.lookup(), self.random.i64(-2..3));
        let new_deadline = Some(self.deadline()).filter(|_| self.random.bool());
        let next = match self.answer(lookup) {
            Some(entry @ Entry { value: Value::Integer(count), .. }) => {
                count.checked_add(amount).map(|sum| (sum, entry.version, entry.deadline))
            }
            Some(_) => None,
            None => new_deadline.map(|deadline| (amount, lookup.version, deadline)),
        };
        let expected = next.map_or(Counted::Unchanged, |(count, version, deadline)| {
            self.change(
                lookup.key,
                Some(Entry { value: Value::Integer(count), version, deadline }),
            );
            Counted::To(count)
        });
        assert_eq!(self.store.count(lookup, amount, &self.now, || new_deadline), Ok(expected));
    }

    fn remove(&mut self) {
        let key = self.lookup().key;
        assert_eq!(self.store.remove(key, &self.now), self.change(key, None).is_some());
    }

    fn assert_agreement(&self) {
        let mut held = BTreeMap::new();
        let mut leased = 0;
        self.store.table().scan(Cursor::default(), |entry| {
            leased += usize::from(entry.record.role() != Role::Entry);
            if entry.record.role() == Role::Placeholder {
                return true;
            }
            held.insert(
                entry.record.key().to_vec(),
                (entry.record.version().to_vec(), entry.deadline),
            );
            true
        });
        let expected =
            self.model.iter().map(|(key, e)| (key.to_vec(), (e.version.to_vec(), e.deadline)));
        assert_eq!((held, leased), (expected.collect(), self.leases.len()));
        let totals = self.store.table().stats().totals;
        assert_eq!(
            [totals[Total::Hits as usize], totals[Total::Misses as usize]],
            [self.hits, self.misses]
        );
        let objects = self.model.values().filter(|entry| matches!(entry.value, Value::Object(_)));
        assert_eq!(self.store.table().keeper().0.get(), objects.count() as i64);
        let expired = self.model.values().filter(|entry| entry.deadline <= self.now);
        let now = self.now;
        let listed = self.store.keys(Cursor::default(), |held| held.deadline <= now).unwrap();
        assert_eq!(listed.keys.len(), expired.count());
    }
}

#[test]
fn agrees_with_the_model_after_every_step() {
    for seed in 0..100 {
        println!("seed {seed}");
        let random = fastrand::Rng::with_seed(seed);
        let (store, model) = (new_store(), BTreeMap::new());
        let (leases, taken) = Default::default();
        let mut both =
            Comparison { store, model, hits: 0, misses: 0, now: 0.0, leases, taken, random };
        for _ in 0..2_000 {
            match both.random.u8(..15) {
                0..3 => both.write(),
                3..5 => both.read(),
                5 => both.read_multi(),
                6 => both.exists(),
                7 => both.find(),
                12..14 => both.lease(),
                14 => both.release(),
                8..10 => both.count(),
                10 => both.remove(),
                _ => both.now += f64::from(both.random.i8(-1..3)),
            }
            both.assert_agreement();
        }
    }
}

const KEY: &[u8] = b"k";

/// A wall clock and an uptime.
struct Clocks(f64, f64);

impl fast_cache_engine::Now for Clocks {
    fn seconds(&self) -> f64 {
        self.0
    }

    fn uptime(&self) -> f64 {
        self.1
    }
}

const TRACKED: Validity =
    Validity { asked_at: 5.0, until: 20.0, is_tracked: true, kind: CopyKind::Value };

fn copy(validity: Validity) -> OwnedRecord {
    let (mut builder, flags) = build(Lookup::new(KEY, b""), Value::Integer(1));
    builder.finish_copy(flags, validity).unwrap()
}

/// The whole uptimes from 5 on at which a copy is served.
fn seconds_served(validity: Validity, policy: ReadPolicy, now: f64) -> usize {
    let store = new_store();
    store.lease(KEY, Lease(1), &0.0).unwrap();
    store.fill((KEY, Lease(1)), copy(validity), None, 100.0, &0.0);
    assert!(store.find(Lookup::new(KEY, b""), &Clocks(0.0, 5.0), &mut Vec::new()).is_none());
    let lookup = Lookup { copies: Some(&policy), ..Lookup::new(KEY, b"") };
    (5..30).filter(|&uptime| store.holds(lookup, &Clocks(now, uptime.into()))).count()
}

fn policy(listener_state: ListenerState, heard_at: f64, since: f64) -> ReadPolicy {
    let snapshot = TrackingSnapshot { heartbeat: Heartbeat::new(listener_state, heard_at), since };
    ReadPolicy { is_raw: false, max_staleness: 2.0, began: 0.0, is_synced: false, snapshot }
}

#[test]
fn serves_a_copy_only_while_it_is_trusted_young_and_live() {
    let (heard, untracked) =
        (policy(ListenerState::Listening, 10.0, 1.0), Validity { is_tracked: false, ..TRACKED });
    let cases = [
        (TRACKED, heard, 7),
        (TRACKED, policy(ListenerState::Listening, 25.0, 1.0), 15),
        (TRACKED, policy(ListenerState::Listening, 10.0, 6.0), 0),
        (TRACKED, policy(ListenerState::Connecting, 10.0, 1.0), 0),
        (TRACKED, policy(ListenerState::Idle, 10.0, 1.0), 0),
        (TRACKED, policy(ListenerState::Untracked, 10.0, 1.0), 2),
        (TRACKED, ReadPolicy { is_raw: true, ..heard }, 0),
        (Validity { kind: CopyKind::Raw, ..TRACKED }, heard, 0),
        (Validity { kind: CopyKind::Absence, ..TRACKED }, ReadPolicy { is_raw: true, ..heard }, 7),
        (untracked, heard, 2),
        (untracked, ReadPolicy { max_staleness: 9.0, ..heard }, 9),
        (TRACKED, ReadPolicy { began: NEVER, ..heard }, 0),
        (TRACKED, ReadPolicy { began: NEVER, is_synced: true, ..heard }, 7),
        (untracked, ReadPolicy { began: NEVER, is_synced: true, ..heard }, 0),
    ];
    for (validity, policy, seconds) in cases {
        assert_eq!(seconds_served(validity, policy, 99.0), seconds, "{validity:?} {policy:?}");
        assert_eq!(seconds_served(validity, policy, 100.0), 0);
    }
}

#[test]
fn a_listener_that_has_been_replaced_cannot_raise_trust() {
    let words = Default::default();
    let (tracking, holder) = (TrackingState(&words), Holder { member: 7, servers: 9 });
    let (first, second) = (
        Heartbeat::new(ListenerState::Listening, 1.0),
        Heartbeat::new(ListenerState::Connecting, 3.0),
    );
    assert!(tracking.replace(Heartbeat::default(), first, holder, || 1.0));
    assert!(tracking.replace(first, second, holder, || 3.0));
    assert!(!tracking.replace(
        first,
        Heartbeat::new(ListenerState::Listening, 4.0),
        holder,
        || 4.0
    ));
    assert_eq!(
        (tracking.snapshot(), tracking.holder()),
        (TrackingSnapshot { heartbeat: second, since: 3.0 }, holder)
    );
}

#[test]
fn keeps_no_copy_of_a_key_that_changed_after_its_lease_was_taken() {
    let store = new_store();
    let changes: [&dyn Fn(); 3] = [&|| _ = store.remove(KEY, &0.0), &|| store.clear(), &|| {}];
    let kept = changes.map(|change| {
        assert_eq!(store.lease(KEY, Lease(1), &0.0), Ok(Leased::New));
        change();
        store.fill((KEY, Lease(1)), copy(TRACKED), None, NEVER, &0.0);
        store.table().stats().entries
    });
    assert_eq!(kept, [0, 0, 1]);
}

#[test]
fn finds_the_largest_prefixes_exactly_among_more_than_it_can_count() {
    let limits = Limits { max_bytes: usize::MAX, max_entries: usize::MAX };
    let store = Operations::new(PrivateTable::new(limits, Handles::default()));
    for number in 0..100_000 {
        let prefix = [("common", 50), ("rare", 999)].iter().find(|(_, every)| number % every == 1);
        let key = format!("{}/{number}", prefix.map_or(number.to_string(), |found| found.0.into()));
        let (mut builder, flags) = build(Lookup::new(key.as_bytes(), b""), Value::Integer(0));
        store
            .write(key.as_bytes(), builder.finish(flags), None, NEVER, Condition::Anything, &0.0)
            .unwrap();
    }
    let rows = store.usage(b"", 1, 2, 0.0).unwrap().prefixes;
    let found: Vec<_> = rows.iter().map(|row| (&*row.name, row.entries)).collect();
    assert_eq!(found, [(&b"common/"[..], 2000), (b"rare/", 98)]);
}
