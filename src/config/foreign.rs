//! The settings of Redis and Valkey that change nothing here.
//!
//! Most are accepted and remembered. Those whose loss would endanger data or access take only
//! the value that describes what this server does.

use super::value::{Notation, Parsed, Size, WRONG_COUNT, only};
use super::{Access, Config, Setting};
use crate::resp::Args;

/// Tuning that clients read and set, with Redis's defaults.
const TUNING: [(&str, &str); 17] = [
    ("save", ""),
    ("notify-keyspace-events", ""),
    ("hz", "10"),
    ("hash-max-listpack-entries", "512"),
    ("hash-max-listpack-value", "64"),
    ("list-max-listpack-size", "-2"),
    ("list-compress-depth", "0"),
    ("set-max-intset-entries", "512"),
    ("set-max-listpack-entries", "128"),
    ("set-max-listpack-value", "64"),
    ("zset-max-listpack-entries", "128"),
    ("zset-max-listpack-value", "64"),
    ("latency-monitor-threshold", "0"),
    ("lazyfree-lazy-server-del", "no"),
    ("lazyfree-lazy-user-del", "no"),
    ("lazyfree-lazy-user-flush", "no"),
    ("lazyfree-lazy-expire", "no"),
];

/// Settings that CONFIG GET shows as empty until they are set.
const INERT: &str = "
    active-defrag-cycle-max active-defrag-cycle-min
    active-defrag-ignore-bytes active-defrag-max-scan-fields active-defrag-threshold-lower
    active-defrag-threshold-upper active-expire-effort activedefrag activerehashing
    aof-load-truncated aof-rewrite-incremental-fsync aof-timestamp-enabled aof-use-rdb-preamble
    dual-channel-replication-enabled dynamic-hz extended-redis-compatibility hll-sparse-max-bytes
    jemalloc-bg-thread key-load-delay lazyfree-lazy-eviction lfu-decay-time lfu-log-factor
    loading-process-events-interval-bytes masterauth masteruser maxmemory-clients
    maxmemory-eviction-tenacity maxmemory-samples min-replicas-max-lag no-appendfsync-on-rewrite
    propagation-error-behavior rdb-del-sync-files rdb-key-save-delay rdb-save-incremental-fsync
    rdbchecksum rdbcompression repl-backlog-size repl-backlog-ttl repl-disable-tcp-nodelay
    repl-diskless-load repl-diskless-sync repl-diskless-sync-delay repl-diskless-sync-max-replicas
    repl-ping-replica-period repl-timeout replica-announce-ip replica-announce-port
    replica-announced replica-ignore-disk-write-errors replica-ignore-maxmemory replica-lazy-flush
    replica-priority replica-read-only replica-serve-stale-data sanitize-dump-payload
    shutdown-on-sigint shutdown-on-sigterm shutdown-timeout stop-writes-on-bgsave-error
    tracking-table-max-keys
    active-defrag-cycle-us aof-disable-auto-gc availability-zone commandlog-execution-slower-than
    commandlog-large-reply-max-len commandlog-large-request-max-len commandlog-reply-larger-than
    commandlog-request-larger-than commandlog-slow-execution-max-len debug-context
    events-per-io-thread lazyexpire-nested-arbitrary-keys list-max-listpack-entries
    list-max-listpack-value log-format log-timestamp-format lua-replicate-commands
    max-new-connections-per-cycle max-new-tls-connections-per-cycle prefetch-batch-max-size
    rdb-version-check replica-full-sync-buffer-limit watchdog-period";

/// Settings about the process, its files, OpenSSL and clusters, which no client may set.
const FIXED: &str = "
    always-show-logo aof-rewrite-cpulist appenddirname appendfilename bgsave-cpulist
    bind-source-addr bio-cpulist cluster-allow-pubsubshard-when-down cluster-allow-reads-when-down
    cluster-allow-replica-migration cluster-announce-bus-port cluster-announce-hostname
    cluster-announce-ip cluster-announce-port cluster-config-file cluster-migration-barrier
    cluster-node-timeout cluster-port cluster-replica-no-failover cluster-replica-validity-factor
    cluster-require-full-coverage crash-log-enabled crash-memcheck-enabled daemonize dbfilename
    disable-thp enable-debug-command enable-module-command enable-protected-configs
    hide-user-data-from-log ignore-warnings io-threads io-threads-do-reads locale-collate
    oom-score-adj oom-score-adj-values pidfile proc-title-template server-cpulist set-proc-title
    socket-mark-id supervised syslog-enabled syslog-facility syslog-ident tls-ciphers
    tls-ciphersuites tls-client-key-file-pass tls-cluster tls-dh-params-file tls-key-file-pass
    tls-prefer-server-ciphers tls-session-cache-size tls-session-cache-timeout tls-session-caching
    cluster-announce-client-ipv4 cluster-announce-client-ipv6 cluster-announce-human-nodename
    cluster-announce-tls-port cluster-blacklist-ttl cluster-compatibility-sample-ratio
    cluster-link-sendbuf-limit cluster-manual-failover-timeout cluster-ping-interval
    cluster-preferred-endpoint-type cluster-slot-stats-enabled enable-debug-assert gopher-enabled
    rdma-bind rdma-completion-vector rdma-rx-size req-res-logfile use-exit-on-panic";

/// The settings above whose names end so take any text. The others take numbers or `KEYWORDS`.
const TEXT_ENDINGS: &str = "
    -addr -bind -ciphers -ciphersuites -collate -context -cpulist -facility -ident -ip -ipv4
    -ipv6 -pass -template -warnings -zone auth file name user";

const KEYWORDS: &str = "
    absolute auto clients default disabled force hostname ignore ip iso8601 json legacy
    local logfmt milliseconds no nosave now on-empty-db optional panic panic-on-replicas relative
    relaxed save strict swapdb flush-before-load systemd unknown-endpoint upstart yes";

/// Those that take several words.
const LISTS: [&str; 5] =
    ["save", "oom-score-adj-values", "shutdown-on-sigint", "shutdown-on-sigterm", "rdma-bind"];

pub const POLICY: &str = "maxmemory-policy";
pub const NO_EVICTION: &str = "shuntd never evicts; the only policy is noeviction";
const EVICTING_POLICIES: &str =
    "allkeys-lfu allkeys-lru allkeys-random volatile-lfu volatile-lru volatile-random volatile-ttl";

const NO_REPLICATION: &str = "shuntd replicates only within a group; see --members";

/// A name, the only value that is true of this server, and why.
const GUARDED: [(&str, &str, &str); 7] = [
    ("rdma-port", "0", "shuntd has no RDMA"),
    ("replicaof", "", NO_REPLICATION),
    ("min-replicas-to-write", "0", NO_REPLICATION),
    ("import-mode", "no", "shuntd has no import mode; use `shuntd import`"),
    ("client-default-resp", "2", "a client of shuntd chooses RESP3 with HELLO"),
    ("cluster-enabled", "no", "shuntd has no cluster mode"),
    ("loadmodule", "", "shuntd has no modules"),
];

pub fn settings() -> Vec<Setting> {
    let tuning = TUNING.map(|(name, default)| remembered(name, default, Access::Live));
    let inert = INERT.split_whitespace().map(|name| remembered(name, "", Access::Live));
    let fixed = FIXED.split_whitespace().map(|name| remembered(name, "", Access::Start));
    let guarded = GUARDED.map(|(name, truth, reason)| {
        constant(name, truth, move |words| {
            let value = words.join(&b' ').to_ascii_lowercase();
            let is_true = value == truth.as_bytes() || (truth.is_empty() && value == b"no one");
            if is_true { Ok(()) } else { Err(reason.into()) }
        })
    });
    let special =
        [Setting { set: Box::new(set_policy), ..constant(POLICY, "noeviction", |_| Ok(())) }];
    tuning.into_iter().chain(inert).chain(fixed).chain(guarded).chain(special).collect()
}

fn is_among(list: &str, word: &[u8]) -> bool {
    list.split_whitespace().any(|known| word.eq_ignore_ascii_case(known.as_bytes()))
}

/// An evicting policy is remembered, for the loader to refuse unless there is no `maxmemory`.
fn set_policy(config: &mut Config, words: Args) -> Parsed<()> {
    match only(words)? {
        word if word.eq_ignore_ascii_case(b"noeviction") => config.remembered.remove(POLICY),
        word if is_among(EVICTING_POLICIES, word) => config.remembered.insert(POLICY, word.into()),
        _ => return Err(NO_EVICTION.into()),
    };
    Ok(())
}

/// A value has no effect, but a word that is no value is probably a file or a misspelt flag.
fn check_value(name: &str, words: Args) -> Parsed<()> {
    if !LISTS.contains(&name) && words.len() != 1 {
        return Err(WRONG_COUNT.into());
    }
    let is_number = |word: &&[u8]| {
        let digits = word.strip_prefix(b"-").or(word.strip_suffix(b"%")).unwrap_or(word);
        Size(0).parse(&[digits]).is_ok_and(|_: u64| true)
    };
    let (is_valid, expected) = match name {
        _ if words == [b""] || TEXT_ENDINGS.split_whitespace().any(|end| name.ends_with(end)) => {
            return Ok(());
        }
        "save" => {
            (words.len().is_multiple_of(2) && words.iter().all(is_number), "pairs of numbers")
        }
        "notify-keyspace-events" => {
            (words[0].iter().all(|class| b"$AEKdeghlmnstxz".contains(class)), "classes of events")
        }
        _ => (
            words.iter().all(|word| is_number(word) || is_among(KEYWORDS, word)),
            "a number, or one of the words that Redis takes",
        ),
    };
    if is_valid { Ok(()) } else { Err(format!("expected {expected}")) }
}

fn remembered(name: &'static str, default: &'static str, access: Access) -> Setting {
    Setting {
        name,
        access,
        help: "",
        hint: "VALUE".into(),
        is_list: LISTS.contains(&name),
        get: Box::new(move |config| config.remembered.get(name).cloned().unwrap_or(default.into())),
        set: Box::new(move |config, words| {
            check_value(name, words)?;
            config.remembered.insert(name, words.join(&b' '));
            Ok(())
        }),
    }
}

fn constant(
    name: &'static str,
    value: &'static str,
    check: impl Fn(Args) -> Parsed<()> + Send + Sync + 'static,
) -> Setting {
    Setting {
        is_list: ["replicaof", "loadmodule"].contains(&name),
        get: Box::new(move |_| value.into()),
        set: Box::new(move |_, words| check(words)),
        ..remembered(name, value, Access::Live)
    }
}

/// Refuses a client's value when OK would promise something that will not happen.
pub fn check_promise(name: &str, value: &[u8], config: &Config) -> Parsed<()> {
    match name {
        _ if value.is_empty() => Ok(()),
        POLICY if !value.eq_ignore_ascii_case(b"noeviction") => Err(NO_EVICTION.into()),
        "notify-keyspace-events" => Err("shuntd has no keyspace notifications".into()),
        "latency-monitor-threshold" if value != b"0" => Err("shuntd has no latency monitor".into()),
        "save" if !config.appendonly => Err("shuntd has no snapshots, and its log is off".into()),
        _ => Ok(()),
    }
}
