//! Which table a store's operations run on: the process's own, or the host's.

use std::convert::Infallible;
use std::sync::atomic::AtomicU64;

use fast_cache_engine::{
    Change, Cursor, Held, Interrupted, Now, OwnedRecord, PrivateTable, Purpose, Role, Stats, Table,
    Total, Updated,
};
use fast_cache_shared::SharedTable;

use crate::ruby::roots::{Referent, Root, Roots};

pub struct Tables {
    /// The entries; or, beside a shared table, this process's copies of the long and the frozen ones.
    pub own: PrivateTable<Roots>,
    pub shared: Option<Box<SharedTable>>,
}

#[inline(always)]
fn with_no_object(held: Held<Infallible>) -> Held<Referent> {
    let Held { record, deadline, cost, owned, object: _ } = held;
    Held { record, deadline, cost, owned, object: None }
}

/// Keeps the shared table's code out of the private table's way.
#[inline(never)]
fn apart<R>(work: impl FnOnce() -> R) -> R {
    work()
}

macro_rules! on_either {
    ($tables:ident.$($call:tt)*) => {
        match &$tables.shared {
            None => $tables.own.$($call)*,
            Some(shared) => shared.$($call)*,
        }
    };
}

impl Table for Tables {
    type Object = Referent;
    type Handle = Root;

    #[inline(always)]
    fn read<R>(&self, key: &[u8], look: impl FnOnce(Option<Held<Referent>>) -> R) -> R {
        match &self.shared {
            None => self.own.read(key, look),
            Some(shared) => apart(|| shared.read_with(&self.own, key, look)),
        }
    }

    #[inline(always)]
    fn update(
        &self,
        key: &[u8],
        purpose: Purpose,
        handle: Option<Root>,
        now: &impl Now,
        decide: impl FnOnce(Option<Held<Referent>>) -> Change<OwnedRecord>,
    ) -> Result<Updated, Interrupted> {
        match &self.shared {
            None => self.own.update(key, purpose, handle, now, decide),
            Some(shared) => apart(|| {
                shared.update(key, purpose, None, now, |held| decide(held.map(with_no_object)))
            }),
        }
    }

    #[inline(always)]
    fn remove(&self, key: &[u8], now: &impl Now) -> Option<Role> {
        on_either!(self.remove(key, now))
    }

    fn peek<R>(&self, key: &[u8], look: impl FnOnce(Option<Held<Referent>>) -> R) -> R {
        match &self.shared {
            None => self.own.peek(key, look),
            Some(shared) => shared.peek(key, |held| look(held.map(with_no_object))),
        }
    }

    fn footprint(&self, key: &[u8]) -> Option<(usize, f64)> {
        on_either!(self.footprint(key))
    }

    fn with_profile<R>(&self, own: &[AtomicU64], work: impl FnOnce(&[AtomicU64], usize) -> R) -> R {
        on_either!(self.with_profile(own, work))
    }

    #[inline(always)]
    fn max_record_bytes(&self) -> usize {
        on_either!(self.max_record_bytes())
    }

    fn scan(
        &self,
        from: Cursor,
        mut visit: impl FnMut(Held<Referent>) -> bool + Send,
    ) -> Option<Cursor> {
        match &self.shared {
            None => self.own.scan(from, visit),
            Some(shared) => shared.scan(from, |held| visit(with_no_object(held))),
        }
    }

    fn evict_to(&self, max_bytes: usize, now: f64) {
        on_either!(self.evict_to(max_bytes, now));
    }

    fn clear(&self) {
        self.own.clear();
        self.shared.iter().for_each(|shared| shared.clear());
    }

    #[inline(always)]
    fn add(&self, total: Total, amount: u64) {
        on_either!(self.add(total, amount));
    }

    fn stats(&self) -> Stats {
        on_either!(self.stats())
    }

    fn reset_totals(&self) {
        on_either!(self.reset_totals());
    }
}
