use crate::{Flags, Held, OwnedRecord, Record};

/// A record taken out of a table, to be decoded once the table is free again.
#[derive(Clone)]
pub struct Found<'a, O> {
    bytes: Bytes<'a>,
    pub deadline: f64,
    /// The table no longer keeps it alive for the finder.
    pub object: Option<O>,
}

#[derive(Clone)]
enum Bytes<'a> {
    Lent(Record<'a>),
    Owned(OwnedRecord),
}

impl<'a, O: Copy + PartialEq> Found<'a, O> {
    #[inline(always)]
    pub fn take(held: Held<O>, scratch: &'a mut Vec<u8>) -> Self {
        let bytes = match held.owned {
            Some(record) => Bytes::Owned(record.clone()),
            None => {
                scratch.clear();
                scratch.extend_from_slice(held.record.0);
                Bytes::Lent(Record(scratch))
            }
        };
        Self { bytes, deadline: held.deadline, object: held.object }
    }

    /// As [`Self::take`], for a finder that wants only the value. An object needs none of the bytes.
    #[inline(always)]
    pub(super) fn take_value(held: Held<O>, scratch: &'a mut Vec<u8>) -> Self {
        if held.object.is_none()
            || held.record.flags().has(Flags::CODED)
            || held.record.is_extended()
        {
            return Self::take(held, scratch);
        }
        Self {
            bytes: Bytes::Lent(Record::BARE_OBJECT),
            deadline: held.deadline,
            object: held.object,
        }
    }

    pub fn from_owned(record: OwnedRecord, deadline: f64, object: Option<O>) -> Self {
        Self { bytes: Bytes::Owned(record), deadline, object }
    }

    #[inline(always)]
    pub fn record(&self) -> Record<'_> {
        match &self.bytes {
            Bytes::Lent(record) => *record,
            Bytes::Owned(record) => record.record(),
        }
    }

    /// See [`OwnedRecord::serial`].
    #[inline(always)]
    pub fn serial(&self) -> Option<u64> {
        match &self.bytes {
            Bytes::Lent(_) => None,
            Bytes::Owned(record) => record.serial(),
        }
    }

    pub fn to_owned_record(&self) -> OwnedRecord {
        match &self.bytes {
            Bytes::Lent(record) => OwnedRecord::copy_of(*record),
            Bytes::Owned(record) => record.clone(),
        }
    }

    /// Two writes of the same thing are alike to every reader, so they need not be told apart.
    pub(super) fn is(&self, held: &Held<O>) -> bool {
        let serial = self.serial().zip(held.owned.and_then(OwnedRecord::serial));
        (serial.is_some_and(|(own, other)| own == other)
            || self.record() == held.record && self.object == held.object)
            && self.deadline.to_bits() == held.deadline.to_bits()
    }
}
