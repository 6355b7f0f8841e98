//! What a client can learn of replication, and the operator's commands for a group.
//!
//! A follower forwards its clients, so these run only on a leader or a single server.

use std::sync::Arc;

use crate::command::{Ctx, Flags, Halt, Outcome, Spec};
use crate::config::Address;
use crate::control::{Request, View};
use crate::resp::Args;

pub fn specs() -> Vec<Spec> {
    let quick = Flags::FAST | Flags::WHILE_LOADING | Flags::NO_SCRIPT;
    let admin = Flags::ADMIN | Flags::NO_SCRIPT | Flags::NO_MULTI | Flags::WHILE_BUSY;
    vec![
        Spec::new("role", 1, quick, role)
            .doc("", "Always a master. In a group, with its offset and its followers'."),
        Spec::new("group|add", 3, admin, |ctx, args| request(ctx, Request::Add(address(args)?)))
            .doc("host:port", "Makes room in the group for a new member at that address."),
        Spec::new("group|remove", 3, admin, |ctx, args| {
            request(ctx, Request::Remove(address(args)?))
        })
        .doc("host:port", "Takes a member out of the group."),
        Spec::new("group|handover", 2, admin, |ctx, _| request(ctx, Request::HandOver))
            .doc("", "Has the leader close its clients and make way for a follower."),
    ]
}

fn address(args: Args) -> Outcome<Address> {
    Address::from_bytes(args[2]).map_err(|reason| Halt::error(format!("ERR {reason}")))
}

/// The reply to a change of members leaves once that is committed.
fn request(ctx: &mut Ctx, request: Request) -> Outcome {
    let group = &ctx.node.control.group;
    let view =
        group.view().ok_or(Halt::fixed("ERR this server is not in a group; see --members"))?;
    view.check(&request).map_err(|reason| Halt::error(format!("ERR {reason}")))?;
    group.request(request);
    ctx.out.ok();
    Ok(())
}

fn view(ctx: &Ctx) -> Arc<View> {
    ctx.node.control.group.view().unwrap_or_default()
}

fn role(ctx: &mut Ctx, _: Args) -> Outcome {
    let view = view(ctx);
    ctx.out.array(3);
    ctx.out.bulk("master");
    ctx.out.int(view.committed as i64);
    ctx.out.array(view.connected_replicas().count());
    for it in view.connected_replicas() {
        ctx.out.bulks([
            it.address.host.clone(),
            it.address.port.to_string(),
            it.synced.to_string(),
        ]);
    }
    Ok(())
}

/// An offset counts entries of the log. As in Redis, `lag` is seconds since the last sign of life.
pub(super) fn info_fields(ctx: &Ctx) -> Vec<(String, String)> {
    let view = view(ctx);
    let count = view.connected_replicas().count();
    let mut fields =
        vec![("role".into(), "master".into()), ("connected_slaves".into(), count.to_string())];
    fields.extend(view.connected_replicas().enumerate().map(|(at, it)| {
        let (Address { host, port }, offset) = (&it.address, it.synced);
        let state = if view.voters().any(|voter| voter == it) { "online" } else { "send_bulk" };
        (format!("slave{at}"), format!("ip={host},port={port},state={state},offset={offset},lag=0"))
    }));
    fields.push(("master_repl_offset".into(), view.committed.to_string()));
    fields.extend(ctx.node.config.announce.iter().flat_map(|own| view.info_fields(own)));
    fields
}
