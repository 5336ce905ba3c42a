#[path = "support/lru_model.rs"]
mod model;

use std::cell::Cell;

use fast_cache_engine::lru::{Key, Limits, Lru};
use fast_cache_engine::{Change, NEVER};
use model::{Comparison, Item, Step, cost, put};

fn random_step(random: &mut fastrand::Rng, keys: u16, ttl_spread: i16) -> Step {
    let key = random.u16(..keys);
    let ttl = random.i16(0..=ttl_spread) * 10;
    match random.u16(..1000) {
        0..450 => {
            let weight = if random.u8(..50) == 0 { random.u16(..) } else { random.u16(..300) };
            Step::Insert { key, weight, ttl: (random.u8(..4) > 0).then_some(ttl) }
        }
        450..700 => Step::Get(key),
        700..750 => Step::Peek(key),
        750..800 => Step::Postpone { key, ttl },
        800..900 => Step::Remove(key),
        900..990 => Step::MoveClock(random.i16(-3..8)),
        990..997 => Step::RemoveExpired,
        997..999 => Step::EvictTo(random.u16(..)),
        _ => Step::Clear,
    }
}

#[test]
fn agrees_with_a_naive_model_after_every_step() {
    for seed in 0..60 {
        println!("seed {seed}");
        let mut random = fastrand::Rng::with_seed(seed);
        let limits =
            Limits { max_bytes: random.usize(100..40_000), max_entries: random.usize(1..200) };
        let (keys, ttl_spread) = (random.u16(1..400), [0, 2, 60][seed as usize % 3]);
        let mut comparison = Comparison::new(limits);
        for _ in 0..2_000 {
            comparison.step(random_step(&mut random, keys, ttl_spread));
        }
    }
}

#[test]
fn keeps_the_exact_order_once_it_is_split_into_shards() {
    let mut random = fastrand::Rng::with_seed(1);
    let mut comparison = Comparison::new(Limits { max_bytes: 1_000_000, max_entries: 7_500 });
    for number in 0..30_000 {
        let (key, weight) = (random.u16(..30_000), if number < 25_000 { 0 } else { 2000 });
        let step = match random.u8(..10) {
            0..7 => Step::Insert { key, weight, ttl: (random.u8(..9) == 0).then_some(100) },
            7..9 => Step::Get(key),
            _ => Step::Remove(key),
        };
        if number % 500 == 0 { comparison.step(step) } else { comparison.apply(step) }
    }
}

fn keys(lru: &Lru<Item>) -> Vec<u16> {
    lru.iter().map(|slot| slot.entry().key).collect()
}

#[test]
fn evicts_an_expired_entry_before_the_least_recent() {
    let mut lru = Lru::new(Limits { max_bytes: usize::MAX, max_entries: 2 });
    put(&mut lru, 1, 0, NEVER, 0.0);
    put(&mut lru, 2, 0, 5.0, 0.0);
    put(&mut lru, 3, 0, NEVER, 5.0);
    assert_eq!(keys(&lru), [1, 3]);
    assert_eq!((lru.turnover.expirations, lru.turnover.evictions), (1, 0));
}

#[test]
fn refuses_an_oversized_entry_and_drops_only_its_key() {
    let mut lru = Lru::new(Limits { max_bytes: 3 * cost(0, NEVER), max_entries: 9 });
    put(&mut lru, 1, 0, NEVER, 0.0);
    put(&mut lru, 2, 0, NEVER, 0.0);
    assert!(!put(&mut lru, 2, usize::MAX, NEVER, 0.0));
    assert_eq!(keys(&lru), [1]);
}

#[test]
fn treats_nan_as_no_deadline_and_orders_negative_ones() {
    let mut lru = Lru::new(Limits { max_bytes: usize::MAX, max_entries: 9 });
    for (key, deadline) in [(1, f64::NAN), (2, -1.0), (3, -2.0), (4, f64::NEG_INFINITY)] {
        put(&mut lru, key, 0, deadline, 0.0);
    }
    lru.validate();
    lru.remove_expired(&-1.5, &());
    assert_eq!(keys(&lru), [1, 2]);
    lru.remove_expired(&f64::MAX, &());
    assert_eq!(keys(&lru), [1]);
}

#[test]
fn gives_back_the_nodes_of_small_entries_that_large_ones_displace() {
    let max_bytes = 4_000_000;
    let mut lru = Lru::new(Limits { max_bytes, max_entries: usize::MAX });
    for key in 0..60_000 {
        let weight = if key < 50_000 { 0 } else { 10_000 };
        put(&mut lru, key, weight, f64::from(key), -1.0);
        assert!(lru.allocated_bytes() < max_bytes * 5 / 4);
    }
    lru.validate();
    assert!(lru.allocated_bytes() < max_bytes * 21 / 20);
}

struct Counted<'a>(u16, &'a Cell<usize>);

impl Key<Item> for Counted<'_> {
    fn digest(&self) -> u32 {
        self.0.into()
    }

    fn matches(&self, item: &Item) -> bool {
        self.1.set(self.1.get() + 1);
        item.key == self.0
    }
}

#[test]
fn compares_a_key_only_with_its_own_entry() {
    let comparisons = Cell::new(0);
    let mut lru = Lru::new(Limits { max_bytes: usize::MAX, max_entries: 10_000 });
    for key in 0..50_000 {
        let change = Change::Put(Item { key, weight: 0, serial: 0 }, f64::from(key));
        lru.update(&Counted(key, &comparisons), &-1.0, &(), |_| change);
        assert!(lru.get(&Counted(key, &comparisons)).is_some());
    }
    assert_eq!(comparisons.get(), 50_000);
}
