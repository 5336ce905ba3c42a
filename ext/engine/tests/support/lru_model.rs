//! Runs the LRU map beside a naive model. The property test and the fuzzer both drive this.

use std::cell::RefCell;

use fast_cache_engine::lru::{Entry, Key, Limits, Lru, Reclaim, Turnover};
use fast_cache_engine::{Change, NEVER};

#[derive(Clone, Copy, Debug)]
pub enum Step {
    Get(u16),
    Peek(u16),
    Insert { key: u16, weight: u16, ttl: Option<i16> },
    Postpone { key: u16, ttl: i16 },
    Remove(u16),
    RemoveExpired,
    EvictTo(u16),
    MoveClock(i16),
    Clear,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Item {
    pub key: u16,
    pub weight: usize,
    pub serial: u32,
}

impl Entry for Item {
    fn weight(&self) -> usize {
        self.weight
    }
}

pub struct Name(pub u16);

impl Key<Item> for Name {
    // Neighbouring keys collide, to exercise the way from a timer back to its entry.
    fn digest(&self) -> u32 {
        u32::from(self.0 / 3).wrapping_mul(0x9E37_79B9)
    }

    fn matches(&self, item: &Item) -> bool {
        item.key == self.0
    }
}

#[derive(Default)]
pub struct Reclaimed(RefCell<Vec<u32>>);

impl Reclaim<Item> for Reclaimed {
    fn reclaim(&self, item: Item) {
        self.0.borrow_mut().push(item.serial);
    }
}

pub fn put(lru: &mut Lru<Item>, key: u16, weight: usize, deadline: f64, now: f64) -> bool {
    lru.update(&Name(key), &now, &(), |_| Change::Put(Item { key, weight, serial: 0 }, deadline))
}

/// What the map charges an entry of this weight when it is alone.
pub fn cost(weight: usize, deadline: f64) -> usize {
    let mut lru = Lru::new(Limits { max_bytes: usize::MAX, max_entries: 1 });
    put(&mut lru, 0, weight, deadline, f64::MIN);
    lru.bytes()
}

pub struct Comparison {
    lru: Lru<Item>,
    owner: Reclaimed,
    limits: Limits,
    /// Least recently used first.
    model: Vec<(Item, f64)>,
    stats: Turnover,
    reclaimed: Vec<u32>,
    now: f64,
    serial: u32,
    overhead: [usize; 2],
}

impl Comparison {
    pub fn new(limits: Limits) -> Self {
        Self {
            lru: Lru::new(limits),
            owner: Reclaimed::default(),
            limits,
            model: Vec::new(),
            stats: Turnover::default(),
            reclaimed: Vec::new(),
            now: 0.0,
            serial: 0,
            overhead: [cost(0, NEVER), cost(0, 0.0)],
        }
    }

    /// Panics when the two disagree.
    pub fn step(&mut self, step: Step) {
        self.apply(step);
        self.assert_agreement();
    }

    /// Compares only the step's own result.
    pub fn apply(&mut self, step: Step) {
        self.serial += 1;
        let now = self.now;
        match step {
            Step::Get(key) => {
                let found = self.lru.get(&Name(key)).map(|s| (*s.entry(), s.deadline()));
                let expected = self.position(key).map(|at| self.model.remove(at));
                self.model.extend(expected);
                assert_eq!(found, expected);
            }
            Step::Peek(key) => {
                let found = self.lru.peek(&Name(key)).map(|s| (*s.entry(), s.deadline()));
                assert_eq!(found, self.position(key).map(|at| self.model[at]));
            }
            Step::Insert { key, weight, ttl } => self.insert(key, weight.into(), ttl),
            Step::Postpone { key, ttl } => {
                let deadline = self.deadline(ttl);
                self.lru.update(&Name(key), &now, &self.owner, |_| Change::Postpone(deadline));
                let used = self.position(key).map(|at| self.model.remove(at));
                self.model.extend(used);
                if let Some(at) = self.position(key).filter(|&at| self.model[at].1 < NEVER) {
                    self.model[at].1 = deadline;
                    self.stats.writes += 1;
                }
            }
            Step::Remove(key) => {
                self.lru.update(&Name(key), &now, &self.owner, |_| Change::Remove);
                self.remove(key);
            }
            Step::RemoveExpired => {
                self.lru.remove_expired(&now, &self.owner);
                while self.remove_one_expired() {}
            }
            Step::EvictTo(bytes) => {
                self.lru.evict_to(bytes.into(), &now, &self.owner);
                self.evict_to(bytes.into());
            }
            Step::MoveClock(seconds) => self.now += f64::from(seconds),
            Step::Clear => {
                self.lru.clear(&self.owner);
                self.reclaimed.extend(self.model.drain(..).map(|(item, _)| item.serial));
            }
        }
    }

    fn assert_agreement(&mut self) {
        self.lru.validate();
        let mut slots: Vec<_> = self.lru.iter().collect();
        slots.sort_by_key(|slot| slot.last_use());
        let held: Vec<_> = slots.iter().map(|s| (*s.entry(), s.deadline())).collect();
        assert_eq!(held, self.model);
        assert_eq!(self.lru.turnover, self.stats);
        assert_eq!(self.owner.0.take(), self.reclaimed);
        self.reclaimed.clear();
    }

    fn insert(&mut self, key: u16, weight: usize, ttl: Option<i16>) {
        let item = Item { key, weight, serial: self.serial };
        let deadline = ttl.map_or(NEVER, |ttl| self.deadline(ttl));
        let fits = self.cost(&(item, deadline)) <= self.limits.max_bytes;
        assert_eq!(
            self.lru.update(&Name(key), &self.now, &self.owner, |_| Change::Put(item, deadline)),
            fits
        );
        if !fits {
            self.reclaimed.push(item.serial);
            self.remove(key);
            return;
        }
        if let Some(at) = self.position(key) {
            self.discard(at);
        }
        self.model.push((item, deadline));
        self.stats.writes += 1;
        self.evict_to(self.limits.max_bytes);
    }

    fn remove(&mut self, key: u16) -> bool {
        let Some(at) = self.position(key) else { return false };
        self.stats.expirations += u64::from(self.model[at].1 <= self.now);
        self.discard(at);
        true
    }

    fn evict_to(&mut self, max_bytes: usize) {
        while self.bytes() > max_bytes || self.model.len() > self.limits.max_entries {
            if !self.remove_one_expired() {
                self.stats.evictions += 1;
                self.discard(0);
            }
        }
    }

    fn remove_one_expired(&mut self) -> bool {
        let expired = self.model.iter().filter(|(_, deadline)| *deadline <= self.now);
        let earliest = expired.min_by(|a, b| a.1.total_cmp(&b.1)).map(|(item, _)| item.key);
        earliest.is_some_and(|key| self.remove(key))
    }

    fn discard(&mut self, at: usize) {
        self.reclaimed.push(self.model.remove(at).0.serial);
    }

    fn bytes(&self) -> usize {
        self.model.iter().map(|held| self.cost(held)).sum()
    }

    fn cost(&self, (item, deadline): &(Item, f64)) -> usize {
        item.weight + self.overhead[usize::from(*deadline < NEVER)]
    }

    fn position(&self, key: u16) -> Option<usize> {
        self.model.iter().position(|(item, _)| item.key == key)
    }

    /// No two deadlines are equal, so the order of expiry has one right answer.
    fn deadline(&self, ttl: i16) -> f64 {
        self.now + f64::from(ttl) + f64::from(self.serial) / f64::from(1 << 20)
    }
}
