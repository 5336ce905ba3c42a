//! Counts the changes, anywhere in the process, that a store must look into before its next call.

use std::sync::atomic::{AtomicU64, Ordering};

use magnus::{Error, Object, RModule, function};

use crate::ruby;

static EPOCH: AtomicU64 = AtomicU64::new(1);
/// Those of them that were to a class or module, which take far longer to look into.
static CODE_CHANGES: AtomicU64 = AtomicU64::new(0);

#[inline(always)]
pub fn current() -> u64 {
    EPOCH.load(Ordering::Acquire)
}

pub extern "C" fn advance() {
    EPOCH.fetch_add(1, Ordering::Release);
}

fn note_code_change() {
    CODE_CHANGES.fetch_add(1, Ordering::Release);
    advance();
}

/// A fork is such a change too, which spares each call a check of its own.
pub fn init(native: RModule) -> Result<(), Error> {
    ruby::forks::in_each_child(advance);
    native.define_singleton_method(
        "code_changes",
        function!(|| CODE_CHANGES.load(Ordering::Acquire), 0),
    )?;
    native.define_singleton_method("reconsider_code", function!(note_code_change, 0))?;
    native.define_singleton_method("reconsider", function!(|| advance(), 0))
}
