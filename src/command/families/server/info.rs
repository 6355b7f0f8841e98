//! INFO, from the figures that the shards publish. It never stops or waits for another shard.

mod memory;
mod persistence;

use std::collections::BTreeMap;
use std::fmt::{Display, Write};

use self::memory::memory;
use self::persistence::persistence;
use crate::command::{Arg, Ctx, Flags, Outcome, REDIS_VERSION, Spec, commands};
use crate::control::{ClientInfo, ShardStats, Usage};
use crate::resp::Args;

pub fn specs() -> Vec<Spec> {
    vec![
        Spec::new("info", -1, Flags::WHILE_LOADING, info)
            .doc("[section ...]", "Figures on the server; `all` adds those on each command."),
    ]
}

#[derive(Default)]
struct Report(String);

impl Report {
    fn field(&mut self, name: impl Display, value: impl Display) {
        write!(self.0, "{name}:{value}\r\n").expect("a string takes any text");
    }

    /// Counts of things that never happen here, which monitoring tools expect.
    fn zeros(&mut self, names: &str) {
        names.split_whitespace().for_each(|name| self.field(name, 0));
    }

    /// A size in bytes, and again for people.
    fn size(&mut self, name: &str, bytes: u64) {
        self.field(name, bytes);
        let power = bytes.checked_ilog(1024).unwrap_or(0).min(4);
        let scaled = bytes as f64 / 1024f64.powi(power as i32);
        let (unit, digits) = (["B", "K", "M", "G", "T"][power as usize], power.min(1) as usize * 2);
        self.field(format_args!("{name}_human"), format_args!("{scaled:.digits$}{unit}"));
    }
}

type Section = (&'static str, fn(&Ctx, &mut Report));

const SECTIONS: [Section; 14] = [
    ("Server", server),
    ("Clients", clients),
    ("Memory", memory),
    ("Persistence", persistence),
    ("Stats", stats),
    ("Replication", replication),
    ("CPU", cpu),
    ("Shards", shards),
    ("Modules", |_, _| ()),
    ("Commandstats", commandstats),
    ("Errorstats", errorstats),
    ("Latencystats", latencystats),
    ("Cluster", |_, report| report.field("cluster_enabled", 0)),
    ("Keyspace", keyspace),
];

fn info(ctx: &mut Ctx, args: Args) -> Outcome {
    let asked = |name: &str| args[1..].iter().any(|arg| arg.is(name));
    let (all, usual) = (asked("all") || asked("everything"), args.len() == 1 || asked("default"));
    ctx.node.publish(ctx.store);
    let mut report = Report::default();
    for (title, fill) in SECTIONS {
        let is_usual = !["Commandstats", "Latencystats"].contains(&title);
        if all || (usual && is_usual) || asked(title) {
            let gap = if report.0.is_empty() { "" } else { "\r\n" };
            report.0 += &format!("{gap}# {title}\r\n");
            fill(ctx, &mut report);
        }
    }
    ctx.out.verbatim(report.0);
    Ok(())
}

fn server(ctx: &Ctx, report: &mut Report) {
    let (control, config) = (&ctx.node.control, &ctx.node.config);
    let uptime_s = ctx.node.now_ms.saturating_sub(control.started_at_ms) / 1000;
    let run = format!("{} {} {}", control.started_at_ms, std::process::id(), config.port);
    report.field("redis_version", REDIS_VERSION);
    report.field("shuntd_version", env!("CARGO_PKG_VERSION"));
    report.field("redis_mode", "standalone");
    let kernel = std::fs::read_to_string("/proc/sys/kernel/osrelease").unwrap_or_default();
    report.field("os", format_args!("Linux {} {}", kernel.trim(), std::env::consts::ARCH));
    report.field("arch_bits", usize::BITS);
    report.field("multiplexing_api", control.io_driver.get().unwrap_or(&"none"));
    report.field("shards", control.shards);
    report.field("process_id", std::process::id());
    let is_supervised = std::env::var_os("NOTIFY_SOCKET").is_some();
    report.field("process_supervised", if is_supervised { "systemd" } else { "no" });
    report.field("run_id", sha1_smol::Sha1::from(run).digest());
    report.field("tcp_port", if config.port == 0 { config.tls_port } else { config.port });
    report.field("server_time_usec", ctx.store.now_ms * 1000);
    report.field("uptime_in_seconds", uptime_s);
    report.field("uptime_in_days", uptime_s / 86_400);
    report.field("executable", std::env::current_exe().unwrap_or_default().display());
    report.field("config_file", config.file.clone().unwrap_or_default().display());
}

fn clients(ctx: &Ctx, report: &mut Report) {
    let by_id = ctx.node.control.clients.all();
    let most =
        |size: fn(&ClientInfo) -> u64| by_id.iter().map(|info| size(info)).max().unwrap_or(0);
    report.field("connected_clients", by_id.len());
    report.field("maxclients", ctx.node.config.maxclients);
    let count = |is: fn(&ClientInfo) -> bool| by_id.iter().filter(|info| is(info)).count();
    report.field("pubsub_clients", count(|info| info.channels.get() + info.patterns.get() > 0));
    report.field("watching_clients", count(|info| info.watching.is_on()));
    report.zeros("tracking_clients cluster_connections");
    report.field("client_recent_max_input_buffer", most(|info| info.input_bytes.get()));
    report.field("client_recent_max_output_buffer", most(|info| info.output_bytes.get()));
    report.field("blocked_clients", ctx.node.control.blocked_clients());
    let is_timed = |info: &ClientInfo| info.blocked.is_on() && info.has_timeout.is_on();
    report.field("clients_in_timeout_table", count(is_timed));
    let [awaited, by_groups] = ctx.node.control.awaited_keys();
    report.field("total_blocking_keys", awaited);
    report.field("total_blocking_keys_on_nokey", by_groups);
}

fn stats(ctx: &Ctx, report: &mut Report) {
    let control = &ctx.node.control;
    for (total, value) in control.totals() {
        report.field(total.name, value);
    }
    let per_second = |rate: fn(&ShardStats, u64) -> u64| -> u64 {
        control.stats.iter().map(|stats| rate(stats, ctx.node.now_ms)).sum()
    };
    let kb_per_second = |rate| format!("{:.2}", per_second(rate) as f64 / 1024.0);
    report.field(
        "instantaneous_ops_per_sec",
        per_second(|it, now_ms| it.command_rate.per_second(now_ms)),
    );
    report.field(
        "instantaneous_input_kbps",
        kb_per_second(|it, now_ms| it.input_rate.per_second(now_ms)),
    );
    report.field(
        "instantaneous_output_kbps",
        kb_per_second(|it, now_ms| it.output_rate.per_second(now_ms)),
    );
    report.zeros("evicted_keys evicted_clients total_forks latest_fork_usec pubsubshard_channels");
    report.field("pubsub_channels", control.total(|stats| &stats.channels));
    report.field("pubsub_patterns", control.total(|stats| &stats.patterns));
}

fn replication(ctx: &Ctx, report: &mut Report) {
    for (name, value) in super::group::info_fields(ctx) {
        report.field(&name, value);
    }
}

fn cpu(_: &Ctx, report: &mut Report) {
    let usage = Usage::read();
    report.field("used_cpu_sys", format_args!("{:.6}", usage.system.as_secs_f64()));
    report.field("used_cpu_user", format_args!("{:.6}", usage.user.as_secs_f64()));
    report.field("used_cpu_sys_children", "0.000000");
    report.field("used_cpu_user_children", "0.000000");
}

fn shards(ctx: &Ctx, report: &mut Report) {
    let in_use = &ctx.node.control.shards_in_use;
    report.field("shards_in_use", in_use.sockets.get());
    report.field("shards_with_keys", in_use.keys.get());
    for (shard, stats) in ctx.node.control.stats.iter().enumerate() {
        let figures = format!(
            "keys={},commands={},ops_per_sec={},cpu_seconds={:.3},messages={},loans={},in_use={}",
            stats.keys.get(),
            stats.commands.get(),
            stats.command_rate.per_second(ctx.node.now_ms),
            stats.cpu.spent().as_secs_f64(),
            stats.messages.get(),
            stats.loans.get(),
            u8::from(in_use.includes(shard)),
        );
        report.field(format_args!("shard{shard}"), figures);
    }
}

fn commandstats(ctx: &Ctx, report: &mut Report) {
    for command in commands() {
        if let Some(totals) = ctx.node.control.command_totals(command.id) {
            let figures = format!(
                "calls={},usec={},usec_per_call={:.2},rejected_calls={},failed_calls={}",
                totals.calls,
                totals.spent_ns / 1000,
                totals.spent_ns as f64 / 1000.0 / totals.calls.max(1) as f64,
                totals.rejected,
                totals.failed,
            );
            report.field(format_args!("cmdstat_{}", command.name), figures);
        }
    }
}

fn errorstats(ctx: &Ctx, report: &mut Report) {
    let mut errors = BTreeMap::new();
    ctx.node.control.stats.iter().for_each(|stats| stats.meter.add_errors(&mut errors));
    for (code, count) in errors {
        report.field(format_args!("errorstat_{code}"), format_args!("count={count}"));
    }
}

fn latencystats(ctx: &Ctx, report: &mut Report) {
    let config = &ctx.node.config;
    for command in commands().iter().filter(|_| config.latency_tracking) {
        if let Some(latencies_ns) = ctx.node.control.latencies_ns(command.id) {
            let figures = config.latency_percentiles.iter().map(|percentile| {
                let micros = latencies_ns.value_at_percentile(*percentile) as f64 / 1000.0;
                format!("p{percentile}={micros:.3}")
            });
            let figures = figures.collect::<Vec<_>>().join(",");
            report.field(format_args!("latency_percentiles_usec_{}", command.name), figures);
        }
    }
}

fn keyspace(ctx: &Ctx, report: &mut Report) {
    for (db, keys, expiring) in ctx.node.control.databases_in_use() {
        let mean_ms = ctx.node.control.mean_expiry_ms(db, expiring);
        let ttl_ms = mean_ms.map_or(0, |at_ms| at_ms.saturating_sub(ctx.store.now_ms));
        let figures = format!("keys={keys},expires={expiring},avg_ttl={ttl_ms}");
        report.field(format_args!("db{db}"), figures);
    }
}
