//! The thread that shakes hands with new TLS clients, so that no shard spends its time on them.

use std::collections::BTreeMap;
use std::io::{self, ErrorKind};
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::thread;
use std::time::{Duration, Instant};

use crossbeam_channel::{Receiver, Sender, unbounded};
use socket2::Socket;

use super::linger::Linger;
use super::listen::remote_of;
use super::watch::Watch;
use crate::control::{Control, Doorbell};
use crate::tls::Stream;

/// Handshakes beyond `maxclients`, so that a client can be told that the server is full.
const SPARE_HANDSHAKES: usize = 8;
const COMPLAIN_EVERY: Duration = Duration::from_secs(10);

/// Takes sockets from any thread.
#[derive(Clone)]
pub struct Handshakes(Arc<Shared>);

struct Shared {
    control: Arc<Control>,
    sender: Sender<Handshake>,
    doorbell: Doorbell,
    under_way: AtomicUsize,
}

struct Handshake {
    stream: Stream,
    deadline: Instant,
    then: Box<dyn FnOnce(Stream) + Send>,
}

struct Shaker {
    shared: Arc<Shared>,
    watch: Watch,
    linger: Linger,
    /// By their tokens, which is the order of their deadlines.
    waiting: BTreeMap<usize, Handshake>,
    complained: Option<Instant>,
}

impl Handshakes {
    /// Starts the thread if there is a `tls-port`.
    pub fn start(control: &Arc<Control>, linger: &Linger) -> io::Result<Option<Self>> {
        if control.config().tls_port == 0 {
            return Ok(None);
        }
        let ((sender, arrivals), doorbell) = (unbounded(), Doorbell::default());
        let watch = Watch::new(&doorbell)?;
        let shared =
            Arc::new(Shared { control: control.clone(), sender, doorbell, under_way: 0.into() });
        let shaker = Shaker {
            shared: shared.clone(),
            watch,
            linger: linger.clone(),
            waiting: BTreeMap::new(),
            complained: None,
        };
        thread::Builder::new().name("handshakes".into()).spawn(move || shaker.run(&arrivals))?;
        Ok(Some(Self(shared)))
    }

    /// Passes the connection to `then` if its handshake succeeds in time, and otherwise closes it.
    pub fn begin(&self, socket: Socket, then: impl FnOnce(Stream) + Send + 'static) {
        let Shared { control, sender, doorbell, under_way } = &*self.0;
        let config = control.config();
        let room = config.maxclients.saturating_sub(control.clients.count()) + SPARE_HANDSHAKES;
        if under_way.load(Relaxed) >= room {
            return tracing::debug!("closed a TLS client, because handshakes fill maxclients");
        }
        if let Ok(session) = config.accept_tls() {
            let stream = Stream::new(socket, Some(session));
            let deadline = Instant::now() + Duration::from_secs(config.tls_handshake_timeout_s);
            under_way.fetch_add(1, Relaxed);
            let handshake = Handshake { stream, deadline, then: Box::new(then) };
            sender.send(handshake).expect("the thread never ends");
            doorbell.ring();
        }
    }
}

impl Shaker {
    fn run(mut self, arrivals: &Receiver<Handshake>) {
        let (shared, mut tokens) = (self.shared.clone(), 0..);
        loop {
            for (handshake, token) in arrivals.try_iter().take(arrivals.len()).zip(&mut tokens) {
                let added = self.watch.add(&handshake.stream.socket, token);
                self.waiting.insert(token, handshake);
                if added.is_err() {
                    self.end(token, added);
                }
            }
            let most = self.end_overdue();
            let events = self.watch.wait(&shared.doorbell, most);
            for token in Vec::from_iter(events.map(|event| event.token().0)) {
                match self.waiting.get_mut(&token).map(|it| it.stream.shake_hands()) {
                    Some(Err(error)) if error.kind() == ErrorKind::WouldBlock => {}
                    Some(outcome) => self.end(token, outcome),
                    None => {}
                }
            }
        }
    }

    /// Gives the time until the next deadline.
    fn end_overdue(&mut self) -> Option<Duration> {
        loop {
            let (&token, oldest) = self.waiting.first_key_value()?;
            match oldest.deadline.checked_duration_since(Instant::now()) {
                None => self.end(token, Err(ErrorKind::TimedOut.into())),
                left => return left,
            }
        }
    }

    fn end(&mut self, token: usize, outcome: io::Result<()>) {
        let Handshake { stream, then, .. } = self.waiting.remove(&token).expect("it is waiting");
        self.watch.remove(&stream.socket);
        self.shared.under_way.fetch_sub(1, Relaxed);
        let Err(error) = outcome else {
            return then(stream);
        };
        let client = remote_of(&stream.socket).map(|it| it.to_string()).unwrap_or_default();
        // A probe that only connects is not worth a warning.
        let is_refusal = error.kind() == ErrorKind::PermissionDenied;
        if is_refusal && self.complained.is_none_or(|last| last.elapsed() >= COMPLAIN_EVERY) {
            self.complained = Some(Instant::now());
            tracing::warn!("refused the client {client}: {error}");
        } else {
            tracing::debug!("no handshake with the client {client}: {error}");
        }
        if is_refusal {
            // A reset could overtake the alert that says why.
            self.linger.close_with(stream.socket.into(), b"");
        }
    }
}
