//! `Native::ListenerLock`: the right to write a table's tracking state, which one of its users has at a
//! time.

use std::sync::Arc;

use fast_cache_engine::{Heartbeat, Holder, ListenerState, SERVERS_BITS};
use magnus::{
    DataTypeFunctions, Error, Module, RClass, RModule, Ruby, StaticSymbol, TypedData, method,
};
use parking_lot::Mutex;

use super::site::Site;
use crate::ruby::This;
use crate::ruby::clock::uptime;
use crate::store::table::Table;

/// A holder that is not listening may be waiting for a connection, so it is given this many seconds.
const TIMEOUT_WHILE_CONNECTING: f64 = 10.0;

pub struct Leadership {
    pub site: Site,
    /// The last heartbeat written, until the listener lock is lost or given up.
    heartbeat: Mutex<Option<Heartbeat>>,
}

impl Leadership {
    /// Writes the heartbeat that `next` makes of the last one, if any. False if the listener lock has
    /// been lost.
    pub fn update(&self, servers: u64, next: impl FnOnce(Heartbeat) -> Option<Heartbeat>) -> bool {
        let mut heartbeat = self.heartbeat.lock();
        *heartbeat = heartbeat.filter(|_| self.site.is_current()).and_then(|old| {
            let (tracking, holder) =
                (self.site.tracking(), Holder { member: self.site.member(), servers });
            match next(old) {
                Some(new) => tracking.replace(old, new, holder, uptime).then_some(new),
                None => (tracking.snapshot().heartbeat == old).then_some(old),
            }
        });
        heartbeat.is_some()
    }
}

#[derive(TypedData)]
#[magnus(class = "FastCache::Native::ListenerLock", free_immediately)]
pub struct ListenerLock(pub Arc<Leadership>);

impl DataTypeFunctions for ListenerLock {}

impl ListenerLock {
    /// nil if another has it, and has been heard from within `timeout` seconds.
    fn take(table: This<Table>, timeout: f64) -> Option<Self> {
        let site = table.watch.site(table.operations.table())?;
        let old = site.tracking().snapshot().heartbeat;
        let (listener_state, timeout) = match old.listener_state() {
            ListenerState::Idle => (ListenerState::Connecting, f64::NEG_INFINITY),
            ListenerState::Listening => (ListenerState::Connecting, timeout),
            listener_state => (listener_state, TIMEOUT_WHILE_CONNECTING),
        };
        (uptime() - old.at() > timeout || site.is_abandoned()).then_some(())?;
        let listener_lock = Self(Arc::new(Leadership { site, heartbeat: Mutex::new(Some(old)) }));
        listener_lock.enter(Some(listener_state)).then_some(listener_lock)
    }

    /// With no new state it is only a sign of life, which a listener gives for itself.
    fn enter(&self, listener_state: Option<ListenerState>) -> bool {
        self.0.update(0, |old| {
            let listener_state = listener_state
                .or(Some(old.listener_state()).filter(|&old| old != ListenerState::Listening));
            listener_state.map(|listener_state| Heartbeat::new(listener_state, uptime()))
        })
    }

    fn void_copies(this: This<Self>) {
        this.0.0.site.tracking().void(uptime());
    }

    fn resign(this: This<Self>) {
        this.enter(Some(ListenerState::Idle));
        this.0.0.heartbeat.lock().take();
    }
}

/// The state, which is `:late` for a listener that has not been heard from for `max_staleness`.
fn listener_state(vm: &Ruby, table: This<Table>, max_staleness: f64) -> StaticSymbol {
    let heartbeat = table.snapshot().heartbeat;
    vm.sym_new(match heartbeat.listener_state() {
        ListenerState::Idle => "idle",
        ListenerState::Connecting => "connecting",
        ListenerState::Listening if heartbeat.is_listening(uptime(), max_staleness) => "listening",
        ListenerState::Listening => "late",
        ListenerState::Untracked => "untracked",
    })
}

pub fn init(vm: &Ruby, native: RModule, table: RClass) -> Result<(), Error> {
    table.define_method("listener_state", method!(listener_state, 1))?;
    table.define_method("take_listener_lock", method!(ListenerLock::take, 1))?;

    let class = native.define_class("ListenerLock", vm.class_object())?;
    class.const_set("SERVERS_BITS", SERVERS_BITS)?;
    macro_rules! entering {
        ($($name:literal => $listener_state:expr),*) => {$(
            class.define_method($name, method!(|this: This<ListenerLock>| this.enter($listener_state), 0))?;
        )*};
    }
    entering!("keep" => None, "connecting" => Some(ListenerState::Connecting),
        "untracked" => Some(ListenerState::Untracked));
    class.define_method("void_copies", method!(ListenerLock::void_copies, 0))?;
    class.define_method("resign", method!(ListenerLock::resign, 0))
}
