//! One call on an open fast path.

use fast_cache_engine::{Flags, Found, Lookup, RecordBuilder};
use fast_cache_formats::buffer::Buffer;
use magnus::typed_data::Obj;
use magnus::value::ReprValue;
use magnus::{Error, RArray, RHash, Ruby, Value};

use super::kinds::{CallKind, Observed};
use crate::request::key::{Keys, resolve_namespace};
use crate::request::options::Options;
use crate::request::{NotTaken, version};
use crate::ruby;
use crate::ruby::roots::Referent;
use crate::store::scratch::Lookups;
use crate::store::table::Table;
use crate::store::ticket::Ticket;

/// The arguments of a multi read: names, and perhaps options.
#[derive(Clone, Copy)]
pub struct Arguments {
    pub all: RArray,
    /// What each hit goes under in the result.
    pub labels: RArray,
    name_count: usize,
    pub options: Value,
}

impl Arguments {
    /// Whether a Hash of another class is options is for Rails to say, so it is given as such here,
    /// which makes the call unusual.
    pub fn new(all: RArray) -> Self {
        let last = ruby::element(all, all.len().wrapping_sub(1));
        match RHash::from_value(last) {
            Some(_) => Self { all, labels: all, name_count: all.len() - 1, options: last },
            None => Self {
                all,
                labels: all,
                name_count: all.len(),
                options: ruby::nil(&ruby::vm_of(all)),
            },
        }
    }

    pub fn labelled(all: RArray, labels: RArray) -> Self {
        Self { labels, ..Self::new(all) }
    }

    pub fn names(self) -> impl ExactSizeIterator<Item = Value> + Clone {
        ruby::elements(self.all).take(self.name_count)
    }
}

pub struct Call {
    pub table: Obj<Table>,
    pub keys: Keys,
    /// The caller's, over the store's.
    pub options: Options,
    pub observed: Observed,
    /// `instrument: :misses`.
    pub hits_are_quiet: bool,
}

impl Call {
    #[inline(always)]
    pub fn vm(&self) -> Ruby {
        ruby::vm_of(self.table)
    }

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
        resolve_namespace(self.options.namespace(&self.vm()))
    }

    #[inline(always)]
    pub fn normalize_key(&self, name: Value, builder: &mut RecordBuilder) -> Result<(), NotTaken> {
        let key_end = self.keys.normalize(name, self.namespace()?, None, &mut builder.bytes)?;
        Ok(builder.end_lookup(key_end)?)
    }

    /// Gives the builder the key and version, and returns [`Self::tags`].
    #[inline(always)]
    pub fn normalize(&self, name: Value, builder: &mut RecordBuilder) -> Result<Buffer, NotTaken> {
        let (namespace, version) = (self.namespace()?, Some(self.options.version(&self.vm())));
        let key_end = self.keys.normalize(name, namespace, version, &mut builder.bytes)?;
        builder.end_lookup(key_end)?;
        self.tags(namespace)
    }

    /// Those that the call names, as [`fast_cache_engine::Tags`].
    #[inline(always)]
    pub fn tags(&self, namespace: Value) -> Result<Buffer, NotTaken> {
        self.options
            .tags(&self.vm())
            .map_or(Ok(Buffer::default()), |tags| self.keys.of_tags(tags, namespace))
    }

    /// For a read that Ruby is to make again, and to count.
    #[inline(never)]
    pub fn ticket(&self, lookup: Lookup) -> Result<Value, Error> {
        let (vm, options) = (&self.vm(), &self.options);
        let version = version::to_ruby(vm, lookup.version, self.table.codec.objects)?;
        let text = |bytes| {
            let text = ruby::utf8(vm, bytes);
            text.freeze();
            text.as_value()
        };
        let tags = (!lookup.tags.is_empty())
            .then(|| vm.ary_from_iter(lookup.tags.iter().map(|(tag, _)| text(tag))));
        let wanted = [ruby::utf8(vm, lookup.key).as_value(), version, vm.into_value(tags)];
        let windows = [options.stale_if_error, options.stale_while_revalidate, options.race_ttl];
        Ok(Ticket::issue(vm, wanted, windows).as_value())
    }

    /// Every key is normalised before any is used, so that declining undoes nothing.
    #[inline(always)]
    pub fn normalize_all(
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
            let version = with_versions.then(|| self.options.version(&self.vm()));
            let key_end = self.keys.normalize(name, namespace, version, &mut all.bytes)?;
            all.bounds.push([start, key_end, all.bytes.len()]);
        }
        all.bytes.check()?;
        Ok(all)
    }

    /// The value of a hit, whose tags pass to whatever is being built.
    #[inline(always)]
    pub fn load(&self, found: &Found<Referent>) -> Result<Option<Value>, Error> {
        let tags = found.record().tags();
        if !tags.is_empty() {
            Ticket::pass_on(self.table, tags)?;
        }
        match Table::unpack(self.table, found)? {
            Some(coded) if found.record().flags().has(Flags::CODED) => self.load_coded(coded),
            value => Ok(value),
        }
    }

    /// A coded value outlives the override that wrote it, and the store's coder still reads it.
    #[cold]
    fn load_coded(&self, coded: Value) -> Result<Option<Value>, Error> {
        let entry: Option<Value> = self.keys.store.funcall("load_entry", (coded,))?;
        entry.map(|entry| entry.funcall("value", ())).transpose()
    }
}
