//! A plain map of what has been acknowledged, which a table may forget but never contradict.

use std::collections::BTreeMap;

use fast_cache_engine::{Counted, Operations, Table, Written};

use super::{Calls, NOW, Value, key};

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Call {
    Get(usize),
    Put(usize, u32, usize),
    Increment(usize),
    Remove(usize),
    Clear,
    Prune(usize),
}

impl Call {
    /// One key in eight is a counter. `max_length` is for one value in sixteen.
    pub fn random(random: &mut fastrand::Rng, keys: usize, max_length: usize) -> Self {
        let number = random.usize(..keys);
        let longest = if random.u8(..16) == 0 { max_length } else { max_length.min(150) };
        match random.u8(..10) {
            0..3 => Self::Get(number),
            3 => Self::Remove(number),
            _ if number % 8 == 0 => Self::Increment(number),
            _ => Self::Put(number, random.u32(..), random.usize(5..=longest)),
        }
    }

    pub fn key(self) -> Option<usize> {
        match self {
            Self::Get(key) | Self::Put(key, ..) | Self::Increment(key) | Self::Remove(key) => {
                Some(key)
            }
            Self::Clear | Self::Prune(_) => None,
        }
    }

    /// What the key holds afterwards, as far as the call says.
    pub fn run(self, store: &Operations<impl Table>) -> Outcome {
        match self {
            Self::Get(number) => Outcome::Holds(store.get(&key(number))),
            Self::Put(number, stamp, length) => match store.put(&key(number), stamp, length) {
                Written::Stored => Outcome::Holds(Some(Value::Text { stamp, length })),
                Written::Stalled => Outcome::Stalled,
                other => panic!("{self:?} was {other:?}"),
            },
            Self::Increment(number) => match store.increment(&key(number)) {
                Counted::To(count) => Outcome::Holds(Some(Value::Count(count))),
                Counted::Stalled => Outcome::Stalled,
                Counted::Unchanged => panic!("{self:?} found no counter"),
            },
            Self::Remove(number) => {
                store.remove(&key(number), &NOW);
                Outcome::Holds(None)
            }
            Self::Clear => {
                store.table().clear();
                Outcome::Holds(None)
            }
            Self::Prune(bytes) => {
                store.table().evict_to(bytes, NOW);
                Outcome::Holds(None)
            }
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Outcome {
    Holds(Option<Value>),
    Stalled,
}

#[derive(Clone, Debug, Default, PartialEq)]
pub struct Model {
    pub values: BTreeMap<usize, Value>,
    /// The entries that turned out to be gone.
    pub forgotten: u64,
}

impl Model {
    pub fn of(store: &Operations<impl Table>, keys: usize) -> Self {
        let values = (0..keys).filter_map(|number| Some((number, store.get(&key(number))?)));
        Self { values: values.collect(), forgotten: 0 }
    }

    pub fn check(&mut self, store: &Operations<impl Table>, call: Call) -> Outcome {
        let outcome = call.run(store);
        let Some(number) = call.key() else {
            self.values.retain(|_, _| call != Call::Clear);
            return outcome;
        };
        let old = self.values.get(&number).copied();
        let new = match (call, outcome) {
            (_, Outcome::Stalled) => return outcome,
            (_, Outcome::Holds(new)) => new,
        };
        match (call, old, new) {
            (Call::Get(_), Some(_), None) => self.forgotten += 1,
            (Call::Get(_), ..) => assert_eq!(new, old, "{call:?}"),
            (Call::Increment(_), _, Some(Value::Count(1))) => {
                self.forgotten += u64::from(old.is_some())
            }
            (Call::Increment(_), _, Some(Value::Count(count))) => {
                assert_eq!(old, Some(Value::Count(count - 1)), "{call:?}");
            }
            _ => {}
        }
        self.set(number, new);
        outcome
    }

    pub fn set(&mut self, number: usize, value: Option<Value>) {
        self.values.remove(&number);
        self.values.extend(value.map(|value| (number, value)));
    }

    pub fn check_all(&mut self, store: &Operations<impl Table>, keys: usize) {
        (0..keys).for_each(|number| _ = self.check(store, Call::Get(number)));
    }
}
