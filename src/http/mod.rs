//! The HTTP port: the dashboard, `/metrics` and `/healthz`, on threads of its own.

mod actions;
mod board;
mod console;
mod fold;
mod health;
mod metrics;
mod request;
mod routes;
mod state;
mod text;

use std::io::{self, ErrorKind, Write};
use std::net::{SocketAddr, TcpListener};
use std::sync::{Arc, Mutex};
use std::thread;
use std::time::{Duration, Instant};

use socket2::Socket;

use self::board::Board;
pub use self::console::Admit;
use self::request::Request;
use crate::control::Control;
use crate::heap;
use crate::tls::Stream;

/// The pause after a failed accept, as when descriptors have run out.
const ACCEPT_PAUSE: Duration = Duration::from_millis(100);

const COMMON_HEADERS: &str = "Connection: close\r\n\
    Cache-Control: no-store\r\n\
    X-Content-Type-Options: nosniff\r\n\
    Content-Security-Policy: default-src 'none'; connect-src 'self'; img-src data:; \
    script-src 'self'; style-src 'self'; frame-ancestors 'none'; \
    require-trusted-types-for 'script'\r\n";

const TEXT: &str = "Content-Type: text/plain; charset=utf-8\r\n";
const JSON: &str = "Content-Type: application/json\r\n";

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
    admit: Admit,
}

/// Serves `listeners` until the process ends. `close` takes each socket that has been answered.
pub fn start(
    listeners: Vec<Socket>,
    control: Arc<Control>,
    admit: Admit,
    close: impl Fn(Stream) + Clone + Send + 'static,
) -> io::Result<()> {
    let site = Arc::new(Site { control, board: Mutex::default(), admit });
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
            match self.take(socket.into(), peer) {
                Ok(stream) => close(stream),
                Err(error) => tracing::debug!(%peer, %error, "dropped an HTTP connection"),
            }
            heap::report();
        }
    }

    fn take(&self, socket: Socket, peer: SocketAddr) -> io::Result<Stream> {
        let config = self.control.config();
        let session = config.tls_http.then(|| config.accept_tls()).transpose()?;
        let mut stream = Stream::new(socket, session);
        stream.set_deadline(Instant::now() + Duration::from_secs(config.http_timeout_s));
        stream.shake_hands()?;
        self.converse(&mut stream, peer)?;
        stream.set_nonblocking().map(|()| stream)
    }

    fn converse(&self, stream: &mut Stream, peer: SocketAddr) -> io::Result<()> {
        let config = self.control.config();
        let patience = Duration::from_secs(config.http_timeout_s);
        match Request::read(stream, config.http_max_request_len) {
            Ok(request) => {
                let local = stream.socket.local_addr()?.as_socket();
                let response = self.answer(&request, peer, local);
                response.send(stream, request.method != "HEAD", patience)
            }
            Err(error) if error.kind() == ErrorKind::InvalidData => {
                let reason = "malformed, or larger than http-max-request-len";
                Response::refusal("400 Bad Request", reason).send(stream, true, patience)
            }
            Err(error) => Err(error),
        }
    }
}
