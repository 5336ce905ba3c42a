//! How far a table's copies of a remote's entries can be trusted. One listener writes this on a
//! tracking state of three words, and every read of a copy looks at it. All times are uptimes.

use std::sync::atomic::{AtomicU64, Ordering::SeqCst};

pub const TRACKING_WORDS: usize = 3;
/// Of the digest that tells which servers the listener hears.
pub const SERVERS_BITS: u32 = 24;
const NANOSECONDS: f64 = 1e9;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum ListenerState {
    /// Nobody has the post, and nothing is served.
    Idle,
    /// Invalidations may have been missed, and nothing is served.
    Connecting,
    Listening,
    /// No invalidations will come, so a copy is only as good as it is young.
    Untracked,
}

/// A state and a time. No two are alike, so the last one written also shows who has the post.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Heartbeat(u64);

impl Heartbeat {
    /// While listening, every change before `at` has been applied. Otherwise `at` is a sign of life.
    pub fn new(listener_state: ListenerState, at: f64) -> Self {
        Self(((at * NANOSECONDS) as u64) << 2 | listener_state as u64)
    }

    #[inline(always)]
    pub fn listener_state(self) -> ListenerState {
        use ListenerState::*;
        [Idle, Connecting, Listening, Untracked][self.0 as usize & 3]
    }

    #[inline(always)]
    pub fn at(self) -> f64 {
        (self.0 >> 2) as f64 / NANOSECONDS
    }

    /// Whether it is a listener's, and no older than `max_staleness`.
    pub fn is_listening(self, now: f64, max_staleness: f64) -> bool {
        self.listener_state() == ListenerState::Listening && now - self.at() < max_staleness
    }
}

/// One look at the tracking state.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct TrackingSnapshot {
    pub heartbeat: Heartbeat,
    /// When the present term began. A copy that was asked for earlier is void.
    pub since: f64,
}

/// Who has the post, and what they hear.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Holder {
    pub member: u64,
    pub servers: u64,
}

#[derive(Clone, Copy)]
pub struct TrackingState<'a>(pub &'a [AtomicU64; TRACKING_WORDS]);

impl TrackingState<'_> {
    const HEARTBEAT: usize = 0;
    const SINCE: usize = 1;
    const HOLDER: usize = 2;

    #[inline(always)]
    pub fn snapshot(self) -> TrackingSnapshot {
        let heartbeat = Heartbeat(self.0[Self::HEARTBEAT].load(SeqCst));
        TrackingSnapshot { heartbeat, since: self.0[Self::SINCE].load(SeqCst) as f64 / NANOSECONDS }
    }

    pub fn holder(self) -> Holder {
        let word = self.0[Self::HOLDER].load(SeqCst);
        Holder { member: word >> SERVERS_BITS, servers: word % (1 << SERVERS_BITS) }
    }

    /// False if `old` is not the last heartbeat, in which case another has the post. A new state begins a
    /// new term. A holder that is stopped at any step, and goes on much later, can only lower trust.
    pub fn replace(
        self,
        old: Heartbeat,
        new: Heartbeat,
        holder: Holder,
        now: impl Fn() -> f64,
    ) -> bool {
        if self.snapshot().heartbeat != old {
            return false;
        }
        self.0[Self::HOLDER].store(holder.member << SERVERS_BITS | holder.servers, SeqCst);
        if new.listener_state() != old.listener_state() {
            self.void(now());
        }
        self.0[Self::HEARTBEAT].compare_exchange(old.0, new.0, SeqCst, SeqCst).is_ok()
    }

    /// Ends every copy, and every fill that is under way.
    pub fn void(self, now: f64) {
        self.0[Self::SINCE].fetch_max((now * NANOSECONDS) as u64, SeqCst);
    }
}
