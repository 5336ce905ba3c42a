//! What `stats` says of any cache.

use fast_cache_engine::lru::Turnover;
use magnus::{Error, RHash};

use crate::ruby;

pub fn to_hash(hits: u64, misses: u64, turnover: Turnover, entries: usize) -> Result<RHash, Error> {
    let vm = ruby::vm();
    let hash = vm.hash_new();
    hash.aset(vm.sym_new("hits"), hits)?;
    hash.aset(vm.sym_new("misses"), misses)?;
    hash.aset(vm.sym_new("hit_rate"), hits as f64 / (hits + misses).max(1) as f64)?;
    hash.aset(vm.sym_new("writes"), turnover.writes)?;
    hash.aset(vm.sym_new("evictions"), turnover.evictions)?;
    hash.aset(vm.sym_new("expirations"), turnover.expirations)?;
    hash.aset(vm.sym_new("entries"), entries)?;
    Ok(hash)
}
