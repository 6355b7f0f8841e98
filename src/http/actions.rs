//! What `http-actions` adds: reading a queue's jobs, and pausing, resuming, redriving and purging.

use std::net::IpAddr;

use serde_json::{Value, json};

use super::console::{Console, Failure};
use super::request::Request;
use super::{JSON, Response, Site, text};
use crate::acl::User;

/// Each is a path under `/actions/`, and a command after `QUEUE.`.
pub const ACTIONS: [&str; 4] = ["pause", "resume", "redrive", "purge"];

const JOBS_PER_PAGE: u32 = 50;

type Answer<T = Value> = Result<T, Response>;

impl From<Failure> for Response {
    fn from(failure: Failure) -> Self {
        match failure {
            Failure::Refused(reply) => match reply.split(' ').next().unwrap_or_default() {
                "NOPERM" | "NOAUTH" | "WRONGPASS" => Self::refusal("403 Forbidden", &reply),
                "ERR" | "WRONGTYPE" => Self::refusal("409 Conflict", &reply),
                _ => Self::refusal("503 Service Unavailable", &reply),
            },
            Failure::Lost(error) => {
                let reason = format!("the command got no reply, and may have run or not: {error}");
                Self::refusal("502 Bad Gateway", &reason)
            }
        }
    }
}

impl Site {
    /// A page of jobs, as QUEUE.JOBS gives it. The state `sorted` reads a framework's sorted set.
    pub(super) fn jobs(&self, request: &Request, user: &User) -> Response {
        self.with_console(request, user, |console, keys| {
            let state = request.parameter("state").unwrap_or_default();
            let cursor = request.parameter("cursor").unwrap_or("0".into());
            if state != "sorted" {
                let count = JOBS_PER_PAGE.to_string();
                let (state, cursor, count) =
                    (state.as_bytes(), cursor.as_bytes(), count.as_bytes());
                return Ok(console.call(&[
                    b"QUEUE.JOBS",
                    &keys[0],
                    state,
                    cursor,
                    b"COUNT",
                    count,
                ])?);
            }
            let first = u64::from(cursor.parse::<u32>().map_err(|_| bad("bad cursor"))?);
            let next = first + u64::from(JOBS_PER_PAGE);
            let [from, to] = [first, next - 1].map(|rank| rank.to_string().into_bytes());
            let members = console.call(&[b"ZRANGE", &keys[0], &from, &to])?;
            let jobs = members.as_array().into_iter().flatten().map(|it| json!(["element", it]));
            let jobs = Vec::from_iter(jobs);
            let next = if jobs.len() == JOBS_PER_PAGE as usize { next } else { 0 };
            Ok(json!([next.to_string(), jobs]))
        })
    }

    /// Runs one of [`ACTIONS`] on each list that is named, and gives the replies.
    pub(super) fn act(
        &self,
        action: &str,
        request: &Request,
        user: &User,
        peer: IpAddr,
    ) -> Response {
        self.with_console(request, user, |console, keys| {
            let command = format!("QUEUE.{}", action.to_uppercase());
            let (user, db) =
                (text::name(&user.name), request.parameter("db").unwrap_or("0".into()));
            let mut run = |key: &Vec<u8>| {
                let reply = console.call(&[command.as_bytes(), key])?;
                let queue = text::name(key);
                tracing::info!(%db, %peer, %reply, %user, "the dashboard ran {command} {queue}");
                Ok(reply)
            };
            keys.iter().map(&mut run).collect()
        })
    }

    /// Does the `work` as the request's user, in its database, on its one or more keys.
    fn with_console(
        &self,
        request: &Request,
        user: &User,
        work: impl FnOnce(&mut Console, &[Vec<u8>]) -> Answer,
    ) -> Response {
        let attempt = || -> Answer {
            self.check_origin(request, user)
                .map_err(|it| Response::refusal("403 Forbidden", it))?;
            let keys: Option<Vec<_>> =
                request.parameters("queue").map(|it| text::key(&it?)).collect();
            let keys = keys.filter(|keys| !keys.is_empty()).ok_or(bad("name a queue"))?;
            let db = request.parameters("db").next().unwrap_or(Some("0".into()));
            let db = db.ok_or(bad("bad db"))?;
            let mut console = Console::open(&self.admit).map_err(Failure::Lost)?;
            if let Some((_, password)) = request.credentials() {
                console.call(&[b"AUTH", &user.name, &password])?;
            }
            if db != "0" {
                console.call(&[b"SELECT", db.as_bytes()])?;
            }
            work(&mut console, &keys)
        };
        attempt().map_or_else(|refusal| refusal, |reply| Response::ok(JSON, reply.to_string()))
    }

    fn check_origin(&self, request: &Request, user: &User) -> Result<(), &'static str> {
        if !self.control.config().http_actions {
            Err("jobs and actions are off; start the server with --http-actions yes")
        } else if !request.is_from_own_page() {
            Err(
                "only the dashboard may ask this: it needs the header X-Shuntd, and no other origin",
            )
        } else if user.needs_no_password && !request.names_no_other_site() {
            // A browser keeps a password for the name that it was given under, and so has none
            // for a site that points its own name here. Without one, only the name tells.
            Err("without a password, jobs and actions need localhost or an IP address in the URL")
        } else {
            Ok(())
        }
    }
}

fn bad(reason: &str) -> Response {
    Response::refusal("400 Bad Request", reason)
}
