//! All that the dashboard shows, as the JSON that it polls. Only the page relies on its form.

use serde_json::{Map, Value, json};

use super::board::Board;
use super::fold::{Part, Queue, STATES};
use super::request::Request;
use super::{health, text};
use crate::acl::User;
use crate::command::may_run;
use crate::control::{Control, View};
use crate::store::frameworks::Role;

/// The queues are the one that `queue` names, or those that have the text of `filter` in their
/// name, their framework's or that of one of their keys.
pub fn render(control: &Control, board: &Board, request: &Request, user: &User) -> Value {
    let (config, sees_server) = (control.config(), may_run(user, &[b"INFO"]));
    let filter = request.parameter("filter").unwrap_or_default().to_lowercase();
    let (db, name) = (request.parameter("db"), request.parameter("queue"));
    let may_see = |key: &[u8]| may_run(user, &[b"QUEUE.STATS", key]);
    let wanted = |queue: &Queue| {
        let shown = text::name(&queue.id.name);
        let has_filter = |text: &str| text.to_lowercase().contains(&filter);
        let fits =
            |it: &Part| it.holds_jobs() && has_filter(&text::name(&it.name)) && may_see(&it.name);
        match &name {
            Some(name) => *name == shown && db == Some(queue.id.db.to_string()),
            None => {
                has_filter(&shown)
                    || queue.framework.is_some_and(has_filter)
                    || queue.parts.iter().any(fits)
            }
        }
    };
    let selection = board.select(config.http_max_queues, 0, wanted, may_see);
    let queues = selection.queues.iter().map(|(it, parts)| queue(it, parts, may_see));
    let troubles = health::troubles(control, sees_server).into_iter();
    let view = control.group.view().filter(|_| sees_server);
    json!({
        "version": env!("CARGO_PKG_VERSION"),
        "io": control.io_driver.get(),
        "has_actions": config.http_actions,
        "troubles": Vec::from_iter(troubles.map(|it| [it.title.into(), it.effect])),
        "survey_s": board.survey_time_s(),
        "survey_age_s": board.scanned_at.map(|at| at.elapsed().unwrap_or_default().as_secs()),
        "queues": Vec::from_iter(queues),
        "left_out": selection.left_out,
        "unlisted": if sees_server { board.unlisted() } else { 0 },
        "server": sees_server.then(|| server(control)),
        "group": view.map(|view| group(control, &view)),
    })
}

fn queue(queue: &Queue, parts: &[&Part], may_see: impl Fn(&[u8]) -> bool) -> Value {
    let state = |role| STATES.iter().find(|it| it.0 == role).map(|it| it.1);
    let part = |it: &&Part| {
        json!({
            "name": text::name(&it.name),
            "state": state(it.role),
            "jobs": it.jobs,
            "held": it.held,
            "oldest_ms": it.oldest_ms,
        })
    };
    let jobs = STATES.map(|(role, name)| (name.into(), json!(queue.jobs(role))));
    let limits = queue.limits.iter().map(|&(name, value)| (name.into(), json!(value)));
    let (figures, has_flow) = (&queue.figures, queue.jobs(Role::Ready).is_some());
    json!({
        "db": queue.id.db,
        "name": text::name(&queue.id.name),
        "framework": queue.framework,
        "is_paused": figures.is_paused,
        "jobs": Map::from_iter(jobs),
        "oldest_ms": queue.oldest_ms(),
        "waiters": has_flow.then_some(figures.waiters),
        "added": has_flow.then_some(figures.added),
        "removed": has_flow.then_some(figures.removed),
        "limits": Map::from_iter(limits),
        "dead_letter": queue.dead_letter.as_deref().filter(|it| may_see(it)).map(text::name),
        "lists": Vec::from_iter(queue.lists().iter().map(|list| text::name(list))),
        "parts": Vec::from_iter(parts.iter().map(part)),
        "more_parts": queue.parts.iter().filter(|it| it.holds_jobs()).count() - parts.len(),
    })
}

fn server(control: &Control) -> Value {
    let shards = control.stats.iter().enumerate().map(|(n, stats)| {
        json!({
            "is_in_use": control.shards_in_use.includes(n),
            "commands": stats.commands.get(),
            "cpu_s": stats.cpu.spent().as_secs_f64(),
            "keys": stats.keys.get(),
        })
    });
    json!({
        "commands": control.total(|stats| &stats.commands),
        "clients": control.clients.count(),
        "waiters": control.blocked_clients(),
        "memory_bytes": control.used_memory_bytes(),
        "max_memory_bytes": control.config().maxmemory,
        "shards": Vec::from_iter(shards),
    })
}

fn group(control: &Control, view: &View) -> Value {
    let members = view.members.iter().map(|it| {
        json!({
            "address": it.address.to_string(),
            "role": it.role.name(),
            "is_up": it.is_reachable,
            // What a silent member has synced is forgotten in time, and at an election.
            "lag": (it.is_reachable || it.synced > 0).then_some(it.lag),
        })
    });
    let other_leader =
        view.open_leader().filter(|it| Some(*it) != control.config().announce.as_ref());
    json!({
        "term": view.term,
        "follows": other_leader.map(ToString::to_string),
        "members": Vec::from_iter(members),
    })
}
