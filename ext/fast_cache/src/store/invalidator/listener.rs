//! `Native::Listener`: a thread that reads every server's invalidations, and says on the tracking state
//! how far it has got. Ruby opens the connections and sends the canary. Any failure ends it.

use std::fs::File;
use std::io::{Read, Write};
use std::os::fd::OwnedFd;
use std::os::unix::net::UnixDatagram;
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
use super::site::SyncTime;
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
    /// It can be read when a request has asked for a ping.
    bell: Descriptor,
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
        fast_cache_shared::wake(self.leadership.site.sync(SyncTime::Wanted));
    }

    fn turn(&mut self) -> Result<(), String> {
        let (site, mut wait) = (&self.leadership.site, self.ping_every);
        let wanted = || f64::from_bits(site.sync(SyncTime::Wanted).load(SeqCst));
        let mut bell = self.bell.file().expect("a thread does not outlive a fork");
        for connection in &mut self.connections {
            wait = wait.min(connection.keep_alive(self.ping_every, self.timeout, wanted())?);
        }
        sockets::wait_for_any(
            self.connections.iter().map(TrackingConnection::socket).chain([bell]),
            wait,
        );
        let (mut bytes, mut has_changes) = (0, false);
        _ = bell.read(&mut [0]);
        if self.progress.is_stopped.load(SeqCst) || !site.is_current() {
            return Err("the cache has a new file".into());
        }
        for connection in &mut self.connections {
            bytes += connection.receive(&self.canary, |key| {
                has_changes = true;
                site.invalidate(key);
            })?;
        }
        self.report();
        let is_wanted = self.connections.iter().any(|it| it.synced_at < wanted());
        if has_changes && FEW_BYTES.contains(&bytes) && !is_wanted {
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
            let has_lock = self.heartbeat(|old| {
                Some(Heartbeat::new(ListenerState::Listening, heard_at)).filter(|&new| new != old)
            });
            if has_lock {
                let synced_at =
                    self.connections.iter().map(|it| it.synced_at).fold(uptime(), f64::min);
                self.leadership.site.sync(SyncTime::Reached).store(synced_at.to_bits(), SeqCst);
            }
            self.progress.is_proven.store(true, SeqCst);
        }
    }

    /// Once Ruby has stopped it, the listener lock is Ruby's again.
    fn heartbeat(&self, next: impl FnOnce(Heartbeat) -> Option<Heartbeat>) -> bool {
        let is_stopped = || self.progress.is_stopped.load(SeqCst);
        self.leadership.update(self.servers, |old| next(old).filter(|_| !is_stopped()))
    }
}

/// Passes on requests' calls for a ping, from any process, since no thread can wait on both a word and sockets.
fn ring(bell: Descriptor, leadership: &Leadership, progress: &Progress) {
    const LOOK_EVERY: Duration = Duration::from_millis(250);
    sockets::block_signals();
    let (wanted, mut seen) = (leadership.site.sync(SyncTime::Wanted), 0);
    while progress.failure.get().is_none() && leadership.site.is_current() {
        if std::mem::replace(&mut seen, wanted.load(SeqCst)) != seen {
            _ = bell.file().and_then(|mut bell| bell.write(&[0]));
        }
        fast_cache_shared::await_change(wanted, seen, LOOK_EVERY);
    }
}

fn bell_and_ringer() -> std::io::Result<[Descriptor; 2]> {
    let (one, other) = UnixDatagram::pair()?;
    let own = |end: UnixDatagram| {
        Descriptor::own(|| end.set_nonblocking(true).map(|()| File::from(OwnedFd::from(end))))
    };
    Ok([own(one)?, own(other)?])
}

#[derive(TypedData)]
#[magnus(class = "FastCache::Native::Listener", free_immediately)]
struct Listener(Arc<Progress>);

impl DataTypeFunctions for Listener {}

impl Listener {
    fn start(vm: &Ruby, arguments: RHash) -> Result<Self, Error> {
        named!(arguments => listener_lock: Obj<ListenerLock>, sockets: RArray, lifeline: Value, canary: RString, servers: u64, keeps_order: bool,
            vouched_at: f64, ping_every: f64, timeout: f64);
        let failed = |error: std::io::Error| Error::new(vm.exception_io_error(), error.to_string());
        let progress = Arc::<Progress>::default();
        progress.vouched_at.store(vouched_at.to_bits(), SeqCst);
        let [bell, ringer] = bell_and_ringer().map_err(failed)?;
        let (leadership, shared_progress) = (listener_lock.0.clone(), progress.clone());
        let work = Work {
            bell,
            leadership: listener_lock.0.clone(),
            progress: progress.clone(),
            connections: ruby::elements(sockets)
                .map(|socket| {
                    sockets::duplicate(socket).map(|it| TrackingConnection::new(it, keeps_order))
                })
                .collect::<Result<_, _>>()?,
            _lifeline: sockets::duplicate(lifeline)?,
            canary: ruby::to_bytes(canary)?,
            servers,
            ping_every: Duration::from_secs_f64(ping_every),
            timeout: Duration::from_secs_f64(timeout),
        };
        let thread = || std::thread::Builder::new().name("fast_cache".into());
        thread().spawn(|| work.run()).map_err(failed)?;
        let listener = Self(progress);
        thread().spawn(move || ring(ringer, &leadership, &shared_progress)).map_err(|error| {
            listener.0.is_stopped.store(true, SeqCst);
            failed(error)
        })?;
        Ok(listener)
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
