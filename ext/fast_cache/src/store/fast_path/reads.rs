//! `read`, `fetch`, `exist?` and `read_multi`.

use magnus::{Error, Module, RArray, RClass, Value, method};

use super::{Call, FastPath, MISS};
use crate::clock::Clock;
use crate::raw::{self, This};
use crate::store::Stop;
use crate::store::record::{Draft, Form};
use crate::store::table::Taken;

impl Call {
    /// The value under a drafted key and version. When `fetching`, an entry that expired at most
    /// `race_ttl` seconds ago is kept that long again, for other readers, while this one regenerates
    /// it; and a miss with `single_flight` is left to the general path, which does the waiting.
    #[inline(always)]
    fn read(&self, draft: &Draft, fetching: bool) -> Result<Option<Value>, Stop> {
        let race_ttl = if fetching { self.options.race_ttl } else { 0.0 };
        let clock = Clock::now()?;
        let lookup = self.table.lookup(draft.key());
        let mut engine = self.table.shelf.lock();
        let taken = match engine.get(&lookup) {
            Some(slot) if slot.entry().form().has(Form::CODED) => return Err(Stop::Decline),
            Some(slot) if slot.entry().has_version(draft.version()) && !slot.is_expired(&clock) => {
                Some(Taken::from(slot.entry()))
            }
            _ if fetching && self.options.single_flight => return Err(Stop::Decline),
            Some(slot) if slot.is_expired(&clock) => {
                let now = clock.seconds();
                if race_ttl > 0.0 && now - slot.deadline() <= race_ttl {
                    engine.postpone(&lookup, now + race_ttl);
                } else {
                    engine.remove(&lookup, &clock);
                }
                None
            }
            _ => None,
        };
        let Some(taken) = taken else {
            engine.stats.misses += 1;
            return Ok(None);
        };
        engine.stats.hits += 1;
        drop(engine);
        let value = self.table.unpack(taken)?;
        if value.is_none() {
            let stats = &mut self.table.shelf.lock().stats;
            stats.hits = stats.hits.saturating_sub(1);
            if fetching && self.options.single_flight {
                return Err(Stop::Decline);
            }
            stats.misses += 1;
        }
        Ok(value)
    }

    /// Whether a live, loadable entry is there. It becomes the most recent either way.
    pub(super) fn exists(&self, key: &[u8], version: &[u8]) -> Result<bool, Stop> {
        let clock = Clock::now()?;
        let mut engine = self.table.shelf.lock();
        let Some(slot) = engine.get(&self.table.lookup(key)) else { return Ok(false) };
        let record = slot.entry();
        if record.form().has(Form::CODED) {
            return Err(Stop::Decline);
        }
        let is_usable = !slot.is_expired(&clock) && record.has_version(version);
        if !is_usable || !record.form().has(Form::MARSHAL) {
            return Ok(is_usable);
        }
        let taken = Taken::from(record);
        drop(engine);
        Ok(self.table.unpack(taken)?.is_some())
    }
}

fn read(this: This<FastPath>, name: Value, options: Value) -> Result<Value, Error> {
    this.run(options, |call| {
        let mut draft = call.table.draft();
        call.draft_key_and_version(name, &mut draft)?;
        call.read(&draft, false)
    })
}

/// The value, or `MISS` when the block must run.
fn fetch(this: This<FastPath>, name: Value, options: Value) -> Result<Value, Error> {
    this.run(options, |call| {
        let mut draft = call.table.draft();
        call.draft_key_and_version(name, &mut draft)?;
        let value = if call.options.force { None } else { call.read(&draft, true)? };
        Ok(value.unwrap_or_else(|| raw::ruby().get_inner(&MISS)))
    })
}

fn exist(this: This<FastPath>, name: Value, options: Value) -> Result<Value, Error> {
    this.run(options, |call| {
        let mut draft = call.table.draft();
        call.draft_key_and_version(name, &mut draft)?;
        call.exists(draft.key(), draft.version())
    })
}

/// The hits, by the caller's names. `fetching` makes `force` count.
fn read_multi(
    this: This<FastPath>,
    names: RArray,
    options: Value,
    fetching: bool,
) -> Result<Value, Error> {
    this.run(options, |call| {
        let hits = raw::ruby().hash_new_capa(names.len());
        let mut draft = call.table.draft();
        for index in 0..names.len() {
            let name = raw::element(names, index);
            draft.reset();
            call.draft_key_and_version(name, &mut draft)?;
            if fetching && call.options.force {
                continue;
            }
            if let Some(value) = call.read(&draft, false)? {
                raw::insert(hits, name, value)?;
            }
        }
        Ok(hits)
    })
}

pub fn init(class: RClass) -> Result<(), Error> {
    class.define_method("read", method!(read, 2))?;
    class.define_method("fetch", method!(fetch, 2))?;
    class.define_method("exist?", method!(exist, 2))?;
    class.define_method("read_multi", method!(read_multi, 3))
}
