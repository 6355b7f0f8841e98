//! The read-only HTTP port: the dashboard, `/metrics` and `/healthz`, on threads of its own.

mod metrics;
mod queues;
mod request;

use std::io::{self, ErrorKind, Write};
use std::net::{IpAddr, TcpListener};
use std::sync::{Arc, Mutex};
use std::thread;
use std::time::{Duration, Instant};

use socket2::Socket;

use self::queues::Board;
use self::request::{Refusal, Request};
use crate::acl::User;
use crate::control::{Control, View, lock};
use crate::heap;
use crate::tls::Stream;

/// The pause after a failed accept, as when descriptors have run out.
const ACCEPT_PAUSE: Duration = Duration::from_millis(100);

const PAGE: &str = concat!(
    include_str!("page.html"),
    "<script type=\"module\">\n",
    include_str!("page.js"),
    "</script>\n"
);

const COMMON_HEADERS: &str = "Connection: close\r\n\
    Cache-Control: no-store\r\n\
    X-Content-Type-Options: nosniff\r\n\
    Content-Security-Policy: default-src 'none'; connect-src 'self'; img-src data:; \
    script-src 'unsafe-inline'; style-src 'unsafe-inline'; frame-ancestors 'none'\r\n";

const TEXT: &str = "Content-Type: text/plain; charset=utf-8\r\n";
const HTML: &str = "Content-Type: text/html; charset=utf-8\r\n";
const METRICS: &str = "Content-Type: text/plain; version=0.0.4; charset=utf-8\r\n";

struct Response {
    status: &'static str,
    headers: String,
    body: String,
}

impl Response {
    fn ok(content_type: &str, body: impl Into<String>) -> Self {
        Self { status: "200 OK", headers: content_type.into(), body: body.into() }
    }

    fn refusal(status: &'static str, reason: &str) -> Self {
        Self { status, headers: TEXT.into(), body: format!("{reason}\n") }
    }

    fn with(self, header: &str) -> Self {
        Self { headers: self.headers + header + "\r\n", ..self }
    }

    fn send(&self, stream: &mut Stream, with_body: bool, patience: Duration) -> io::Result<()> {
        let Self { status, headers, body } = self;
        let (len, body) = (body.len(), if with_body { &body[..] } else { "" });
        let whole = format!(
            "HTTP/1.1 {status}\r\n{COMMON_HEADERS}{headers}Content-Length: {len}\r\n\r\n{body}"
        );
        stream.set_deadline(Instant::now() + patience);
        stream.write_all(whole.as_bytes())
    }
}

struct Site {
    control: Arc<Control>,
    board: Mutex<Board>,
}

/// Serves `listeners` until the process ends. `close` takes each socket that has been answered.
pub fn start(
    listeners: Vec<Socket>,
    control: Arc<Control>,
    close: impl Fn(Stream) + Clone + Send + 'static,
) -> io::Result<()> {
    let site = Arc::new(Site { control, board: Mutex::default() });
    for listener in listeners.into_iter().map(TcpListener::from).map(Arc::new) {
        listener.set_nonblocking(false)?;
        for _ in 0..site.control.config().http_max_connections {
            let (site, listener, close) = (site.clone(), listener.clone(), close.clone());
            thread::Builder::new()
                .name("http".into())
                .spawn(move || site.serve(&listener, close))?;
        }
    }
    Ok(())
}

impl Site {
    fn serve(&self, listener: &TcpListener, close: impl Fn(Stream)) {
        loop {
            let Ok((socket, peer)) = listener.accept() else {
                thread::sleep(ACCEPT_PAUSE);
                continue;
            };
            match self.take(socket.into(), peer.ip()) {
                Ok(stream) => close(stream),
                Err(error) => tracing::debug!(%peer, %error, "dropped an HTTP connection"),
            }
            heap::report();
        }
    }

    fn take(&self, socket: Socket, peer: IpAddr) -> io::Result<Stream> {
        let config = self.control.config();
        let session = config.tls_http.then(|| config.accept_tls()).transpose()?;
        let mut stream = Stream::new(socket, session);
        stream.set_deadline(Instant::now() + Duration::from_secs(config.http_timeout_s));
        stream.shake_hands()?;
        self.converse(&mut stream, peer)?;
        stream.set_nonblocking().map(|()| stream)
    }

    fn converse(&self, stream: &mut Stream, peer: IpAddr) -> io::Result<()> {
        let config = self.control.config();
        let patience = Duration::from_secs(config.http_timeout_s);
        match Request::read(stream, config.http_max_request_len) {
            Ok(request) => {
                self.answer(&request, peer).send(stream, request.method != "HEAD", patience)
            }
            Err(error) if error.kind() == ErrorKind::InvalidData => {
                let reason = "malformed, or larger than http-max-request-len";
                Response::refusal("400 Bad Request", reason).send(stream, true, patience)
            }
            Err(error) => Err(error),
        }
    }

    fn answer(&self, request: &Request, peer: IpAddr) -> Response {
        match (request.admit(peer, &self.control.config()), &*request.method, &*request.path) {
            (Err(Refusal::NeedsPassword), ..) => {
                Response::refusal("401 Unauthorized", "give the server's password")
                    .with("WWW-Authenticate: Basic realm=\"shuntd\", charset=\"UTF-8\"")
            }
            (Err(Refusal::Protected), ..) => Response::refusal(
                "403 Forbidden",
                "protected mode: use localhost, or set --requirepass or --protected-mode no",
            ),
            (_, "GET" | "HEAD", "/") => Response::ok(HTML, PAGE),
            (Ok(user), "GET" | "HEAD", "/metrics") => self.metrics(&user),
            (_, "GET" | "HEAD", "/healthz") => self.health(),
            (_, "GET" | "HEAD", _) => {
                Response::refusal("404 Not Found", "try /, /metrics or /healthz")
            }
            _ => Response::refusal("405 Method Not Allowed", "read-only").with("Allow: GET, HEAD"),
        }
    }

    fn metrics(&self, user: &User) -> Response {
        let mut board = lock(&self.board);
        board.refresh(&self.control);
        Response::ok(METRICS, metrics::render(&self.control, &board, user))
    }

    fn health(&self) -> Response {
        let control = &self.control;
        let (view, config) = (control.group.view(), control.config());
        let is_voter =
            |view: &View| view.voters().any(|it| Some(&it.address) == config.announce.as_ref());
        let obstacle = view.as_ref().filter(|view| !view.is_open).map(|view| &*view.obstacle);
        let troubles = [
            (obstacle.is_some(), obstacle.unwrap_or_default()),
            (view.as_ref().is_some_and(|view| !is_voter(view)), "not a voting member"),
            (control.loading.is_on(), "loading"),
            (control.stopping.is_on(), "stopping"),
            (control.logs.is_failing() || control.logs.is_stuck(), "the log cannot be written"),
            (control.busy.is_on(), "busy with a script"),
        ];
        match troubles.iter().find(|(is_present, _)| *is_present) {
            Some((_, trouble)) => Response::refusal("503 Service Unavailable", trouble),
            None => Response::ok(TEXT, "ok\n"),
        }
    }
}
