//! What each path answers, and to whom.

use std::net::SocketAddr;
use std::sync::MutexGuard;
use std::time::UNIX_EPOCH;

use super::actions::ACTIONS;
use super::board::Board;
use super::request::{Refusal, Request};
use super::{JSON, Response, Site, TEXT, health, metrics, state};
use crate::acl::User;
use crate::command::rights::record_denial;
use crate::command::{describe_client, may_run};
use crate::control::{ClientInfo, Denial, Peer, lock};

const HTML: &str = "Content-Type: text/html; charset=utf-8\r\n";
const CSS: &str = "Content-Type: text/css; charset=utf-8\r\n";
const SCRIPT: &str = "Content-Type: text/javascript; charset=utf-8\r\n";
const METRICS: &str = "Content-Type: text/plain; version=0.0.4; charset=utf-8\r\n";

const FILES: [(&str, &str, &str); 7] = [
    ("/", HTML, include_str!("page/index.html")),
    ("/page/style.css", CSS, include_str!("page/style.css")),
    ("/page/main.js", SCRIPT, include_str!("page/main.js")),
    ("/page/server.js", SCRIPT, include_str!("page/server.js")),
    ("/page/queues.js", SCRIPT, include_str!("page/queues.js")),
    ("/page/jobs.js", SCRIPT, include_str!("page/jobs.js")),
    ("/page/draw.js", SCRIPT, include_str!("page/draw.js")),
];

impl Site {
    pub(super) fn answer(
        &self,
        request: &Request,
        peer: SocketAddr,
        local: Option<SocketAddr>,
    ) -> Response {
        let reads = matches!(&*request.method, "GET" | "HEAD");
        let admitted = request.admit(peer.ip(), &self.control.config());
        // A browser first asks without a password, which is no failed login.
        if let (Err(Refusal::NeedsPassword), Some((name, _))) = (&admitted, request.credentials()) {
            self.record_failed_login(name, Peer { remote: Some(peer), local, fd: -1 });
        }
        match admitted {
            user if reads && request.path == "/healthz" => {
                self.health(user.is_ok_and(|user| may_run(&user, &[b"INFO"])))
            }
            Err(Refusal::NeedsPassword) => {
                Response::refusal("401 Unauthorized", "give the server's password")
                    .with("WWW-Authenticate: Basic realm=\"shuntd\", charset=\"UTF-8\"")
            }
            Err(Refusal::Protected) => Response::refusal(
                "403 Forbidden",
                "protected mode: use localhost, or set --requirepass or --protected-mode no",
            ),
            Ok(user) => match request.path.strip_prefix("/actions/") {
                Some(action) if ACTIONS.contains(&action) => match &*request.method {
                    "POST" => self.act(action, request, &user, peer.ip()),
                    _ => {
                        Response::refusal("405 Method Not Allowed", "use POST").with("Allow: POST")
                    }
                },
                _ if reads => self.read(request, &user),
                _ => Response::refusal("405 Method Not Allowed", "read-only")
                    .with("Allow: GET, HEAD"),
            },
        }
    }

    fn record_failed_login(&self, user: Vec<u8>, peer: Peer) {
        let mut info = ClientInfo::default();
        info.peer = peer;
        let client = describe_client(&self.control.config(), info.connected_at_ms, &info);
        let denial = Denial { reason: "auth", context: "toplevel", object: "HTTP".into(), user };
        let unix_ms = UNIX_EPOCH.elapsed().unwrap_or_default().as_millis() as u64;
        record_denial(&self.control, denial, &client, unix_ms);
    }

    fn read(&self, request: &Request, user: &User) -> Response {
        let control = &self.control;
        match &*request.path {
            "/metrics" => Response::ok(METRICS, metrics::render(control, &self.board(), user)),
            "/state" => {
                Response::ok(JSON, state::render(control, &self.board(), request, user).to_string())
            }
            "/jobs" => self.jobs(request, user),
            path => match FILES.iter().find(|file| file.0 == path) {
                Some((_, content_type, text)) => Response::ok(content_type, *text),
                None => Response::refusal("404 Not Found", "try /, /metrics or /healthz"),
            },
        }
    }

    fn board(&self) -> MutexGuard<'_, Board> {
        let mut board = lock(&self.board);
        board.refresh(&self.control);
        board
    }

    fn health(&self, may_know: bool) -> Response {
        match health::troubles(&self.control, may_know).into_iter().find_map(|it| it.reason) {
            Some(reason) => Response::refusal("503 Service Unavailable", &reason),
            None => Response::ok(TEXT, "ok\n"),
        }
    }
}
