//! Listing keys, a batch at a time.

use fast_cache_formats::buffer::{OutOfMemory, boxed};

use super::Operations;
use crate::{Cursor, Flags, Held, Table};

/// A batch ends after so many keys or bytes of them, if its table can stop there.
const BATCH_KEYS: usize = 2048;
const BATCH_BYTES: usize = 1 << 20;

pub struct Batch {
    pub keys: Vec<Box<[u8]>>,
    /// Where the next batch starts, if there is one.
    pub next: Option<Cursor>,
}

impl<T: Table> Operations<T> {
    /// Copies of the keys that are wanted, including those that have only a lease.
    pub fn keys(
        &self,
        from: Cursor,
        is_wanted: impl Fn(&Held<T::Object>) -> bool + Sync,
    ) -> Result<Batch, OutOfMemory> {
        let (mut keys, mut bytes) = (Some(Vec::new()), 0);
        let next = self.table.scan(from, |held| {
            if is_wanted(&held) {
                bytes += held.record.key().len();
                keys = keys.take().and_then(|mut keys| {
                    keys.try_reserve(1).ok()?;
                    keys.push(boxed(&[held.record.key()])?);
                    Some(keys)
                });
            }
            bytes < BATCH_BYTES && keys.as_ref().is_some_and(|keys| keys.len() < BATCH_KEYS)
        });
        Ok(Batch { keys: keys.ok_or(OutOfMemory)?, next })
    }

    /// Removes the shared objects that reloading code may have outdated. Copies need no such care.
    pub fn remove_objects_with_classes(&self) -> Result<(), OutOfMemory> {
        let mut next = Some(Cursor::default());
        while let Some(from) = next {
            let batch = self.keys(from, |held| {
                held.object.is_some() && held.record.flags().has(Flags::CLASSES)
            })?;
            batch.keys.iter().for_each(|key| _ = self.remove(key, &f64::NEG_INFINITY));
            next = batch.next;
        }
        Ok(())
    }
}
