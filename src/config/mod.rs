//! The server's settings. One table drives the flags, the file reader and CONFIG.

mod address;
pub mod command_line;
mod file;
mod foreign;
mod group;
mod help;
mod load;
pub mod reports;
mod setting;
mod table;
mod tls;
mod users;
mod value;

use std::collections::BTreeMap;
use std::net::SocketAddr;
use std::path::PathBuf;

pub use address::{Address, peer_port};
pub use group::{MAX_MEMBERS, MIN_MEMBERS};
pub use help::with_flags;
pub use load::{Loaded, load};
pub use setting::{Access, Setting};
pub use table::{find, settings, topics};
use tls::{AuthClients, Certificates};
pub use users::FIXED_IN_A_GROUP;

use crate::acl::Users;
use crate::resp::OwnedArgs;

/// When the log is synced to the disk.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Fsync {
    Always,
    EverySec,
    No,
}

/// Which driver serves the sockets.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Io {
    Auto,
    Uring,
    Epoll,
}

/// The least important kind of event that is reported, by Redis's names.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum LogLevel {
    Debug,
    Verbose,
    Notice,
    Warning,
    Nothing,
}

#[derive(Clone, Debug)]
pub struct Config {
    /// Zero means one for each core that the process may use.
    pub shards: usize,
    pub shard_packing: bool,
    pub io: Io,
    /// Addresses in Redis's syntax: `*` and `::*` are wildcards, and a leading `-` is optional.
    pub bind: Vec<String>,
    /// Zero turns TCP off.
    pub port: u16,
    pub unixsocket: Option<PathBuf>,
    pub unixsocketperm: u32,
    /// A name or a number. Empty leaves the group alone.
    pub unixsocketgroup: String,
    pub tcp_backlog: usize,
    pub tcp_keepalive_s: u64,
    /// Idle clients are closed after this long. Zero never closes them.
    pub timeout_s: u64,
    /// Zero turns it off.
    pub tls_port: u16,
    pub tls_cert_file: Option<PathBuf>,
    pub tls_key_file: Option<PathBuf>,
    pub tls_ca_cert_file: Option<PathBuf>,
    pub tls_ca_cert_dir: Option<PathBuf>,
    pub tls_auth_clients: AuthClients,
    pub tls_protocols: String,
    pub tls_handshake_timeout_s: u64,
    pub tls_http: bool,
    pub tls_replication: bool,
    pub tls_client_cert_file: Option<PathBuf>,
    pub tls_client_key_file: Option<PathBuf>,
    /// What those files held at the start or the last reload, if any port has TLS.
    pub certificates: Option<Certificates>,
    pub protected_mode: bool,
    pub users: Users,
    pub aclfile: Option<PathBuf>,
    pub acllog_max_len: usize,
    /// Each `rename-command` in lower case: the old name, and the new one or nothing.
    pub renames: Vec<(String, String)>,
    pub databases: usize,
    pub dir: PathBuf,
    pub appendonly: bool,
    pub appendfsync: Fsync,
    pub auto_aof_rewrite_percentage: u64,
    pub auto_aof_rewrite_min_size: u64,
    /// Sorted. Empty for a single server.
    pub members: Vec<Address>,
    pub announce: Option<Address>,
    pub group_secret: Vec<u8>,
    pub failover_timeout_ms: u64,
    /// Zero turns the Sentinel port off.
    pub sentinel_port: u16,
    pub sentinel_name: String,
    pub maxclients: usize,
    /// Zero means no limit.
    pub maxmemory: u64,
    pub proto_max_bulk_len: usize,
    pub proto_max_args: usize,
    pub proto_max_inline_len: usize,
    pub client_query_buffer_limit: usize,
    /// A client with this many reply bytes unread is not executed until it reads some.
    pub client_output_pause_bytes: usize,
    /// A subscriber with this many bytes unread is disconnected. Zero means no limit.
    pub pubsub_output_limit_bytes: usize,
    pub busy_reply_threshold_ms: u64,
    pub script_memory_limit: usize,
    pub script_cache_max_entries: usize,
    pub glob_max_len: usize,
    pub glob_max_segment_len: usize,
    pub glob_max_stars: usize,
    pub randmember_max_count: u64,
    pub stream_node_max_entries: usize,
    pub stream_node_max_bytes: usize,
    /// The arguments of a QUEUE.SET for each `queue` directive, the queue's name first.
    pub queues: Vec<OwnedArgs>,
    pub loglevel: LogLevel,
    /// `None` is standard output.
    pub logfile: Option<PathBuf>,
    /// Negative turns the slow log off.
    pub slowlog_threshold_us: i64,
    pub slowlog_max_len: usize,
    pub latency_tracking: bool,
    pub latency_percentiles: Vec<f64>,
    /// Zero turns HTTP off.
    pub http_port: u16,
    pub http_actions: bool,
    pub http_max_queues: usize,
    pub http_max_connections: usize,
    pub http_max_request_len: usize,
    pub http_timeout_s: u64,
    /// The last file that the settings were read from.
    pub file: Option<PathBuf>,
    /// The values given to settings of Redis that change nothing here.
    pub remembered: BTreeMap<&'static str, Vec<u8>>,
}

impl Config {
    /// Whether protected mode refuses a client from there.
    pub fn turns_away(&self, remote: Option<SocketAddr>) -> bool {
        let is_remote = remote.is_some_and(|remote| !remote.ip().to_canonical().is_loopback());
        is_remote && self.protected_mode && self.users.is_open()
    }
}

impl Default for Config {
    fn default() -> Self {
        Self {
            shards: 0,
            shard_packing: true,
            io: Io::Auto,
            bind: vec!["127.0.0.1".into(), "-::1".into()],
            port: 6379,
            unixsocket: None,
            unixsocketperm: 0,
            unixsocketgroup: String::new(),
            tcp_backlog: 4096,
            tcp_keepalive_s: 300,
            timeout_s: 0,
            tls_port: 0,
            tls_cert_file: None,
            tls_key_file: None,
            tls_ca_cert_file: None,
            tls_ca_cert_dir: None,
            tls_auth_clients: AuthClients::Yes,
            tls_protocols: String::new(),
            tls_handshake_timeout_s: 10,
            tls_http: false,
            tls_replication: false,
            tls_client_cert_file: None,
            tls_client_key_file: None,
            certificates: None,
            protected_mode: true,
            users: Users::default(),
            aclfile: None,
            acllog_max_len: 128,
            renames: Vec::new(),
            databases: 16,
            dir: "./shuntd-data".into(),
            appendonly: true,
            appendfsync: Fsync::EverySec,
            auto_aof_rewrite_percentage: 100,
            auto_aof_rewrite_min_size: 64 << 20,
            members: Vec::new(),
            announce: None,
            group_secret: Vec::new(),
            failover_timeout_ms: 700,
            sentinel_port: 0,
            sentinel_name: "mymaster".into(),
            maxclients: 10_000,
            maxmemory: 0,
            proto_max_bulk_len: 512 << 20,
            proto_max_args: 16 << 20,
            proto_max_inline_len: 64 << 10,
            client_query_buffer_limit: 1 << 30,
            client_output_pause_bytes: 1 << 20,
            pubsub_output_limit_bytes: 32 << 20,
            busy_reply_threshold_ms: 5000,
            script_memory_limit: 1 << 30,
            script_cache_max_entries: 500,
            glob_max_len: 1 << 20,
            glob_max_segment_len: 512,
            glob_max_stars: 1000,
            randmember_max_count: 1 << 20,
            stream_node_max_entries: 100,
            stream_node_max_bytes: 4096,
            queues: Vec::new(),
            loglevel: LogLevel::Notice,
            logfile: None,
            slowlog_threshold_us: 10_000,
            slowlog_max_len: 128,
            latency_tracking: true,
            latency_percentiles: vec![50.0, 99.0, 99.9],
            http_port: 0,
            http_actions: false,
            http_max_queues: 100,
            http_max_connections: 8,
            http_max_request_len: 64 << 10,
            http_timeout_s: 5,
            file: None,
            remembered: BTreeMap::new(),
        }
    }
}
