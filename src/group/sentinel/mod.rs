//! One client of the Sentinel port. Every member answers as a Sentinel of its own group would.

mod replies;

use std::collections::BTreeSet;
use std::sync::Arc;

use self::replies::Facts;
use crate::acl::{DEFAULT_USER, User};
use crate::command::{Arg, Glob, Halt, Outcome, REDIS_VERSION, may_run};
use crate::config::{Address, Config};
use crate::control::{Control, Request};
use crate::resp::{ArgVec, Args, Frame, Limits, Parser, Protocol, Reply};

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
    id: u64,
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
    pub fn new(id: u64) -> Self {
        Self { id, ..Self::default() }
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
            ("auth", [_] | [_, _]) => {
                self.authenticate(&facts, rest)?;
                self.out.ok();
            }
            ("hello", _) => self.hello(&facts, rest)?,
            ("client", [verb, _, ..]) if verb.is("setname") || verb.is("setinfo") => self.out.ok(),
            ("client", [verb]) if verb.is("id") => self.out.int(self.id as i64),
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
            _ => self.fail_over(control, facts)?,
        }
        Ok(())
    }

    /// Anyone may ask where the leader is, but moving it takes the right to GROUP HANDOVER.
    fn fail_over(&mut self, control: &Control, facts: &Facts) -> Outcome {
        let users = &facts.config.users;
        let user = self.user.as_ref().or(users.is_open().then(|| users.default_user()));
        let user = user.ok_or(Halt::fixed("NOAUTH Authentication required."))?;
        if !may_run(user, &[b"group", b"handover"]) {
            let after = " has no permissions to run the 'group|handover' command";
            return Err(Halt::quoting("NOPERM User ", &user.name, after));
        }
        if !facts.view.is_open {
            return Err(Halt::fixed("INPROG Failover already in progress"));
        }
        let checked = facts.view.check(&Request::HandOver);
        checked.map_err(|_| Halt::fixed("NOGOODSLAVE No suitable replica to promote"))?;
        control.group.request(Request::HandOver);
        self.out.ok();
        Ok(())
    }

    fn authenticate(&mut self, facts: &Facts, credentials: Args) -> Outcome {
        let users = &facts.config.users;
        let user = match credentials {
            [_] if users.default_user().needs_no_password => {
                return Err(Halt::fixed(
                    "ERR AUTH <password> called without any password configured for the default \
                     user. Are you sure your configuration is correct?",
                ));
            }
            [password] => users.authenticate(DEFAULT_USER, password),
            [name, password] => users.authenticate(name, password),
            _ => None,
        };
        let wrong = Halt::fixed("WRONGPASS invalid username-password pair or user is disabled.");
        self.user = Some(user.ok_or(wrong)?.clone());
        Ok(())
    }

    fn hello(&mut self, facts: &Facts, args: Args) -> Outcome {
        let (protocol, mut options) = match args {
            [] => (self.out.protocol, args),
            [b"2", options @ ..] => (Protocol::Resp2, options),
            [b"3", options @ ..] => (Protocol::Resp3, options),
            _ => return Err(Halt::fixed("NOPROTO unsupported protocol version")),
        };
        while !options.is_empty() {
            options = match options {
                [word, user, password, rest @ ..] if word.is("auth") => {
                    self.authenticate(facts, &[user, password]).map(|()| rest)?
                }
                [word, _, rest @ ..] if word.is("setname") => rest,
                _ => {
                    return Err(Halt::quoting(
                        "ERR Syntax error in HELLO option '",
                        options[0],
                        "'",
                    ));
                }
            };
        }
        let out = &mut self.out;
        out.protocol = protocol;
        out.map(6);
        ["server", "redis", "version", REDIS_VERSION, "proto"].iter().for_each(|it| out.bulk(it));
        out.int(if out.is_resp3() { 3 } else { 2 });
        out.bulk("id");
        out.int(self.id as i64);
        ["mode", "sentinel", "modules"].iter().for_each(|word| out.bulk(word));
        out.array(0);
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
