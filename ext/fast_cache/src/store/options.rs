//! A call's options, laid over the store's, as Rails' `merged_options` would give them.
//! Whatever Rails would reject or report is declined, so that it does so in its own words.

use std::sync::OnceLock;

use magnus::gc::Marker;
use magnus::value::{LazyId, Opaque, ReprValue};
use magnus::{Fixnum, RRational, Ruby, TryConvert, Value};

use super::Stop;
use crate::raw::{self, Kind};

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
    Local = "local",
    ExpiresAt = "expires_at",
    ExpireIn = "expire_in",
    ExpiredIn = "expired_in",
    Compressed = "compressed"
);

const COUNT: usize = NAMES.len();

static SYMBOLS: OnceLock<[u64; COUNT]> = OnceLock::new();

/// The options that a Hash mentions.
struct Given([Option<Value>; COUNT]);

impl Given {
    #[inline]
    fn read(options: Value) -> Result<Self, Stop> {
        let (Some(hash), Some(symbols)) = (magnus::RHash::from_value(options), SYMBOLS.get())
        else {
            return Err(Stop::Decline);
        };
        let mut given = [None; COUNT];
        raw::each_pair(hash, |name, value| {
            if let Some(index) = symbols.iter().position(|&symbol| symbol == raw::bits(name)) {
                given[index] = Some(value);
            }
        });
        Ok(Self(given))
    }

    #[inline(always)]
    fn get(&self, option: Known) -> Option<Value> {
        self.0[option as usize]
    }

    #[inline(always)]
    fn flag(&self, option: Known, default: bool) -> bool {
        self.get(option).map_or(default, Value::to_bool)
    }

    /// `expires_in`, or the alias that stands in for it.
    fn expires_in(&self) -> Option<Value> {
        let given = self.get(Known::ExpiresIn);
        given
            .filter(|ttl| ttl.to_bool())
            .or(self.get(Known::ExpireIn))
            .or(self.get(Known::ExpiredIn))
            .or(given)
    }
}

#[derive(Clone, Copy)]
pub struct Options {
    namespace: Opaque<Value>,
    version: Opaque<Value>,
    /// `ActiveSupport::Duration`.
    duration_class: Opaque<Value>,
    pub ttl: Option<f64>,
    /// `race_condition_ttl` in whole seconds.
    pub race_ttl: f64,
    compress_threshold: f64,
    compress: bool,
    pub force: bool,
    pub freeze: bool,
    pub local: bool,
    pub raw: bool,
    pub single_flight: bool,
    pub unless_exist: bool,
}

impl Options {
    pub fn none(duration_class: Value) -> Self {
        let nil = raw::ruby().qnil().as_value().into();
        Self {
            namespace: nil,
            version: nil,
            duration_class: duration_class.into(),
            ttl: None,
            race_ttl: 0.0,
            compress_threshold: 0.0,
            compress: false,
            force: false,
            freeze: false,
            local: true,
            raw: false,
            single_flight: false,
            unless_exist: false,
        }
    }

    /// Rails reads a store's own options raw in some calls and normalised in others, so only the
    /// ones that mean the same both ways are taken.
    pub fn for_store(options: Value, duration_class: Value) -> Result<Self, Stop> {
        let given = Given::read(options)?;
        if [Known::ExpiresAt, Known::ExpireIn, Known::ExpiredIn]
            .iter()
            .any(|&option| given.get(option).is_some())
        {
            return Err(Stop::Decline);
        }
        Self::none(duration_class).merge(&given)
    }

    #[inline(always)]
    pub fn with_call(self, options: Value) -> Result<Self, Stop> {
        if options.is_nil() { Ok(self) } else { self.with_hash(options) }
    }

    #[inline(never)]
    fn with_hash(self, options: Value) -> Result<Self, Stop> {
        let Kind::Hash(_) = raw::kind(options) else { return Err(Stop::Decline) };
        self.merge(&Given::read(options)?)
    }

    #[inline(always)]
    fn merge(mut self, given: &Given) -> Result<Self, Stop> {
        // `Entry.new` takes this one for itself.
        if given.flag(Known::Compressed, false) {
            return Err(Stop::Decline);
        }
        if let Some(ttl) = expiry(given)? {
            self.ttl = if ttl.is_nil() { None } else { Some(self.number(ttl)?) };
        }
        if let Some(ttl) = given.get(Known::RaceConditionTtl) {
            self.race_ttl = if ttl.is_nil() { 0.0 } else { self.number(ttl)?.trunc() };
        }
        if let Some(threshold) = given.get(Known::CompressThreshold) {
            self.compress_threshold = self.number(threshold)?;
        }
        if self.ttl.is_some_and(|ttl| ttl < 0.0) || !self.race_ttl.is_finite() {
            return Err(Stop::Decline);
        }
        self.namespace = given.get(Known::Namespace).map_or(self.namespace, Opaque::from);
        self.version = given.get(Known::Version).map_or(self.version, Opaque::from);
        self.compress = given.flag(Known::Compress, self.compress);
        self.force = given.flag(Known::Force, self.force);
        self.freeze = given.flag(Known::Freeze, self.freeze);
        self.single_flight = given.flag(Known::SingleFlight, self.single_flight);
        self.local = given.flag(Known::Local, self.local);
        self.raw = given.flag(Known::Raw, self.raw);
        self.unless_exist = given.flag(Known::UnlessExist, self.unless_exist);
        Ok(self)
    }

    #[inline(always)]
    fn number(&self, mut value: Value) -> Result<f64, Stop> {
        static VALUE: LazyId = LazyId::new("@value");
        if raw::is_instance(value, raw::ruby().get_inner(self.duration_class)) {
            value = raw::instance_variable(value, LazyId::get_inner_with(&VALUE, &raw::ruby()));
        }
        if let Some(integer) = Fixnum::from_value(value) {
            Ok(integer.to_i64() as f64)
        } else if let Some(float) = raw::float(value) {
            Ok(float)
        } else if RRational::from_value(value).is_some() {
            Ok(f64::try_convert(value)?)
        } else {
            Err(Stop::Decline)
        }
    }

    #[inline(always)]
    pub fn namespace(&self) -> Value {
        raw::ruby().get_inner(self.namespace)
    }

    #[inline(always)]
    pub fn version(&self) -> Value {
        raw::ruby().get_inner(self.version)
    }

    #[inline(always)]
    pub fn compress_from(&self) -> Option<f64> {
        self.compress.then_some(self.compress_threshold)
    }

    pub fn mark(&self, marker: &Marker) {
        [self.namespace, self.version, self.duration_class]
            .into_iter()
            .for_each(|value| marker.mark(value));
    }
}

/// The TTL that the call asks for, in any of its spellings.
#[inline(always)]
fn expiry(given: &Given) -> Result<Option<Value>, Stop> {
    match (given.expires_in(), given.get(Known::ExpiresAt)) {
        (Some(_), Some(_)) => Err(Stop::Decline),
        (None, Some(time)) if time.to_bool() => {
            let now: Value = raw::ruby().class_time().funcall("now", ())?;
            Ok(Some(time.funcall("-", (now,))?))
        }
        (ttl, _) => Ok(ttl),
    }
}

pub fn init(ruby: &Ruby) {
    SYMBOLS.get_or_init(|| {
        std::array::from_fn(|index| {
            let symbol = ruby.sym_new(NAMES[index]);
            ruby.gc_register_mark_object(symbol);
            raw::bits(symbol)
        })
    });
}
