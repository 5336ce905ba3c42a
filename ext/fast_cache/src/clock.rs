//! The time that deadlines are measured against: whatever `Time.now` would say.

use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use fast_cache_engine::{NEVER, Now};
use magnus::value::{LazyId, ReprValue};
use magnus::{Error, Object, RModule, Value, function};

use crate::raw;

/// Set while anything has replaced `Time.now`.
static ASK_RUBY: AtomicBool = AtomicBool::new(false);

/// The coarse clock drops the fraction and lags by up to a scheduler tick.
const COARSE_ERROR: f64 = 2.0;

#[derive(Clone, Copy)]
pub enum Clock {
    /// Read only when a deadline needs it.
    System,
    At(f64),
}

impl Clock {
    /// May run Ruby code, so call it before locking.
    #[inline(always)]
    pub fn now() -> Result<Self, Error> {
        if ASK_RUBY.load(Relaxed) { Self::from_ruby() } else { Ok(Self::System) }
    }

    #[cold]
    fn from_ruby() -> Result<Self, Error> {
        static NOW: LazyId = LazyId::new("now");
        static TO_F: LazyId = LazyId::new("to_f");
        let time: Value = raw::ruby().class_time().funcall(*NOW, ())?;
        time.funcall(*TO_F, ()).map(Self::At)
    }

    #[inline]
    pub fn seconds(self) -> f64 {
        match self {
            Self::System => raw::real_time(),
            Self::At(seconds) => seconds,
        }
    }

    /// The deadline `ttl` seconds from now, and the clock as it was read for that.
    #[inline]
    pub fn after(self, ttl: Option<f64>) -> (f64, Self) {
        let Some(ttl) = ttl else { return (NEVER, self) };
        let now = self.seconds();
        (now + ttl, Self::At(now))
    }
}

impl Now for Clock {
    #[inline(always)]
    fn has_reached(&self, deadline: f64) -> bool {
        match *self {
            Self::System => {
                deadline <= raw::coarse_time() + COARSE_ERROR && deadline <= raw::real_time()
            }
            Self::At(now) => deadline <= now,
        }
    }
}

pub fn init(native: RModule) -> Result<(), Error> {
    native.define_singleton_method(
        "reached?",
        function!(
            |deadline: f64| -> Result<bool, Error> { Ok(Clock::now()?.has_reached(deadline)) },
            1
        ),
    )?;
    native.define_singleton_method(
        "ask_ruby_for_time",
        function!(|ask: bool| ASK_RUBY.store(ask, Relaxed), 1),
    )
}
