//! `Native::Listener`: a thread that reads every server's invalidations, and says on the tracking state
//! how far it has got. Ruby opens the connections and sends the canary. Any failure ends it.

use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::SeqCst};
use std::sync::{Arc, OnceLock};
use std::time::Duration;

use fast_cache_engine::{Heartbeat, ListenerState};
use fast_cache_shared::Descriptor;
use magnus::typed_data::Obj;
use magnus::{
    DataTypeFunctions, Error, Module, Object, RArray, RHash, RModule, RString, Ruby, TypedData,
    Value, function, method,
};

use super::connection::TrackingConnection;
use super::listener_lock::{Leadership, ListenerLock};
use crate::ruby::clock::uptime;
use crate::ruby::{self, This, named, sockets};

/// Waking costs more than an invalidation does, so after a few have come the next are left to gather.
const NAP: Duration = Duration::from_micros(500);
const FEW_BYTES: std::ops::Range<usize> = 1..16 << 10;

/// What the thread and Ruby tell each other.
#[derive(Default)]
struct Progress {
    is_tracking: AtomicBool,
    is_proven: AtomicBool,
    is_stopped: AtomicBool,
    /// The bits of the uptime at which the servers were last known to be the masters.
    vouched_at: AtomicU64,
    failure: OnceLock<String>,
}

struct Work {
    leadership: Arc<Leadership>,
    progress: Arc<Progress>,
    connections: Vec<TrackingConnection>,
    /// Ruby waits for it to close.
    _lifeline: Descriptor,
    canary: Box<[u8]>,
    servers: u64,
    ping_every: Duration,
    timeout: Duration,
}

impl Work {
    fn run(mut self) {
        sockets::block_signals();
        let failure = loop {
            if let Err(failure) = self.turn() {
                break failure;
            }
        };
        self.heartbeat(|old| {
            (old.listener_state() == ListenerState::Listening)
                .then(|| Heartbeat::new(ListenerState::Connecting, uptime()))
        });
        _ = self.progress.failure.set(failure);
    }

    fn turn(&mut self) -> Result<(), String> {
        let mut wait = self.ping_every;
        for connection in &mut self.connections {
            wait = wait.min(connection.keep_alive(self.ping_every, self.timeout)?);
        }
        sockets::wait_for_any(self.connections.iter().map(TrackingConnection::socket), wait);
        let (site, mut bytes) = (&self.leadership.site, 0);
        if self.progress.is_stopped.load(SeqCst) || !site.is_current() {
            return Err("the cache has a new file".into());
        }
        for connection in &mut self.connections {
            bytes += connection.receive(&self.canary, |key| site.invalidate(key))?;
        }
        self.report();
        if FEW_BYTES.contains(&bytes) {
            std::thread::sleep(NAP);
        }
        Ok(())
    }

    fn report(&self) {
        let vouched_at = f64::from_bits(self.progress.vouched_at.load(SeqCst));
        let heard_at = self
            .connections
            .iter()
            .map(|connection| connection.heard_at)
            .fold(vouched_at, f64::min);
        self.progress.is_tracking.store(heard_at > 0.0, SeqCst);
        if self.connections.iter().all(|connection| connection.has_heard_canary) {
            self.heartbeat(|old| {
                Some(Heartbeat::new(ListenerState::Listening, heard_at)).filter(|&new| new != old)
            });
            self.progress.is_proven.store(true, SeqCst);
        }
    }

    /// Once Ruby has stopped it, the listener lock is Ruby's again.
    fn heartbeat(&self, next: impl FnOnce(Heartbeat) -> Option<Heartbeat>) {
        let is_stopped = || self.progress.is_stopped.load(SeqCst);
        self.leadership.update(self.servers, |old| next(old).filter(|_| !is_stopped()));
    }
}

#[derive(TypedData)]
#[magnus(class = "FastCache::Native::Listener", free_immediately)]
struct Listener(Arc<Progress>);

impl DataTypeFunctions for Listener {}

impl Listener {
    fn start(vm: &Ruby, arguments: RHash) -> Result<Self, Error> {
        named!(arguments => listener_lock: Obj<ListenerLock>, sockets: RArray, lifeline: Value, canary: RString, servers: u64,
            vouched_at: f64, ping_every: f64, timeout: f64);
        let failed = |error: std::io::Error| Error::new(vm.exception_io_error(), error.to_string());
        let progress = Arc::<Progress>::default();
        progress.vouched_at.store(vouched_at.to_bits(), SeqCst);
        let work = Work {
            leadership: listener_lock.0.clone(),
            progress: progress.clone(),
            connections: ruby::elements(sockets)
                .map(|socket| sockets::duplicate(socket).map(TrackingConnection::new))
                .collect::<Result<_, _>>()?,
            _lifeline: sockets::duplicate(lifeline)?,
            canary: ruby::to_bytes(canary)?,
            servers,
            ping_every: Duration::from_secs_f64(ping_every),
            timeout: Duration::from_secs_f64(timeout),
        };
        std::thread::Builder::new()
            .name("fast_cache".into())
            .spawn(|| work.run())
            .map_err(failed)?;
        Ok(Self(progress))
    }
}

pub fn init(vm: &Ruby, native: RModule) -> Result<(), Error> {
    type Own = This<Listener>;
    let class = native.define_class("Listener", vm.class_object())?;
    class.define_singleton_method("start", function!(Listener::start, 1))?;
    class.define_method("tracking?", method!(|this: Own| this.0.0.is_tracking.load(SeqCst), 0))?;
    class.define_method("proven?", method!(|this: Own| this.0.0.is_proven.load(SeqCst), 0))?;
    class.define_method("failure", method!(|this: Own| this.0.0.failure.get().cloned(), 0))?;
    class.define_method(
        "vouched_at=",
        method!(|this: Own, at: f64| this.0.0.vouched_at.store(at.to_bits(), SeqCst), 1),
    )?;
    class.define_method("stop", method!(|this: Own| this.0.0.is_stopped.store(true, SeqCst), 0))
}
