//! A region in ordinary memory, members that live and die on request, and values that check themselves.
#![allow(dead_code)]

pub mod damage;
pub mod model;
pub mod stepping;

use std::cell::Cell;
use std::convert::Infallible;
use std::ops::Deref;
use std::time::Duration;

use fast_cache_engine::{
    Condition, Counted, Cursor, Flags, Interrupted, Lookup, Misses, NEVER, Operations, OwnedRecord,
    RecordBuilder, Table, Written,
};
use fast_cache_formats::tokens;
use fast_cache_shared::{Layout, Member, Region, Word};

pub const NOW: f64 = 1000.0;
const SEED: u64 = 7;

pub struct FakeMember {
    pub id: u64,
    /// Members with lower ids have died.
    pub first_living: u64,
    pub uptime: Cell<Duration>,
    pub is_interrupted: bool,
    pub on_pause: fn(&Self, Duration),
}

impl FakeMember {
    pub fn new(id: u64, first_living: u64) -> Self {
        let on_pause = |member: &Self, time| member.uptime.set(member.uptime.get() + time);
        Self { id, first_living, uptime: Cell::default(), is_interrupted: false, on_pause }
    }
}

impl Member for FakeMember {
    const SPINS: u32 = 0;

    fn id(&self) -> u64 {
        self.id
    }

    fn is_alive(&self, id: u64) -> bool {
        (self.first_living..self.first_living + 3).contains(&id)
    }

    fn are_pins_heeded(&self) -> bool {
        true
    }

    fn pause(&self, time: Duration) {
        (self.on_pause)(self, time);
    }

    fn is_interrupted(&self) -> bool {
        self.is_interrupted
    }

    fn uptime(&self) -> Duration {
        self.uptime.get()
    }

    fn now(&self) -> f64 {
        NOW
    }
}

pub type Store<M> = Operations<Region<M, FakeMember>>;

pub fn join<W: Word, M: Deref<Target = [W]>>(memory: M, member: FakeMember) -> Store<M> {
    let layout = Layout::new(memory.len() * 8);
    Operations::new(Region::new(memory, layout, SEED, member))
}

pub fn zeroes<W: Default, M: FromIterator<W>>(bytes: usize) -> M {
    (0..bytes / 8).map(|_| W::default()).collect()
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Value {
    /// Bytes that follow from the key and these two numbers.
    Text {
        stamp: u32,
        length: usize,
    },
    Count(i64),
}

const TEXT: u8 = 0xff;

fn text(key: &[u8], stamp: u32, length: usize) -> Vec<u8> {
    let start = [&[TEXT][..], &stamp.to_le_bytes(), key].concat();
    start.iter().copied().cycle().take(length).collect()
}

pub fn record(key: &[u8], stamp: u32, length: usize) -> Option<OwnedRecord> {
    let mut builder = RecordBuilder::default();
    builder.restart_with(Lookup::new(key, &[])).unwrap();
    builder.bytes.extend_from_slice(&text(key, stamp, length));
    builder.finish(Flags::NONE)
}

pub fn key(number: usize) -> Vec<u8> {
    format!("key/{number}").into_bytes()
}

/// A second try mends what was damaged. One that fails too has met a stopped member, or a move.
fn persist<T>(update: impl Fn() -> Result<T, Interrupted>) -> Result<T, Interrupted> {
    update().or_else(|_| update())
}

/// The store's calls, with no versions.
pub trait Calls {
    fn get(&self, key: &[u8]) -> Option<Value>;
    /// Without it counting as a use.
    fn contents(&self) -> Vec<Vec<u8>>;
    /// `length` is 5 or more.
    fn put_until(&self, key: &[u8], stamp: u32, length: usize, deadline: f64) -> Written;
    fn increment(&self, key: &[u8]) -> Counted;

    fn put(&self, key: &[u8], stamp: u32, length: usize) -> Written {
        self.put_until(key, stamp, length, NEVER)
    }
}

impl<T: Table> Calls for Operations<T> {
    fn get(&self, key: &[u8]) -> Option<Value> {
        let (lookup, misses) = (Lookup::new(key, &[]), Misses::Retire { race_ttl: 0.0 });
        let read = self.read(lookup, misses, &NOW, &mut Vec::new(), |found| {
            let payload = found.record().payload();
            if payload[0] != TEXT {
                return Ok::<_, Infallible>(tokens::sole_integer(payload).map(Value::Count));
            }
            let stamp = u32::from_le_bytes(*payload[1..].first_chunk().unwrap());
            assert_eq!(payload, text(key, stamp, payload.len()), "a torn or wrong value");
            Ok(Some(Value::Text { stamp, length: payload.len() }))
        });
        read.unwrap()
    }

    fn contents(&self) -> Vec<Vec<u8>> {
        let mut keys = Vec::new();
        self.table().scan(Cursor::default(), |held| {
            keys.push(held.record.key().to_vec());
            true
        });
        keys
    }

    fn put_until(&self, key: &[u8], stamp: u32, length: usize, deadline: f64) -> Written {
        let write = || {
            self.write(key, record(key, stamp, length), None, deadline, Condition::Anything, &NOW)
        };
        persist(write).unwrap_or(Written::Stalled)
    }

    fn increment(&self, key: &[u8]) -> Counted {
        persist(|| self.count(Lookup::new(key, &[]), 1, &NOW, || Some(NEVER)))
            .unwrap_or(Counted::Stalled)
    }
}
