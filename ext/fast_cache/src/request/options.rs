//! A call's options, laid over the store's, as Rails' `merged_options` would give them.
//! Whatever Rails would reject or report is declined, so that it does so in its own words.

use std::sync::OnceLock;

use magnus::gc::Marker;
use magnus::value::{LazyId, Opaque, ReprValue};
use magnus::{
    Error, Fixnum, Module, RHash, RModule, RRational, RString, Ruby, StaticSymbol, TryConvert,
    Value,
};

use super::NotTaken;
use crate::ruby::{self, Kind};

macro_rules! known_options {
    ($($option:ident = $name:literal),*) => {
        #[derive(Clone, Copy)]
        enum Known { $($option),* }
        const NAMES: &[&str] = &[$($name),*];
    };
}

// The most common come first, since a name is found by trying each.
known_options!(
    ExpiresIn = "expires_in",
    Tags = "tags",
    Version = "version",
    Namespace = "namespace",
    Raw = "raw",
    Compress = "compress",
    CompressThreshold = "compress_threshold",
    RaceConditionTtl = "race_condition_ttl",
    UnlessExist = "unless_exist",
    Force = "force",
    Freeze = "freeze",
    SingleFlight = "single_flight",
    StaleIfError = "stale_if_error",
    StaleWhileRevalidate = "stale_while_revalidate",
    RefreshLater = "refresh_later",
    Local = "local",
    MaxStaleness = "max_staleness",
    Delete = "delete",
    ExpiresAt = "expires_at",
    ExpireIn = "expire_in",
    ExpiredIn = "expired_in",
    Compressed = "compressed"
);

const COUNT: usize = NAMES.len();

static SYMBOLS: OnceLock<[Opaque<StaticSymbol>; COUNT]> = OnceLock::new();

/// The options that a Hash mentions.
struct Given {
    /// A bit for each.
    present: u32,
    values: [Value; COUNT],
}

impl Given {
    #[inline(always)]
    fn none(vm: &Ruby) -> Self {
        Self { present: 0, values: [ruby::nil(vm); COUNT] }
    }

    #[inline(always)]
    fn read(&mut self, options: RHash) {
        let symbols = SYMBOLS.get().expect("set when the library loads");
        self.present = ruby::pick(options, symbols, &mut self.values);
    }

    fn read_indifferent(&mut self, options: RHash) -> Result<(), Error> {
        ruby::each_pair(options, |name, value| {
            let index = RString::from_value(name).and_then(|name| {
                NAMES.iter().position(|known| ruby::has_bytes(name, known.as_bytes()))
            });
            if let Some(index) = index {
                self.present |= 1 << index;
                self.values[index] = value;
            }
        })
    }

    #[inline(always)]
    fn get(&self, option: Known) -> Option<Value> {
        (self.present & (1 << option as u32) != 0).then(|| self.values[option as usize])
    }

    #[inline(always)]
    fn flag(&self, option: Known, default: bool) -> bool {
        self.get(option).map_or(default, Value::to_bool)
    }

    /// Whether a copy may answer. Only the remote can read and delete in one step.
    #[inline(always)]
    fn is_local(&self, default: bool) -> bool {
        self.flag(Known::Local, default) && !self.flag(Known::Delete, false)
    }

    /// `expires_in`, or the alias that stands in for it.
    #[inline(always)]
    fn expires_in(&self) -> Option<Value> {
        let given = self.get(Known::ExpiresIn);
        given
            .filter(|ttl| ttl.to_bool())
            .or(self.get(Known::ExpireIn))
            .or(self.get(Known::ExpiredIn))
            .or(given)
    }
}

/// The classes of Active Support's that options come in.
#[derive(Clone, Copy)]
pub struct Classes {
    pub duration: Opaque<Value>,
    pub indifferent_hash: Opaque<Value>,
}

impl Classes {
    pub fn find(vm: &Ruby) -> Result<Self, Error> {
        let active_support: RModule = vm.class_object().const_get("ActiveSupport")?;
        let find = |name| active_support.const_get::<_, Value>(name).map(Opaque::from);
        Ok(Self {
            duration: find("Duration")?,
            indifferent_hash: find("HashWithIndifferentAccess")?,
        })
    }

    pub fn is_indifferent(&self, value: Value) -> bool {
        ruby::is_instance(value, ruby::vm_of(value).get_inner(self.indifferent_hash))
    }

    fn period(&self, value: Value) -> Result<f64, NotTaken> {
        Some(self.number(value)?)
            .filter(|&seconds| seconds > 0.0 && seconds.is_finite())
            .ok_or(NotTaken::Unusual)
    }

    fn window(&self, value: Value) -> Result<f64, NotTaken> {
        let seconds = if value.to_bool() { self.number(value)? } else { 0.0 };
        if seconds >= 0.0 && seconds.is_finite() { Ok(seconds) } else { Err(NotTaken::Unusual) }
    }

    #[inline(always)]
    fn number(&self, mut value: Value) -> Result<f64, NotTaken> {
        static VALUE: LazyId = LazyId::new("@value");
        let vm = &ruby::vm_of(value);
        if ruby::is_instance(value, vm.get_inner(self.duration)) {
            value = ruby::instance_variable(value, ruby::id(vm, &VALUE));
        }
        if let Some(integer) = Fixnum::from_value(value) {
            Ok(integer.to_i64() as f64)
        } else if let Some(float) = ruby::float(value) {
            Ok(float)
        } else if RRational::from_value(value).is_some() {
            Ok(f64::try_convert(value)?)
        } else {
            Err(NotTaken::Unusual)
        }
    }
}

#[derive(Clone, Copy)]
pub struct Options {
    namespace: Opaque<Value>,
    version: Opaque<Value>,
    tags: Opaque<Value>,
    pub ttl: Option<f64>,
    /// `race_condition_ttl` in whole seconds.
    pub race_ttl: f64,
    pub stale_if_error: f64,
    pub stale_while_revalidate: f64,
    pub max_staleness: f64,
    pub is_staleness_chosen: bool,
    compress_threshold: f64,
    compress: bool,
    pub force: bool,
    pub freeze: bool,
    pub local: bool,
    pub raw: bool,
    single_flight: bool,
    refreshes_later: bool,
    pub unless_exist: bool,
}

impl Options {
    pub fn none(vm: &Ruby) -> Self {
        let nil = ruby::nil(vm).into();
        Self {
            namespace: nil,
            version: nil,
            tags: nil,
            ttl: None,
            race_ttl: 0.0,
            stale_if_error: 0.0,
            stale_while_revalidate: 0.0,
            max_staleness: 0.0,
            is_staleness_chosen: false,
            compress_threshold: 0.0,
            compress: false,
            force: false,
            freeze: false,
            local: true,
            raw: false,
            single_flight: false,
            refreshes_later: false,
            unless_exist: false,
        }
    }

    /// Rails reads a store's own options raw in some calls and normalised in others, so only the
    /// ones that mean the same both ways are taken.
    pub fn for_store(mut self, options: Value, classes: &Classes) -> Result<Self, NotTaken> {
        let vm = &ruby::vm_of(options);
        let mut given = Given::none(vm);
        given.read(RHash::from_value(options).ok_or(NotTaken::Unusual)?);
        if [Known::ExpiresAt, Known::ExpireIn, Known::ExpiredIn]
            .iter()
            .any(|&option| given.get(option).is_some())
        {
            return Err(NotTaken::Unusual);
        }
        self.merge(&given, classes).map(|()| self)
    }

    pub fn allowing_staleness(self, max_staleness: f64) -> Self {
        Self { max_staleness, ..self }
    }

    #[inline(never)]
    pub fn apply_call(&mut self, options: Value, classes: &Classes) -> Result<(), NotTaken> {
        let vm = &ruby::vm_of(options);
        let mut given = Given::none(vm);
        if let Kind::Hash(hash) = ruby::kind(options) {
            given.read(hash);
            return self.merge(&given, classes);
        }
        // Rails checks an indifferent Hash, then merges it in under String keys, which nothing reads.
        let hash = RHash::from_value(options).filter(|_| classes.is_indifferent(options));
        given.read_indifferent(hash.ok_or(NotTaken::Unusual)?)?;
        let mut checked = Self::none(vm);
        checked.merge(&given, classes)?;
        if checked.force { Err(NotTaken::Unusual) } else { Ok(()) }
    }

    #[inline(always)]
    fn merge(&mut self, given: &Given, classes: &Classes) -> Result<(), NotTaken> {
        // `Entry.new` takes it for itself.
        if given.flag(Known::Compressed, false) {
            return Err(NotTaken::Unusual);
        }
        if let Some(ttl) = expiry(given)? {
            self.ttl = if ttl.is_nil() { None } else { Some(classes.number(ttl)?) };
        }
        if let Some(ttl) = given.get(Known::RaceConditionTtl) {
            self.race_ttl = if ttl.is_nil() { 0.0 } else { classes.number(ttl)?.trunc() };
        }
        if let Some(window) = given.get(Known::StaleIfError) {
            self.stale_if_error = classes.window(window)?;
        }
        if let Some(window) = given.get(Known::StaleWhileRevalidate) {
            self.stale_while_revalidate = classes.window(window)?;
        }
        if let Some(threshold) = given.get(Known::CompressThreshold) {
            self.compress_threshold = classes.number(threshold)?;
        }
        if let Some(seconds) = given.get(Known::MaxStaleness).filter(|seconds| !seconds.is_nil()) {
            (self.max_staleness, self.is_staleness_chosen) = (classes.period(seconds)?, true);
        }
        if self.ttl.is_some_and(|ttl| ttl < 0.0) || !self.race_ttl.is_finite() {
            return Err(NotTaken::Unusual);
        }
        self.namespace = given.get(Known::Namespace).map_or(self.namespace, Opaque::from);
        self.version = given.get(Known::Version).map_or(self.version, Opaque::from);
        self.tags = given.get(Known::Tags).map_or(self.tags, Opaque::from);
        self.compress = given.flag(Known::Compress, self.compress);
        self.force = given.flag(Known::Force, self.force);
        self.freeze = given.flag(Known::Freeze, self.freeze);
        self.single_flight = given.flag(Known::SingleFlight, self.single_flight);
        self.refreshes_later = given.flag(Known::RefreshLater, self.refreshes_later);
        self.local = given.is_local(self.local);
        self.raw = given.flag(Known::Raw, self.raw);
        self.unless_exist = given.flag(Known::UnlessExist, self.unless_exist);
        Ok(())
    }

    #[inline(always)]
    pub fn namespace(&self, vm: &Ruby) -> Value {
        vm.get_inner(self.namespace)
    }

    #[inline(always)]
    pub fn version(&self, vm: &Ruby) -> Value {
        vm.get_inner(self.version)
    }

    #[inline(always)]
    pub fn tags(&self, vm: &Ruby) -> Option<Value> {
        Some(vm.get_inner(self.tags)).filter(|tags| tags.to_bool())
    }

    #[inline(always)]
    pub fn has_window(&self) -> bool {
        self.stale_if_error + self.stale_while_revalidate > 0.0
    }

    /// How long an entry is kept after it expires. A lock must end on time.
    #[inline(always)]
    pub fn time_kept(&self) -> f64 {
        if self.unless_exist { 0.0 } else { self.stale_if_error.max(self.stale_while_revalidate) }
    }

    /// Whether a fetch's miss involves more than its block and a write.
    #[inline(always)]
    pub fn has_features(&self, vm: &Ruby) -> bool {
        self.single_flight | self.refreshes_later | self.has_window() | self.tags(vm).is_some()
    }

    #[inline(always)]
    pub fn compress_from(&self) -> Option<f64> {
        self.compress.then_some(self.compress_threshold)
    }

    pub fn mark(&self, marker: &Marker) {
        [self.namespace, self.version, self.tags].into_iter().for_each(|value| marker.mark(value));
    }
}

/// What matters to the table, of the options that Rails has merged and given to a hook.
pub struct HookOptions {
    pub compress_from: Option<f64>,
    pub freeze: bool,
    pub local: bool,
    pub raw: bool,
    pub unless_exist: bool,
}

impl TryConvert for HookOptions {
    #[inline(always)]
    fn try_convert(options: Value) -> Result<Self, Error> {
        const RAILS_THRESHOLD: f64 = 1024.0;
        let mut given = Given::none(&ruby::vm_of(options));
        given.read(RHash::try_convert(options)?);
        let threshold = given.get(Known::CompressThreshold).filter(|bytes| bytes.to_bool());
        let threshold = || threshold.map_or(Ok(RAILS_THRESHOLD), f64::try_convert);
        Ok(Self {
            compress_from: given.flag(Known::Compress, false).then(threshold).transpose()?,
            freeze: given.flag(Known::Freeze, false),
            local: given.is_local(true),
            raw: given.flag(Known::Raw, false),
            unless_exist: given.flag(Known::UnlessExist, false),
        })
    }
}

/// The TTL that the call asks for, in any of its spellings.
#[inline(always)]
fn expiry(given: &Given) -> Result<Option<Value>, NotTaken> {
    match (given.expires_in(), given.get(Known::ExpiresAt)) {
        (Some(_), Some(_)) => Err(NotTaken::Unusual),
        (None, Some(time)) if time.to_bool() => {
            let now: Value = ruby::vm().class_time().funcall("now", ())?;
            Ok(Some(time.funcall("-", (now,))?))
        }
        (ttl, _) => Ok(ttl),
    }
}

pub fn init(vm: &Ruby) {
    SYMBOLS.get_or_init(|| {
        std::array::from_fn(|index| {
            let symbol = vm.sym_new(NAMES[index]);
            // One that was first made from a String is an object, which compaction could move.
            vm.gc_register_mark_object(symbol);
            symbol.into()
        })
    });
}
