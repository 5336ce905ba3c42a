//! One member alone: what the table keeps, and what it evicts.

mod support;

use std::sync::atomic::AtomicU64;

use fast_cache_engine::{Table, Written};
use support::model::{Call, Model};
use support::{Calls, FakeMember, NOW, Store, join, key, zeroes};

const MB: usize = 1 << 20;

fn new_store(size: usize) -> Store<Vec<AtomicU64>> {
    join(zeroes(size), FakeMember::new(1, 1))
}

fn held(store: &Store<Vec<AtomicU64>>, keys: std::ops::Range<usize>) -> usize {
    keys.filter(|&number| store.get(&key(number)).is_some()).count()
}

#[test]
fn it_agrees_with_a_map_and_counts_what_it_holds() {
    for seed in 0..12 {
        let (size, keys) = ([64 << 10, 100_003, MB][seed % 3], [50, 600, 9000, 300][seed % 4]);
        let (store, mut model) = (new_store(size), Model::default());
        let mut random = fastrand::Rng::with_seed(seed as u64);
        for step in 1..=40_000 {
            model.check(&store, Call::random(&mut random, keys, size / 32));
            if step % 9000 == 0 {
                model.check(&store, [Call::Clear, Call::Prune(size / 8)][step / 9000 % 2]);
            }
        }
        model.check_all(&store, keys);
        let (stats, mut bytes) = (store.table().stats(), 0);
        store.table().scan(|held| bytes += held.cost);
        assert_eq!((stats.entries, stats.bytes), (model.values.len(), bytes));
        assert!(model.forgotten <= stats.turnover.evictions && bytes < size);
    }
}

#[test]
fn a_table_with_room_evicts_nothing_however_often_keys_are_overwritten() {
    for (longest, keys) in [(20, 20_000), (400, 10_000), (4000, 1200), (30_000, 110)] {
        let (store, mut random) = (new_store(4 * MB), fastrand::Rng::with_seed(1));
        for stamp in 0..(keys + 60 * MB / (longest + 128)) {
            let among = if stamp / keys % 2 == 0 { keys } else { 10 };
            let number = if stamp < keys { stamp } else { random.usize(..among) };
            store.put(&key(number), stamp as u32, random.usize(5..longest));
        }
        let stats = store.table().stats();
        assert_eq!((held(&store, 0..keys), stats.turnover.evictions), (keys, 0), "{longest}");
        assert!(stats.bytes > 4 * MB / 3);
    }
}

#[test]
fn a_crawl_leaves_the_hot_keys_in_place() {
    for earlier_keys in [0, 5000] {
        let store = new_store(4 * MB);
        (0..earlier_keys).for_each(|number| _ = store.put(&key(1_000_000 + number), 0, 2000));
        for number in (0..3).flat_map(|_| 0..800) {
            store.get(&key(number)).is_none().then(|| store.put(&key(number), 0, 2000));
        }
        (0..4 * 4 * MB / 2000).for_each(|number| _ = store.put(&key(1000 + number), 0, 2000));
        assert_eq!(held(&store, 0..800), 800);
    }
}

#[test]
fn a_full_table_uses_most_of_its_size_and_keeps_a_new_counter() {
    let store = new_store(4 * MB);
    (0..9000).for_each(|number| _ = store.put(&key(number), 0, 1000));
    store.increment(b"counter");
    (9000..30_000).for_each(|number| _ = store.put(&key(number), 0, 1000));
    assert!(store.get(b"counter").is_some());
    assert!(store.table().stats().bytes > 4 * MB * 85 / 100);
}

#[test]
fn expired_entries_go_before_live_ones() {
    let store = new_store(4 * MB);
    (0..1000).for_each(|number| _ = store.put(&key(number), 0, 1000));
    (1000..30_000).for_each(|number| _ = store.put_until(&key(number), 0, 1000, NOW - 1.0));
    assert_eq!((held(&store, 0..1000), store.table().stats().turnover.evictions), (1000, 0));
    store.table().evict_to(usize::MAX, &NOW);
    assert_eq!(store.table().stats().entries, 1000);
}

#[test]
fn a_thirty_second_fits_even_when_full_and_more_takes_the_old_value_with_it() {
    for size in [64 << 10, MB] {
        let store = new_store(size);
        for number in 0..500 {
            assert_eq!(store.put(&key(number % 70), 0, size / 32), Written::Stored);
            assert!(store.get(&key(number % 70)).is_some());
        }
        assert_eq!(store.put(&key(499 % 70), 0, size / 32 + 100), Written::Refused);
        assert_eq!(store.get(&key(499 % 70)), None);
    }
}

#[test]
fn pruning_stops_at_its_target() {
    let store = new_store(MB);
    (0..2000).for_each(|number| _ = store.put(&key(number), 0, 1000));
    store.table().evict_to(MB / 4, &NOW);
    assert!((MB / 4 - 1100..=MB / 4).contains(&store.table().stats().bytes));
    store.table().evict_to(0, &NOW);
    assert!(store.contents().is_empty());
}
