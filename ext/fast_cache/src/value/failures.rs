//! Counts the errors that one thread or fiber sends to another, for `FastCache::Values::LoadFailures`.

use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use magnus::{Error, Object, RModule, function};

static SENT: AtomicU64 = AtomicU64::new(0);

/// How many had been sent when a load began.
#[derive(Clone, Copy)]
pub struct LoadStart(pub u64);

impl LoadStart {
    #[inline(always)]
    pub fn now() -> Self {
        Self(SENT.load(Relaxed))
    }
}

pub fn init(native: RModule) -> Result<(), Error> {
    native.define_singleton_method("errors_sent", function!(|| LoadStart::now().0, 0))?;
    native.define_singleton_method(
        "count_error_sent",
        function!(|| SENT.fetch_add(1, Relaxed) + 1, 0),
    )
}
