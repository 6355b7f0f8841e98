//! The server's figures in Prometheus's text format.

use std::fmt::{Display, Write};

use super::board::Board;
use super::fold::{Queue, STATES};
use super::text;
use crate::acl::User;
use crate::command::{commands, may_run};
use crate::config::Address;
use crate::control::{
    CommandTotals, Control, Figures, MemberView, QueueId, Role, ShardStats, Usage, View,
};

/// A metric's name, its help and how to read it from a `T`.
type Column<T, V = u64> = (&'static str, &'static str, fn(&T) -> V);

const LIST_COLUMNS: [Column<Figures>; 8] = [
    ("queue_ready", "Elements in the list.", |queue| queue.ready),
    ("queue_waiters", "Clients parked on the list.", |queue| queue.waiters),
    ("queue_leased", "Jobs that workers have on lease.", |queue| queue.leased),
    ("queue_delayed", "Jobs that are not due yet.", |queue| queue.delayed),
    ("queue_redelivered_total", "Jobs that came back to the queue.", |queue| queue.redelivered),
    ("queue_dead_total", "Jobs sent to the dead-letter list.", |queue| queue.dead),
    ("queue_added_total", "Elements added, sampled under load.", |queue| queue.added),
    ("queue_removed_total", "Elements taken, sampled under load.", |queue| queue.removed),
];

const SHARD_COLUMNS: [Column<ShardStats, f64>; 3] = [
    ("shard_commands_total", "Commands run by the shard.", |shard| shard.commands.get() as f64),
    ("shard_cpu_seconds_total", "The shard's processor time.", |it| it.cpu.spent().as_secs_f64()),
    ("shard_keys", "Keys on the shard.", |shard| shard.keys.get() as f64),
];

const COMMAND_COLUMNS: [Column<CommandTotals, f64>; 3] = [
    ("command_calls_total", "Calls of the command.", |totals| totals.calls as f64),
    ("command_seconds_total", "Time spent in the command.", |totals| totals.spent_ns as f64 / 1e9),
    ("command_errors_total", "Calls refused or failed.", |it| (it.rejected + it.failed) as f64),
];

const MEMBER_COLUMNS: [Column<MemberView>; 2] = [
    ("group_member_up", "1 if the member is heard from.", |member| member.is_reachable.into()),
    ("group_member_lag_entries", "Committed entries that the member lacks.", |member| member.lag),
];

#[derive(Default)]
struct Exposition(String);

impl Exposition {
    /// A name that ends in `_total` is a counter's.
    fn family<V: Display>(
        &mut self,
        name: &str,
        help: &str,
        samples: impl IntoIterator<Item = (impl Display, V)>,
    ) {
        let kind = if name.ends_with("_total") { "counter" } else { "gauge" };
        self.0 += &format!("# HELP shuntd_{name} {help}\n# TYPE shuntd_{name} {kind}\n");
        for (labels, value) in samples {
            writeln!(self.0, "shuntd_{name}{labels} {value}").expect("a string takes any text");
        }
    }

    fn single(&mut self, name: &str, help: &str, value: impl Display) {
        self.family(name, help, [("", value)]);
    }

    fn table<T, V: Display>(&mut self, columns: &[Column<T, V>], rows: &[(String, &T)]) {
        for (name, help, read) in columns {
            self.family(name, help, rows.iter().map(|(labels, row)| (labels, read(row))));
        }
    }
}

/// Gives the user what INFO and QUEUE.STATS would.
pub fn render(control: &Control, board: &Board, user: &User) -> String {
    let (mut out, sees_server) = (Exposition::default(), may_run(user, &[b"INFO"]));
    if sees_server {
        server(&mut out, control);
        log(&mut out, control);
        work(&mut out, control);
    }
    let may_see = |key: &[u8]| may_run(user, &[b"QUEUE.STATS", key]);
    // With no more lists than this, each has its series, however many are folded under one queue.
    let most = control.config().http_max_queues;
    let selection = board.select(most, most, |_| true, may_see);
    queues(&mut out, &Vec::from_iter(selection.queues.iter().map(|(queue, _)| *queue)));
    let lists = board.lists(&selection).into_iter().map(|(id, it)| (queue_labels(id, ""), it));
    out.table(&LIST_COLUMNS, &Vec::from_iter(lists));
    let left_out = selection.left_out + if sees_server { board.unlisted() } else { 0 };
    out.single("queues_left_out", "Queues that http-max-queues leaves no room for.", left_out);
    out.single(
        "survey_time_seconds",
        "When the queues' figures were taken.",
        board.survey_time_s(),
    );
    out.0
}

fn queues(out: &mut Exposition, queues: &[&Queue]) {
    let jobs = queues.iter().flat_map(|queue| {
        STATES.into_iter().filter_map(|(role, state)| {
            Some((queue_labels(&queue.id, &format!(",state=\"{state}\"")), queue.jobs(role)?))
        })
    });
    out.family("queue_jobs", "Jobs that are ready, active, delayed or dead now.", jobs);
    let labelled = || queues.iter().map(|queue| (queue_labels(&queue.id, ""), queue));
    let ages = labelled().filter_map(|(labels, it)| Some((labels, it.oldest_ms()? as f64 / 1e3)));
    out.family("queue_oldest_seconds", "Age of the oldest ready job; 0 if there is none.", ages);
    let pauses = labelled().map(|(labels, it)| (labels, u8::from(it.figures.is_paused)));
    out.family("queue_paused", "1 while the queue is paused.", pauses);
}

fn work(out: &mut Exposition, control: &Control) {
    control.group.view().inspect(|view| group(out, view, control.config().announce.as_ref()));
    for (total, value) in control.totals() {
        out.single(
            &format!("{}_total", total.name.trim_start_matches("total_")),
            total.help,
            value,
        );
    }

    let shards =
        control.stats.iter().zip(0..).map(|(stats, n)| (format!("{{shard=\"{n}\"}}"), stats));
    let shards = Vec::from_iter(shards);
    out.table(&SHARD_COLUMNS, &shards);
    let in_use = |(n, (labels, _)): (_, &(String, _))| {
        (labels.clone(), u8::from(control.shards_in_use.includes(n)))
    };
    out.family(
        "shard_in_use",
        "1 unless its work is packed on others.",
        shards.iter().enumerate().map(in_use),
    );
    out.single("shards_with_keys", "Shards that have keys now.", control.shards_in_use.keys.get());

    let used = commands().iter().filter_map(|it| Some((it.name, control.command_totals(it.id)?)));
    let used = Vec::from_iter(used);
    let used = used.iter().map(|(name, totals)| (format!("{{command=\"{name}\"}}"), totals));
    out.table(&COMMAND_COLUMNS, &Vec::from_iter(used));
}

fn server(out: &mut Exposition, control: &Control) {
    let (config, usage) = (control.config(), Usage::read());
    let io = control.io_driver.get().unwrap_or(&"none");
    let labels = format!("{{version=\"{}\",io=\"{io}\"}}", env!("CARGO_PKG_VERSION"));
    out.family("build_info", "The version and the socket driver.", [(labels, 1)]);
    out.single("start_time_seconds", "When the server started.", control.started_at_ms / 1000);
    out.single("loading", "1 during recovery.", u8::from(control.loading.is_on()));
    out.single("out_of_memory", "1 while past maxmemory.", u8::from(control.out_of_memory.is_on()));
    out.single("script_busy", "1 while clients get BUSY.", u8::from(control.busy.is_on()));
    out.single("connected_clients", "Open connections.", control.clients.count());
    out.single("blocked_clients", "Parked clients.", control.blocked_clients());
    out.single("memory_used_bytes", "Memory as maxmemory counts it.", control.used_memory_bytes());
    out.single("memory_resident_bytes", "Resident memory.", usage.resident_bytes);
    out.single("memory_max_bytes", "The maxmemory setting.", config.maxmemory);
    out.single("cpu_seconds_total", "Processor time.", (usage.user + usage.system).as_secs_f64());
    let keys = control.databases_in_use().map(|(db, keys, _)| (format!("{{db=\"{db}\"}}"), keys));
    out.family("db_keys", "Keys in the database.", keys);
}

fn log(out: &mut Exposition, control: &Control) {
    let (logs, status) = (&control.logs, control.checkpoints.status().clone());
    let log_bytes = status.older_log_bytes + logs.current_bytes();
    out.single("log_bytes", "Size of the log since the checkpoint.", log_bytes);
    out.single("log_syncs_total", "Times that the log was synced to the disk.", logs.syncs());
    out.single("log_failing", "1 while the log refuses writes.", u8::from(logs.refuses_writes()));
    out.single("checkpoint_bytes", "Size of the checkpoint.", status.base_bytes);
    out.single("checkpoints_total", "Checkpoints completed.", status.successes);
    out.single("checkpoint_failing", "1 if the last one failed.", u8::from(status.has_failed()));
}

fn group(out: &mut Exposition, view: &View, own: Option<&Address>) {
    out.single("group_available", "1 while a leader takes clients.", u8::from(view.is_open));
    out.single("group_leads", "1 on the member that leads.", u8::from(view.open_leader() == own));
    out.single("group_term", "Raft's term, which grows with each election.", view.term);
    out.single("group_committed_entries_total", "Entries of the group's log.", view.committed);
    out.single("group_loads_total", "Times that this member has loaded a checkpoint.", view.loads);
    let members = view.members.iter().map(|it| (format!("{{member=\"{}\"}}", it.address), it));
    out.table(&MEMBER_COLUMNS, &Vec::from_iter(members));
    let roles = view.members.iter().flat_map(|MemberView { address, role, .. }| {
        let labels = move |it: Role| format!("{{member=\"{address}\",role=\"{}\"}}", it.name());
        Role::ALL.map(|it| (labels(it), u8::from(it == *role)))
    });
    out.family("group_member_role", "1 for the role that the member has.", roles);
}

fn queue_labels(QueueId { db, name }: &QueueId, more: &str) -> String {
    format!("{{db=\"{db}\",queue=\"{}\"{more}}}", label(name))
}

fn label(key: &[u8]) -> String {
    text::name(key).replace('\\', "\\\\").replace('"', "\\\"")
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn no_key_can_break_out_of_its_label() {
        assert_eq!(label(b"a\"}\n\\\xff\xc3\xa9"), r#"a\"}\\x0a\\x5c\\xffé"#);
    }
}
