//! The time that deadlines are measured against: whatever `Time.now` would say.

use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::Relaxed};

use fast_cache_engine::{NEVER, Now};
use magnus::value::{LazyId, ReprValue};
use magnus::{Error, Object, RModule, Value, function};

use super::vm;

/// Set while anything has replaced `Time.now`.
static ASK_RUBY: AtomicBool = AtomicBool::new(false);

/// Microseconds that the specs have added to the uptime, so that they need not wait.
static SKIPPED: AtomicU64 = AtomicU64::new(0);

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
        let time: Value = vm().class_time().funcall(*NOW, ())?;
        time.funcall(*TO_F, ()).map(Self::At)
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
    fn seconds(&self) -> f64 {
        match *self {
            Self::System => read_clock(libc::CLOCK_REALTIME),
            Self::At(seconds) => seconds,
        }
    }

    #[inline(always)]
    fn uptime(&self) -> f64 {
        uptime()
    }

    /// Whole seconds are a few times cheaper to read.
    #[inline(always)]
    fn may_have_reached(&self, deadline: f64) -> bool {
        // SAFETY: `time` accepts a null pointer.
        let coarse = || unsafe { libc::time(std::ptr::null_mut()) } as f64;
        matches!(self, Self::At(_)) || deadline <= coarse() + COARSE_ERROR
    }
}

/// Seconds that no app can set or stub, and that go on while the machine is suspended.
#[inline]
pub fn uptime() -> f64 {
    #[cfg(target_os = "linux")]
    const CLOCK: libc::clockid_t = libc::CLOCK_BOOTTIME;
    #[cfg(not(target_os = "linux"))]
    const CLOCK: libc::clockid_t = libc::CLOCK_MONOTONIC;
    read_clock(CLOCK) + SKIPPED.load(Relaxed) as f64 * 1e-6
}

fn advance_uptime(seconds: f64) {
    SKIPPED.fetch_add((seconds * 1e6).ceil() as u64, Relaxed);
}

#[inline(always)]
fn read_clock(clock: libc::clockid_t) -> f64 {
    let mut time = std::mem::MaybeUninit::<libc::timespec>::zeroed();
    // SAFETY: zeroes are a valid `timespec`, which the call fills in.
    let time = unsafe {
        libc::clock_gettime(clock, time.as_mut_ptr());
        time.assume_init()
    };
    time.tv_sec as f64 + time.tv_nsec as f64 / 1e9
}

pub fn init(native: RModule) -> Result<(), Error> {
    native.define_singleton_method("uptime", function!(uptime, 0))?;
    native.define_singleton_method("advance_uptime", function!(advance_uptime, 1))?;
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
