//! What a handler can reach: the keyspace, the reply, its client and its shard.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::sync::atomic::{Ordering, fence};

use crate::acl::User;
use crate::command::families::pubsub::subscriptions::Channels;
use crate::command::families::script::Scripts;
use crate::command::families::server::wait::Copies;
use crate::command::machinery::long_reply::{Continuation, LongReply, Part, part_bytes};
use crate::command::machinery::sampler::Sampler;
use crate::command::{Command, Guard, Retry, Transaction};
use crate::config::Config;
use crate::control::{ClientInfo, Control, ShardStats};
use crate::ids::ShardId;
use crate::resp::{Protocol, Reply};
use crate::store::{Store, Watch};

pub struct Ctx<'a> {
    pub store: &'a mut Store,
    pub out: &'a mut Reply,
    pub caller: &'a mut Caller,
    pub node: &'a mut Node,
    pub guard: Option<&'a mut dyn Guard>,
}

impl Ctx<'_> {
    /// The keyspace, and a reply that can be written while a value is borrowed from it.
    #[inline]
    pub(in crate::command) fn with_long_reply(&mut self) -> (&mut Store, LongReply<'_>) {
        let takes_parts = self.caller.takes_parts();
        let room_bytes = if takes_parts { part_bytes(&self.node.config) } else { usize::MAX };
        let first = Part { out: self.out, room_bytes };
        (self.store, LongReply { first, continuation: &mut self.caller.continuation })
    }
}

/// What CLIENT REPLY has chosen.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Replies {
    #[default]
    On,
    Off,
    /// Off for this many more commands.
    Skip(u8),
}

/// What the shard holds a client back for, and then answers it.
pub enum Awaited {
    /// The end of the checkpoint with this number.
    Checkpoint(u64),
    Copies(Box<Copies>),
}

/// The part of a client's state that commands see.
pub struct Caller {
    pub info: Arc<ClientInfo>,
    pub db: usize,
    pub authenticated: bool,
    /// Its user, unless that has every right.
    pub confined: Option<Arc<User>>,
    /// The version of the settings that `confined` is from.
    pub config_version: u64,
    /// False inside a transaction or script, where a blocking command answers nil at once.
    pub may_block: bool,
    pub in_script: bool,
    pub transaction: Option<Transaction>,
    pub watched: BTreeMap<(usize, Vec<u8>), Watch>,
    pub subscriptions: usize,
    /// Stays set after RESET, when other shards may still have lines on their way.
    pub has_monitored: bool,
    pub replies: Replies,
    /// The connection closes after the replies so far.
    pub quitting: bool,
    pub awaited: Option<Awaited>,
    /// WAITAOF has run, so the replies so far may leave only after a sync.
    pub wants_sync: bool,
    /// The rest of the last reply, which comes before any other command runs.
    pub continuation: Option<Continuation>,
    pub last_command: Option<&'static Command>,
    pub retry: Option<Box<Retry>>,
}

impl Caller {
    pub fn new(info: Arc<ClientInfo>, authenticated: bool) -> Self {
        Self {
            info,
            db: 0,
            authenticated,
            confined: None,
            config_version: u64::MAX,
            may_block: true,
            in_script: false,
            transaction: None,
            watched: BTreeMap::new(),
            subscriptions: 0,
            has_monitored: false,
            replies: Replies::On,
            quitting: false,
            awaited: None,
            wants_sync: false,
            continuation: None,
            last_command: None,
            retry: None,
        }
    }

    /// Takes up every change to its user that has been acknowledged, on whichever shard.
    #[inline]
    pub fn follow_users(&mut self, node: &mut Node) {
        node.refresh_config();
        if self.config_version != node.config_version {
            self.look_up_user(node);
        }
    }

    pub(in crate::command) fn become_user(&mut self, id: u64, node: &mut Node) {
        self.info.user.set(id);
        // A change of users is published before it looks for their clients.
        fence(Ordering::SeqCst);
        node.refresh_config();
        self.look_up_user(node);
    }

    #[cold]
    fn look_up_user(&mut self, node: &Node) {
        self.config_version = node.config_version;
        self.confined = match node.user_of(&self.info) {
            Some(user) => (!user.is_unlimited()).then(|| user.clone()),
            None => {
                self.quitting = true;
                Some(Arc::new(User::new(self.info.user.get(), b"", false)))
            }
        };
    }

    /// Puts back what an operation that is undone has changed here. It began in database `db`.
    pub fn start_over(&mut self, db: usize) {
        (self.db, self.may_block) = (db, true);
        self.transaction.iter_mut().for_each(Transaction::rewind);
    }

    pub(in crate::command) fn discard_transaction(&mut self) {
        self.transaction = None;
        self.watched.clear();
    }

    /// Whether nothing can come between the parts of a reply: no message, and no other reply of
    /// a transaction or a script.
    fn takes_parts(&self) -> bool {
        self.may_block
            && self.replies == Replies::On
            && self.subscriptions == 0
            && !self.has_monitored
    }

    /// Brings what CLIENT LIST shows up to date.
    pub fn update_info(&self, protocol: Protocol, now_ms: u64) {
        let info = &self.info;
        info.active_at_ms.set(now_ms);
        info.watching.set(!self.watched.is_empty());
        info.db.set(self.db as u64);
        info.resp3.set(protocol == Protocol::Resp3);
        info.last_command.set(self.last_command.map_or(0, |last| last.id as u64 + 1));
        info.queued.set(self.transaction.as_ref().map_or(0, |open| open.len() as u64 + 1));
    }
}

/// Something for another client, whose socket may be on any shard.
pub struct Notice {
    pub client: Arc<ClientInfo>,
    pub kind: NoticeKind,
}

pub enum NoticeKind {
    /// The reply to the command that the client is parked in.
    Woken(Vec<u8>),
    /// A message that the client did not ask for by a command.
    Push(bytes::Bytes),
    Killed,
}

/// A shard's services to commands.
pub struct Node {
    pub id: ShardId,
    pub control: Arc<Control>,
    /// A copy of the settings, refreshed each turn.
    pub config: Arc<Config>,
    /// The shard's time, which never steps: for ages, rates and timeouts.
    pub now_ms: u64,
    /// Reads that clock, in nanoseconds.
    pub stopwatch: fn() -> u64,
    /// Its reading after the last call that was timed, as each is that may be slow.
    pub call_ended_ns: u64,
    /// The shard sends these on when the command has ended.
    pub notices: Vec<Notice>,
    /// Empty except on the hub.
    pub channels: Channels,
    pub(in crate::command) scripts: Scripts,
    pub(in crate::command) sampler: Sampler,
    config_version: u64,
}

impl Node {
    pub fn new(id: ShardId, control: Arc<Control>, stopwatch: fn() -> u64) -> Self {
        Self {
            id,
            config_version: control.config_version(),
            config: control.config(),
            control,
            now_ms: 0,
            stopwatch,
            call_ended_ns: 0,
            notices: Vec::new(),
            channels: Channels::default(),
            sampler: Sampler::default(),
            scripts: Scripts::default(),
        }
    }

    #[inline]
    pub fn stats(&self) -> &ShardStats {
        &self.control.stats[self.id.index()]
    }

    #[inline]
    pub fn refresh_config(&mut self) {
        let version = self.control.config_version();
        if std::mem::replace(&mut self.config_version, version) != version {
            self.config = self.control.config();
        }
    }

    /// Whether a client that has not sent AUTH may run commands.
    #[inline]
    pub fn is_open(&self) -> bool {
        self.config.users.is_open()
    }

    /// `None` once that user has been deleted.
    pub(in crate::command) fn user_of(&self, client: &ClientInfo) -> Option<&Arc<User>> {
        self.config.users.with_id(client.user.get())
    }

    pub fn notify(&mut self, client: &Arc<ClientInfo>, kind: NoticeKind) {
        let client = client.clone();
        self.notices.push(Notice { client, kind });
    }
}
