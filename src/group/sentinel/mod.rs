//! One client of the Sentinel port. Every member answers as a Sentinel of its own group would.

mod replies;
mod rights;

use std::collections::BTreeSet;
use std::sync::Arc;

use self::replies::Facts;
use crate::acl::User;
use crate::command::login::Credentials;
use crate::command::{Arg, Glob, Halt, Outcome, show_log};
use crate::config::{Address, Config};
use crate::control::{ClientInfo, Control, Peer, Request};
use crate::ids::ClientId;
use crate::resp::{ArgVec, Args, Frame, Limits, Parser, Reply};

/// A Sentinel's commands are all short.
const LIMITS: Limits =
    Limits { args: 64, bulk_bytes: 1024, inline_bytes: 4096, authenticated: true };
const MAX_INPUT_BYTES: usize = 128 * 1024;
/// With this much unsent, no more commands run.
const PAUSE_BYTES: usize = 64 * 1024;
const MAX_SUBSCRIPTIONS: usize = 64;
const SWITCH: &[u8] = b"+switch-master";

const NO_SUCH_MASTER: Halt = Halt::fixed("ERR No such master with that name");

#[derive(Default)]
pub struct Session {
    info: ClientInfo,
    pub out: Reply,
    /// The connection closes once the output is sent.
    pub is_over: bool,
    /// Some clients try only once or twice, so during an election a question about the leader
    /// waits, up to this time.
    pub held_until_ms: Option<u64>,
    input: Vec<u8>,
    parser: Parser,
    /// A group's users do not change while it runs.
    user: Option<Arc<User>>,
    /// Channels, and patterns.
    subscriptions: [BTreeSet<Vec<u8>>; 2],
}

impl Session {
    pub fn new(id: u64, peer: Peer, now_ms: u64) -> Self {
        let mut session = Self::default();
        let info = &mut session.info;
        (info.id, info.peer, info.connected_at_ms) = (ClientId(id), peer, now_ms);
        session
    }

    /// Whether more input should be read.
    pub fn has_room(&self) -> bool {
        self.input.len() < MAX_INPUT_BYTES && !self.is_over
    }

    pub fn handle_input(&mut self, bytes: &[u8]) {
        self.input.extend_from_slice(bytes);
    }

    /// Runs the commands that can run now, and returns whether there were any.
    pub fn advance(&mut self, control: &Control, now_ms: u64) -> bool {
        let (mut input, mut used_bytes) = (std::mem::take(&mut self.input), 0);
        while !self.is_over && self.out.bytes.len() < PAUSE_BYTES {
            let mut args = ArgVec::new();
            let (len, outcome) = match self.parser.parse(&input[used_bytes..], &LIMITS, &mut args) {
                Ok(Frame::Incomplete) => break,
                Ok(Frame::Array(len)) => (len, self.run(control, &args, now_ms)),
                Ok(Frame::Inline(len, words)) => (len, self.run(control, &words.slices(), now_ms)),
                Err(error) => {
                    self.is_over = true;
                    (0, Err(Halt::error(error.message())))
                }
            };
            match outcome {
                Ok(()) => {}
                Err(Halt::Error(text)) => self.out.error(text),
                Err(_) => break,
            }
            (used_bytes, self.held_until_ms) = (used_bytes + len, None);
        }
        input.drain(..used_bytes);
        self.input = input;
        used_bytes > 0
    }

    /// Tells a subscriber of a new leader. One that does not read is closed.
    pub fn announce(&mut self, config: &Config, old: &Address, new: &Address) {
        let name = &config.sentinel_name;
        let text = format!("{name} {} {} {} {}", old.host, old.port, new.host, new.port);
        let [channels, patterns] = &self.subscriptions;
        if channels.contains(SWITCH) {
            self.out.push(3);
            [b"message", SWITCH, text.as_bytes()].iter().for_each(|word| self.out.bulk(word));
        }
        let matches = |it: &&Vec<u8>| Glob::new(it, config).is_ok_and(|glob| glob.matches(SWITCH));
        for pattern in patterns.iter().filter(matches) {
            self.out.push(4);
            let words = [b"pmessage", &pattern[..], SWITCH, text.as_bytes()];
            words.iter().for_each(|word| self.out.bulk(word));
        }
        self.is_over |= self.out.bytes.len() > 4 * PAUSE_BYTES;
    }

    fn run(&mut self, control: &Control, args: Args, now_ms: u64) -> Outcome {
        let Some((name, rest)) = args.split_first() else {
            return Ok(());
        };
        let name = String::from_utf8_lossy(name).to_ascii_lowercase();
        let facts = Facts::of(control);
        let is_subscribed = self.subscription_count() > 0 && !self.out.is_resp3();
        match (name.as_str(), rest) {
            ("ping", [] | [_]) if is_subscribed => {
                self.out.bulks([b"pong", *rest.first().unwrap_or(&&b""[..])])
            }
            ("ping", []) => self.out.status("PONG"),
            ("ping", [text]) => self.out.bulk(text),
            ("subscribe" | "psubscribe", [_, ..]) => self.subscribe(&name, rest)?,
            ("unsubscribe" | "punsubscribe", _) => self.unsubscribe(&name, rest),
            ("quit", _) => {
                self.is_over = true;
                self.out.ok();
            }
            // A web page can make a browser send an HTTP request here, with commands in its body.
            ("post" | "host:", _) => self.is_over = true,
            ("auth", [_, ..]) => {
                let credentials = Credentials::parse(args, &facts.config)?;
                self.authenticate(control, args[0], credentials, now_ms)?;
                self.out.ok();
            }
            ("hello", _) => self.hello(control, args, now_ms)?,
            // On the Redis port a follower's client would get the leader's.
            ("acl", [verb, ..]) if verb.is("log") => {
                self.require(control, ["acl", "log"], now_ms)?;
                show_log(&mut self.out, control, args, control.clocks.at(now_ms).unix_ms)?;
            }
            ("client", [verb, _, ..]) if verb.is("setname") || verb.is("setinfo") => self.out.ok(),
            ("client", [verb]) if verb.is("id") => self.out.int(self.info.id.0 as i64),
            ("role", []) => facts.role(&mut self.out),
            ("info", _) => facts.info(&mut self.out),
            ("sentinel", [verb, rest @ ..]) => {
                self.sentinel(control, &facts, verb, rest, now_ms)?
            }
            ("client", [verb, ..]) => {
                return Err(Halt::quoting("ERR unknown subcommand '", verb, "'. Try CLIENT HELP."));
            }
            ("ping" | "subscribe" | "psubscribe" | "auth" | "client" | "role" | "sentinel", _) => {
                return Err(Halt::arity(&name));
            }
            _ => {
                let quoted: String =
                    rest.iter().map(|it| format!("'{}' ", it.escape_ascii())).collect();
                let after = format!("', with args beginning with: {quoted}");
                return Err(Halt::quoting("ERR unknown command '", args[0], &after));
            }
        }
        Ok(())
    }

    fn sentinel(
        &mut self,
        control: &Control,
        facts: &Facts,
        word: &[u8],
        rest: Args,
        now_ms: u64,
    ) -> Outcome {
        let verb = String::from_utf8_lossy(word).to_ascii_lowercase();
        let names_a_master = match verb.as_str() {
            "masters" | "myid" => false,
            "master"
            | "replicas"
            | "slaves"
            | "sentinels"
            | "get-master-addr-by-name"
            | "ckquorum"
            | "failover" => true,
            _ => {
                return Err(Halt::quoting(
                    "ERR unknown subcommand '",
                    word,
                    "'. Try SENTINEL HELP.",
                ));
            }
        };
        if rest.len() != usize::from(names_a_master) {
            return Err(Halt::arity(&format!("sentinel|{verb}")));
        }
        let is_ours = rest.iter().all(|name| *name == facts.config.sentinel_name.as_bytes());
        if is_ours && verb.contains("master") && !facts.view.is_open {
            let until_ms = now_ms + facts.config.patience_ms();
            if now_ms < *self.held_until_ms.get_or_insert(until_ms) {
                return Err(Halt::Paused);
            }
        }
        let out = &mut self.out;
        match verb.as_str() {
            "get-master-addr-by-name" => match facts.view.open_leader().filter(|_| is_ours) {
                Some(leader) => out.bulks([leader.host.clone(), leader.port.to_string()]),
                None => out.null_array(),
            },
            _ if !is_ours => return Err(NO_SUCH_MASTER),
            "masters" => {
                out.array(1);
                facts.master(out);
            }
            "master" => facts.master(out),
            "replicas" | "slaves" => facts.replicas(out),
            "sentinels" => facts.sentinels(out),
            "myid" => out.bulk(facts.own_run_id()),
            "ckquorum" => out.status(facts.quorum()?),
            _ => self.fail_over(control, facts, now_ms)?,
        }
        Ok(())
    }

    /// Anyone may ask where the leader is, but moving it takes the right to GROUP HANDOVER.
    fn fail_over(&mut self, control: &Control, facts: &Facts, now_ms: u64) -> Outcome {
        self.require(control, ["group", "handover"], now_ms)?;
        if !facts.view.is_open {
            return Err(Halt::fixed("INPROG Failover already in progress"));
        }
        let checked = facts.view.check(&Request::HandOver);
        checked.map_err(|_| Halt::fixed("NOGOODSLAVE No suitable replica to promote"))?;
        control.group.request(Request::HandOver);
        self.out.ok();
        Ok(())
    }

    fn subscribe(&mut self, verb: &str, topics: Args) -> Outcome {
        if self.subscription_count() + topics.len() > MAX_SUBSCRIPTIONS {
            return Err(Halt::fixed("ERR too many subscriptions"));
        }
        for topic in topics {
            self.subscriptions[usize::from(verb.starts_with('p'))].insert(topic.to_vec());
            self.confirm(verb, Some(topic));
        }
        Ok(())
    }

    fn unsubscribe(&mut self, verb: &str, topics: Args) {
        let kind = usize::from(verb.starts_with('p'));
        let topics: Vec<Vec<u8>> = match topics {
            [] => self.subscriptions[kind].iter().cloned().collect(),
            _ => topics.iter().map(|topic| topic.to_vec()).collect(),
        };
        for topic in &topics {
            self.subscriptions[kind].remove(topic);
            self.confirm(verb, Some(topic));
        }
        if topics.is_empty() {
            self.confirm(verb, None);
        }
    }

    fn confirm(&mut self, verb: &str, topic: Option<&[u8]>) {
        self.out.push(3);
        self.out.bulk(verb);
        self.out.bulk_or_null(topic);
        self.out.count(self.subscription_count());
    }

    fn subscription_count(&self) -> usize {
        self.subscriptions.iter().map(BTreeSet::len).sum()
    }
}
