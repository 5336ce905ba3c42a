//! One call on an open fast path.

use fast_cache_engine::{Flags, Found, RecordBuilder};
use magnus::typed_data::Obj;
use magnus::value::ReprValue;
use magnus::{Error, Value};

use super::verdict::{CallKind, Observed};
use crate::request::NotTaken;
use crate::request::key::{Keys, resolve_namespace};
use crate::request::options::Options;
use crate::ruby;
use crate::ruby::roots::Referent;
use crate::store::scratch::Lookups;
use crate::store::table::Table;

pub struct Call {
    pub table: Obj<Table>,
    pub keys: Keys,
    pub options: Options,
    pub observed: Observed,
    /// `instrument: :misses`.
    pub hits_are_quiet: bool,
    pub by_reference: bool,
}

impl Call {
    #[inline(always)]
    pub fn unless_observed(&self, kind: CallKind) -> Result<(), NotTaken> {
        if self.observed.has(kind) { Err(NotTaken::Observed) } else { Ok(()) }
    }

    #[inline(always)]
    pub fn is_hit_observed(&self, kind: CallKind) -> bool {
        self.observed.has(kind) && !self.hits_are_quiet
    }

    #[inline(always)]
    pub fn namespace(&self) -> Result<Value, Error> {
        resolve_namespace(self.options.namespace())
    }

    #[inline(always)]
    pub fn settle_key(&self, name: Value, builder: &mut RecordBuilder) -> Result<(), NotTaken> {
        let key_end = self.keys.normalize(name, self.namespace()?, None, &mut builder.bytes)?;
        Ok(builder.end_lookup(key_end)?)
    }

    #[inline(always)]
    pub fn settle(&self, name: Value, builder: &mut RecordBuilder) -> Result<(), NotTaken> {
        let (namespace, version) = (self.namespace()?, Some(self.options.version()));
        let key_end = self.keys.normalize(name, namespace, version, &mut builder.bytes)?;
        Ok(builder.end_lookup(key_end)?)
    }

    /// Every key is settled before any is used, so that declining undoes nothing.
    #[inline(always)]
    pub fn settle_all(
        &self,
        names: impl ExactSizeIterator<Item = Value>,
        namespace: Value,
        with_versions: bool,
    ) -> Result<Lookups, NotTaken> {
        let mut all = Lookups::default();
        all.bounds.try_reserve_exact(names.len()).map_err(ruby::no_memory)?;
        all.bytes.reserve(32 * names.len());
        for name in names {
            let start = all.bytes.len();
            let version = with_versions.then(|| self.options.version());
            let key_end = self.keys.normalize(name, namespace, version, &mut all.bytes)?;
            all.bounds.push([start, key_end, all.bytes.len()]);
        }
        all.bytes.check()?;
        Ok(all)
    }

    /// A coded value outlives the override that wrote it, and the store's coder still reads it.
    #[inline(always)]
    pub fn load(&self, found: &Found<Referent>) -> Result<Option<Value>, Error> {
        match Table::unpack(self.table, found)? {
            Some(coded) if found.record().flags().has(Flags::CODED) => self.load_coded(coded),
            value => Ok(value),
        }
    }

    #[cold]
    fn load_coded(&self, coded: Value) -> Result<Option<Value>, Error> {
        let entry: Option<Value> = self.keys.store.funcall("load_entry", (coded,))?;
        entry.map(|entry| entry.funcall("value", ())).transpose()
    }
}
