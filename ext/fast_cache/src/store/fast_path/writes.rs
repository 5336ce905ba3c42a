//! `write`, `delete`, their `_multi` forms, and counters.

use fast_cache_formats::tokens::Token;
use hashlink::LinkedHashMap;
use magnus::value::ReprValue;
use magnus::{Error, Fixnum, Module, RArray, RClass, Value, method};

use super::{Call, FastPath};
use crate::clock::Clock;
use crate::raw::{self, Kind, This};
use crate::store::Stop;
use crate::store::record::{Draft, Form};
use crate::store::table::{Condition, Holding, Table};

impl Call {
    #[inline(always)]
    fn write(&self, draft: &mut Draft, value: Value) -> Result<bool, Stop> {
        let holding = match (self.options.freeze, self.by_reference) {
            (true, _) => Holding::Frozen,
            (false, true) => Holding::Reference,
            (false, false) => Holding::Copy,
        };
        let (deadline, clock) = Clock::now()?.after(self.options.ttl);
        let packed = self.table.pack(draft, value, holding, self.options.compress_from())?;
        let condition = if self.options.unless_exist {
            // This also removes a value that can no longer be loaded.
            if self.exists(draft.key(), &[])? {
                return Ok(false);
            }
            Condition::NothingLive
        } else {
            Condition::Anything
        };
        Ok(Table::insert(self.table, draft, packed, deadline, clock, condition) == Some(true))
    }

    /// Takes small Integers only. The general path does the rest, as atomically.
    #[inline(always)]
    fn increment(&self, draft: &mut Draft, amount: Value) -> Result<Fixnum, Stop> {
        let amount = Fixnum::from_value(amount)
            .filter(|_| !self.options.unless_exist)
            .ok_or(Stop::Decline)?;
        draft.check_length()?;
        let clock = Clock::now()?;
        let mut engine = self.table.shelf.lock();
        let held = engine.get(&self.table.lookup(draft.key()));
        let (count, deadline) = match held
            .filter(|slot| !slot.is_expired(&clock) && slot.entry().has_version(draft.version()))
        {
            Some(slot) => {
                let record = slot.entry();
                let count = record
                    .direct_value()
                    .and_then(Fixnum::from_value)
                    .filter(|_| !record.form().has(Form::CODED));
                let sum = count.ok_or(Stop::Decline)?.to_i64() + amount.to_i64();
                draft.replace_version(record.version());
                (raw::fixnum(sum).ok_or(Stop::Decline)?, slot.deadline())
            }
            None => (amount, clock.after(self.options.ttl).0),
        };
        Token::Immediate(raw::bits(count)).write(&mut draft.bytes);
        let record = draft.finish(Form::default());
        engine.insert(&self.table.lookup(draft.key()), record, deadline, &clock);
        self.table.shelf.unlock_after_write(engine);
        Ok(count)
    }

    fn delete(&self, key: &[u8]) -> Result<bool, Stop> {
        let clock = Clock::now()?;
        Ok(self.table.shelf.lock().remove(&self.table.lookup(key), &clock))
    }

    /// Like Rails, settles every key before changing anything.
    fn drafts(
        &self,
        names: RArray,
        draft: fn(&Self, Value, &mut Draft) -> Result<(), Stop>,
    ) -> Result<Vec<Draft>, Stop> {
        (0..names.len())
            .map(|index| {
                let mut drafted = Draft::default();
                draft(self, raw::element(names, index), &mut drafted).map(|()| drafted)
            })
            .collect()
    }
}

fn write(this: This<FastPath>, name: Value, value: Value, options: Value) -> Result<Value, Error> {
    this.run(options, |call| {
        let mut draft = call.table.draft();
        call.draft_key_and_version(name, &mut draft)?;
        call.write(&mut draft, value)
    })
}

fn write_multi(this: This<FastPath>, hash: Value, options: Value) -> Result<Value, Error> {
    this.run(options, |call| {
        let Kind::Hash(_) = raw::kind(hash) else { return Err(Stop::Decline) };
        let (names, values): (RArray, RArray) =
            (hash.funcall("keys", ())?, hash.funcall("values", ())?);
        let drafts = call.drafts(names, Call::draft_key_and_version)?;
        // Of names that share a key, the first sets the order and the last gives the value.
        let mut last_index = LinkedHashMap::with_capacity(drafts.len());
        for (index, drafted) in drafts.iter().enumerate() {
            last_index.replace(drafted.key(), index);
        }
        let mut draft = call.table.draft();
        for &index in last_index.values() {
            draft.restart_from(&drafts[index]);
            call.write(&mut draft, raw::element(values, index))?;
        }
        Ok(hash)
    })
}

fn delete(this: This<FastPath>, name: Value, options: Value) -> Result<Value, Error> {
    this.run(options, |call| {
        let mut draft = call.table.draft();
        call.draft_key(name, &mut draft)?;
        call.delete(draft.key())
    })
}

fn delete_multi(this: This<FastPath>, names: Value, options: Value) -> Result<Value, Error> {
    this.run(options, |call| {
        let Kind::Array(names) = raw::kind(names) else { return Err(Stop::Decline) };
        let drafts = call.drafts(names, Call::draft_key)?;
        drafts
            .iter()
            .try_fold(0_usize, |count, draft| Ok(count + usize::from(call.delete(draft.key())?)))
    })
}

fn increment(
    this: This<FastPath>,
    name: Value,
    amount: Value,
    options: Value,
) -> Result<Value, Error> {
    this.run(options, |call| {
        let mut draft = call.table.draft();
        call.draft_key_and_version(name, &mut draft)?;
        call.increment(&mut draft, amount)
    })
}

pub fn init(class: RClass) -> Result<(), Error> {
    class.define_method("write", method!(write, 3))?;
    class.define_method("write_multi", method!(write_multi, 2))?;
    class.define_method("delete", method!(delete, 2))?;
    class.define_method("delete_multi", method!(delete_multi, 2))?;
    class.define_method("increment", method!(increment, 3))
}
