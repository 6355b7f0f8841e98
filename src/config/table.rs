//! The table of settings.

use std::ops::Range;
use std::sync::LazyLock;

use super::address::{Members, OneAddress};
use super::setting::{Access, Setting};
use super::value::{
    Addresses, Choice, Int, Notation, Octal, OptionalPath, Parsed, Password, Path, Percentiles,
    Size, WRONG_COUNT, Word, YES_NO,
};
use super::{AuthClients, Config, FIXED_IN_A_GROUP, Fsync, Io, LogLevel, foreign};
use crate::ids::MAX_DATABASES;
use crate::resp::{Args, OwnedArgs};

impl Setting {
    /// Sets a value for a client. Repeating the value of a fixed setting is no change.
    pub fn change(&self, config: &mut Config, value: &[u8]) -> Parsed<()> {
        match self.access {
            Access::Live if self.name == "requirepass" && !config.members.is_empty() => {
                Err(FIXED_IN_A_GROUP.into())
            }
            Access::Live => {
                foreign::check_promise(self.name, value, config)?;
                self.apply(config, &[value])
            }
            Access::Start if (self.get)(config) == value => Ok(()),
            _ => Err("can't set immutable config".into()),
        }
    }
}

/// Each topic's title and its part of the rows, and the rows.
type Table = (Vec<(&'static str, Range<usize>)>, Vec<Setting>);

static TABLE: LazyLock<Table> = LazyLock::new(|| {
    let topics = [
        ("General", general()),
        ("Network", network()),
        ("TLS", tls()),
        ("Access", access()),
        ("Data", storage()),
        ("Group", group()),
        ("Limits", limits()),
        ("Monitoring", watching()),
    ];
    let (mut parts, mut all) = Table::default();
    for (title, rows) in topics {
        parts.push((title, all.len()..all.len() + rows.len()));
        all.extend(rows);
    }
    all.extend(foreign::settings());
    (parts, all)
});

/// Every setting, ours first.
pub fn settings() -> &'static [Setting] {
    &TABLE.1
}

/// The settings that have an effect, under their titles.
pub fn topics() -> impl Iterator<Item = (&'static str, &'static [Setting])> {
    TABLE.0.iter().map(|(title, part)| (*title, &settings()[part.clone()]))
}

/// The setting with this name or older name, in any letter case.
pub fn find(name: &[u8]) -> Option<&'static Setting> {
    let name = str::from_utf8(name).ok()?.to_ascii_lowercase();
    let name = OLD_WORDS.iter().fold(name, |name, (old, new)| name.replace(old, new));
    settings().iter().find(|setting| setting.name == name)
}

/// Parts of names that Redis and Valkey have changed, and what this table calls them.
const OLD_WORDS: [(&str, &str); 5] = [
    ("lua-time-limit", "busy-reply-threshold"),
    ("ziplist", "listpack"),
    ("slave", "replica"),
    ("primary", "master"),
    ("_", "-"),
];

fn is_list<T, N: Notation<T>>(_: &N, _: fn(&Config) -> &T) -> bool {
    N::IS_LIST
}

fn hint<T, N: Notation<T>>(notation: &N, _: fn(&Config) -> &T) -> String {
    notation.hint()
}

/// Rows for settings that are each one field of `Config`.
macro_rules! fields {
    ($($name:literal, $access:ident, $field:ident, $notation:expr, $help:literal;)*) => {
        vec![$(Setting {
            name: $name,
            access: Access::$access,
            help: $help,
            hint: hint(&$notation, |config| &config.$field),
            is_list: is_list(&$notation, |config| &config.$field),
            get: Box::new(|config| $notation.show(&config.$field)),
            set: Box::new(|config, words| {
                config.$field = $notation.parse(words)?;
                Ok(())
            }),
        }),*]
    };
}

const I32_MAX: i64 = i32::MAX as i64;
const PORT: Int = Int(0, 65535);
const IO: Choice<Io> = Choice(&[("auto", Io::Auto), ("uring", Io::Uring), ("epoll", Io::Epoll)]);
const FSYNC: Choice<Fsync> =
    Choice(&[("everysec", Fsync::EverySec), ("always", Fsync::Always), ("no", Fsync::No)]);
const CHANNELS: Choice<bool> = Choice(&[("resetchannels", false), ("allchannels", true)]);
const LOG_LEVEL: Choice<LogLevel> = Choice(&[
    ("debug", LogLevel::Debug),
    ("verbose", LogLevel::Verbose),
    ("notice", LogLevel::Notice),
    ("warning", LogLevel::Warning),
    ("nothing", LogLevel::Nothing),
]);

fn general() -> Vec<Setting> {
    let mut rows = fields! {
        "shards", Start, shards, Int(0, 1024),
            "Threads that each own a part of the keys; 0 is one for each available core";
        "shard-packing", Live, shard_packing, YES_NO,
            "Keep work on as few shards as the load needs";
        "io", Start, io, IO, "Socket driver; auto falls back to epoll where io_uring is denied";
    };
    // The loader follows it, since only that knows how deep it is.
    let help = "File of settings to read at this point; may have wildcards, and be repeated";
    rows.push(Setting::directive("include", help, "PATH", |_, _| Ok(())));
    rows
}

fn network() -> Vec<Setting> {
    fields! {
        "bind", Start, bind, Addresses,
            "Addresses to listen on; * and ::* are wildcards, and a leading - makes one optional";
        "port", Start, port, PORT, "TCP port; 0 turns TCP off";
        "unixsocket", Start, unixsocket, OptionalPath, "Unix socket to listen on";
        "unixsocketperm", Start, unixsocketperm, Octal,
            "Permissions of the Unix socket in octal; 0 leaves them to the umask";
        "unixsocketgroup", Start, unixsocketgroup, Word("GROUP"), "Group of the Unix socket";
        "tcp-backlog", Start, tcp_backlog, Int(0, I32_MAX), "Connections waiting to be accepted";
        "tcp-keepalive", Live, tcp_keepalive_s, Int(0, I32_MAX),
            "Seconds of silence before TCP probes a client; 0 never does";
        "timeout", Live, timeout_s, Int(0, I32_MAX),
            "Seconds after which an idle client is closed; 0 never does";
    }
}

fn tls() -> Vec<Setting> {
    use AuthClients::{No, Optional, Yes};
    const AUTH: Choice<AuthClients> = Choice(&[("yes", Yes), ("no", No), ("optional", Optional)]);
    fields! {
        "tls-port", Start, tls_port, PORT, "TCP port with TLS; 0 turns it off";
        "tls-cert-file", Start, tls_cert_file, OptionalPath,
            "The server's certificate and its chain; SIGHUP reads all these files again";
        "tls-key-file", Start, tls_key_file, OptionalPath, "Its private key, without a passphrase";
        "tls-ca-cert-file", Start, tls_ca_cert_file, OptionalPath,
            "The CAs that clients and members are checked by";
        "tls-ca-cert-dir", Start, tls_ca_cert_dir, OptionalPath, "Directory of further CAs";
        "tls-auth-clients", Start, tls_auth_clients, AUTH, "Whether clients need a certificate";
        "tls-protocols", Start, tls_protocols, Word("VERSIONS"),
            "TLSv1.2 or TLSv1.3, to allow only that one";
        "tls-handshake-timeout", Start, tls_handshake_timeout_s, Int(1, 3600),
            "Seconds that a client has for its handshake";
        "tls-http", Start, tls_http, YES_NO, "Serve HTTPS on http-port";
        "tls-replication", Start, tls_replication, YES_NO,
            "Use TLS between the members of a group; alike on all members";
        "tls-client-cert-file", Start, tls_client_cert_file, OptionalPath,
            "The certificate for calling other members, if not the server's";
        "tls-client-key-file", Start, tls_client_key_file, OptionalPath, "Its private key";
    }
}

fn access() -> Vec<Setting> {
    let mut rows = fields! {
        "protected-mode", Live, protected_mode, YES_NO,
            "Refuse clients on other machines while there is no password";
        "aclfile", Start, aclfile, OptionalPath, "File of `user` lines, for ACL LOAD and ACL SAVE";
        "acllog-max-len", Live, acllog_max_len, Int(0, i64::MAX), "Entries that ACL LOG keeps";
    };
    rows.push(Setting {
        name: "acl-pubsub-default",
        access: Access::Live,
        help: "The channels that a new user starts with",
        hint: CHANNELS.hint(),
        is_list: false,
        get: Box::new(|config| CHANNELS.show(&config.users.start_with_channels)),
        set: Box::new(|config, words| {
            CHANNELS.parse(words).map(|all| config.users.start_with_channels = all)
        }),
    });
    // The loader collects them, since they may depend on settings that come later.
    let help = "A user's name and rules, as for ACL SETUSER; may be repeated";
    rows.push(Setting::directive("user", help, "RULE", |_, _| Ok(())).listing());
    rows.push(Setting {
        name: "requirepass",
        access: Access::Live,
        help: "Password of the default user, for AUTH and for HTTP",
        hint: Password.hint(),
        is_list: false,
        get: Box::new(|config| config.users.requirepass().into()),
        set: Box::new(|config, words| {
            Password.parse(words).map(|it| config.users.set_requirepass(&it))
        }),
    });
    rows.push(Setting::directive(
        "requirepass-file",
        "File whose first line is the password",
        "PATH",
        |config, words| read_secret(words).map(|secret| config.users.set_requirepass(&secret)),
    ));
    let help = "A command and its new name, or \"\" to turn it off; may be repeated";
    rows.push(Setting::directive("rename-command", help, "NAME", add_rename).listing());
    rows
}

fn add_rename(config: &mut Config, words: Args) -> Parsed<()> {
    let [old, new] = words else {
        return Err(WRONG_COUNT.into());
    };
    let name = |word: &[u8]| {
        let text = str::from_utf8(word).ok().filter(|text| !text.contains('|'));
        text.map(str::to_ascii_lowercase).ok_or("a command's name is text without a |")
    };
    config.renames.push((name(old)?, name(new)?));
    Ok(())
}

fn read_secret(words: Args) -> Parsed<Vec<u8>> {
    let path = Path.parse(words)?;
    let text = super::file::read_text(&path)?;
    let line = text.split(|byte| b"\r\n".contains(byte)).next().filter(|line| !line.is_empty());
    let line = line.ok_or_else(|| format!("the first line of {} is empty", path.display()))?;
    Ok(line.to_vec())
}

fn storage() -> Vec<Setting> {
    let mut rows = fields! {
        "databases", Start, databases, Int(1, MAX_DATABASES as i64),
            "Numbered databases; a start with fewer than the data uses is refused";
        "dir", Start, dir, Path, "Directory of the log and its checkpoints";
        "appendonly", Start, appendonly, YES_NO, "Keep the log; with no, a restart loses all data";
        "appendfsync", Live, appendfsync, FSYNC, "When the log is synced to the disk";
        "auto-aof-rewrite-percentage", Live, auto_aof_rewrite_percentage, Int(0, I32_MAX),
            "Growth of the log that starts a checkpoint; 0 never does";
        "auto-aof-rewrite-min-size", Live, auto_aof_rewrite_min_size, Size(0),
            "Size of the log below which no checkpoint starts by itself";
        "stream-node-max-entries", Live, stream_node_max_entries, Int(0, i64::MAX),
            "Most entries in each batch that XADD and XTRIM remove with ~; 0 is no limit";
        "stream-node-max-bytes", Live, stream_node_max_bytes, Size(0),
            "Most bytes in such a batch, as Redis counts them; 0 is no limit";
    };
    let help = "A queue's name and options, as for QUEUE.SET; may be repeated";
    rows.push(Setting::directive("queue", help, "WORD", add_queue).listing());
    rows
}

fn add_queue(config: &mut Config, words: Args) -> Parsed<()> {
    words.first().ok_or(WRONG_COUNT)?;
    config.queues.push(OwnedArgs::new(words));
    Ok(())
}

fn group() -> Vec<Setting> {
    let mut rows = fields! {
        "members", Start, members, Members, "The servers that form a group, this one among them";
        "announce", Start, announce, OneAddress, "Which of the members this server is";
        "group-secret", Directive, group_secret, Password,
            "Secret that members prove to each other; needed off loopback";
        "failover-timeout", Start, failover_timeout_ms, Int(100, 60_000),
            "Milliseconds without a word from the leader before an election; alike on all members";
        "sentinel-port", Start, sentinel_port, PORT,
            "Port on which a member answers as a Sentinel; 0 turns it off";
        "sentinel-name", Start, sentinel_name, Word("NAME"), "The group's name for Sentinel clients";
    };
    let help = "File whose first line is the group's secret";
    let set =
        |config: &mut Config, words: Args| read_secret(words).map(|it| config.group_secret = it);
    rows.insert(3, Setting::directive("group-secret-file", help, "PATH", set));
    rows
}

fn limits() -> Vec<Setting> {
    let mut rows = fields! {
        "maxclients", Live, maxclients, Int(1, I32_MAX), "Connections; more are refused";
        "maxmemory", Live, maxmemory, Size(0),
            "Memory past which commands that add data get OOM; 0 is no limit";
        "proto-max-bulk-len", Live, proto_max_bulk_len, Size(1 << 20),
            "Size of one argument; more is a protocol error";
        "proto-max-args", Live, proto_max_args, Int(16, I32_MAX),
            "Arguments of one command; more is a protocol error";
        "proto-max-inline-len", Live, proto_max_inline_len, Size(1 << 10),
            "Size of an inline command; more is a protocol error";
        "client-query-buffer-limit", Live, client_query_buffer_limit, Size(1 << 20),
            "Input of one client that has not run yet; more closes the connection";
        "client-output-pause", Live, client_output_pause_bytes, Size(1 << 10),
            "Unread replies at which a client's commands wait until it reads";
        "busy-reply-threshold", Live, busy_reply_threshold_ms, Int(0, i64::MAX),
            "Milliseconds after which a running script makes others get BUSY";
        "script-memory-limit", Live, script_memory_limit, Size(1 << 20),
            "Memory of the Lua interpreter; a script that needs more fails";
        "script-cache-max-entries", Live, script_cache_max_entries, Int(1, 100_000),
            "Scripts from EVAL that stay cached; the one used longest ago makes room";
        "glob-max-len", Live, glob_max_len, Size(1 << 10),
            "Size of a glob pattern; more is an error";
        "glob-max-segment-len", Live, glob_max_segment_len, Int(64, I32_MAX),
            "Characters of a glob from a * to the next or the end; more is an error";
        "glob-max-stars", Live, glob_max_stars, Int(16, I32_MAX),
            "Runs of * in a glob, apart from one at its end; with more it matches nothing";
        "randmember-max-count", Live, randmember_max_count, Int(1, I32_MAX),
            "Members that a negative count asks of HRANDFIELD, SRANDMEMBER or ZRANDMEMBER; \
             more is an error";
    };
    rows.push(Setting {
        name: "client-output-buffer-limit",
        access: Access::Live,
        help: "Class, hard limit, soft limit and seconds; a subscriber or monitor with more \
               unread than the hard pubsub limit is closed, and the rest has no effect",
        hint: "WORD".into(),
        is_list: true,
        get: Box::new(|config| {
            format!("normal 0 0 0 slave 0 0 0 pubsub {} 0 0", config.pubsub_output_limit_bytes)
                .into()
        }),
        set: Box::new(set_output_limits),
    });
    rows
}

fn set_output_limits(config: &mut Config, words: Args) -> Parsed<()> {
    const IS_PUBSUB: Choice<bool> =
        Choice(&[("normal", false), ("replica", false), ("slave", false), ("pubsub", true)]);
    let (classes @ [_, ..], []) = words.as_chunks() else {
        return Err(WRONG_COUNT.into());
    };
    for [class, hard, soft, seconds] in classes {
        let hard_bytes: usize = Size(0).parse(&[hard])?;
        let _: u64 = Size(0).parse(&[soft])?;
        let _: u64 = Int(0, I32_MAX).parse(&[seconds])?;
        if IS_PUBSUB.parse(&[class])? {
            config.pubsub_output_limit_bytes = hard_bytes;
        }
    }
    Ok(())
}

fn watching() -> Vec<Setting> {
    fields! {
        "loglevel", Live, loglevel, LOG_LEVEL, "The least important events that are reported";
        "logfile", Start, logfile, OptionalPath, "File for reports in place of standard output";
        "slowlog-log-slower-than", Live, slowlog_threshold_us, Int(-1, i64::MAX),
            "Microseconds from which a command enters SLOWLOG; -1 turns it off";
        "slowlog-max-len", Live, slowlog_max_len, Int(0, i64::MAX), "Entries that SLOWLOG keeps";
        "latency-tracking", Live, latency_tracking, YES_NO, "Keep histograms for INFO latencystats";
        "latency-tracking-info-percentiles", Live, latency_percentiles, Percentiles,
            "Percentiles that INFO latencystats shows";
        "http-port", Start, http_port, PORT,
            "Port of the dashboard, /metrics and /healthz; 0 turns them off";
        "http-actions", Start, http_actions, YES_NO,
            "Let the dashboard show jobs, and pause, resume, redrive and purge queues";
        "http-max-queues", Live, http_max_queues, Int(0, 10_000),
            "Queues that the dashboard and /metrics show at most";
        "http-max-connections", Start, http_max_connections, Int(1, 1024),
            "HTTP connections served at a time on each address; more wait";
        "http-max-request-len", Live, http_max_request_len, Size(1 << 10),
            "Size of an HTTP request with its headers; more gets status 400";
        "http-timeout", Live, http_timeout_s, Int(1, I32_MAX),
            "Seconds that an HTTP client has to send its request, and to read the response";
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_shown_value_can_be_set_again() {
        for setting in settings().iter().filter(|setting| setting.access != Access::Directive) {
            let mut config = Config::default();
            let exact = (setting.get)(&config);
            for shown in [&exact[..], setting.shown_default().as_bytes()] {
                assert_eq!(setting.apply(&mut config, &[shown]), Ok(()), "{}", setting.name);
                assert_eq!((setting.get)(&config), exact, "{}", setting.name);
            }
        }
    }

    #[test]
    fn every_setting_is_found_by_its_name() {
        for setting in settings() {
            let found = find(setting.name.to_uppercase().as_bytes());
            assert!(found.is_some_and(|found| std::ptr::eq(found, setting)), "{}", setting.name);
        }
        assert_eq!(find(b"lua-time-limit").unwrap().name, "busy-reply-threshold");
    }

    #[test]
    fn no_client_can_set_a_path() {
        for setting in settings().iter().filter(|setting| setting.hint == Path.hint()) {
            assert!(setting.change(&mut Config::default(), b"/tmp/x").is_err(), "{}", setting.name);
        }
    }
}
