//! ACL SETUSER, DELUSER, LOAD and SAVE.
//!
//! A change runs in a gather, where it ends the waits and subscriptions that it no longer allows.
//! So every waiter has the rights for its wake, which needs no check of its own.

use std::path::PathBuf;
use std::sync::atomic::{Ordering, fence};

use crate::acl::{BadRule, DEFAULT_USER, Fault, Selector, is_word};
use crate::command::families::connection::client::{claim_waiters, close};
use crate::command::families::pubsub::subscriptions::Index;
use crate::command::rights::{self, Place};
use crate::command::{Caller, Ctx, Flags, Halt, Node, NoticeKind, Outcome, Spec, catalog, named};
use crate::config::{Config, FIXED_IN_A_GROUP};
use crate::control::ClientInfo;
use crate::resp::{Args, Reply};
use crate::store::{Store, Waiter};

pub fn specs() -> Vec<Spec> {
    let admin = Flags::ADMIN | Flags::NO_SCRIPT;
    vec![
        Spec::new("acl|setuser", -3, admin, setuser)
            .global()
            .doc("user [rule ...]", "Makes or changes a user."),
        Spec::new("acl|deluser", -3, admin, deluser)
            .global()
            .doc("user [user ...]", "Deletes users, and closes their connections."),
        Spec::new("acl|load", 2, admin, load)
            .global()
            .doc("", "Replaces the users with those of the ACL file."),
        Spec::new("acl|save", 2, admin | Flags::HUB, save).doc("", "Writes the ACL file."),
    ]
}

fn setuser(ctx: &mut Ctx, args: Args) -> Outcome {
    if !is_word(args[2]) || args[2].is_empty() {
        return Err(Halt::fixed("ERR Usernames can't contain spaces or null characters"));
    }
    let explain = |BadRule { rule, fault, .. }| match fault {
        Fault::Unclosed => {
            Halt::quoting(&format!("ERR {} starting at '", fault.text()), &rule, "'.")
        }
        _ => {
            let after = format!("': {}", fault.text());
            Halt::quoting("ERR Error in ACL SETUSER modifier '", &rule, &after)
        }
    };
    change(ctx, |config| config.users.edit(args[2], &args[3..], catalog()).map_err(explain))?;
    ctx.out.ok();
    Ok(())
}

fn deluser(ctx: &mut Ctx, args: Args) -> Outcome {
    if args[2..].contains(&DEFAULT_USER) {
        return Err(Halt::fixed("ERR The 'default' user cannot be removed"));
    }
    let mut count = 0;
    change(ctx, |config| {
        count = args[2..].iter().filter(|name| config.users.remove(name)).count();
        Ok(())
    })?;
    ctx.out.count(count);
    Ok(())
}

fn acl_file(ctx: &Ctx) -> Outcome<PathBuf> {
    ctx.node.config.aclfile.clone().ok_or(Halt::fixed(
        "ERR This Redis instance is not configured to use an ACL file. Start it with --aclfile.",
    ))
}

fn load(ctx: &mut Ctx, _: Args) -> Outcome {
    let path = acl_file(ctx)?;
    let explain = |reason| Halt::error(format!("ERR {reason}; no user has changed"));
    change(ctx, |config| config.load_users(&path, catalog()).map_err(explain))?;
    ctx.out.ok();
    Ok(())
}

fn save(ctx: &mut Ctx, _: Args) -> Outcome {
    let path = acl_file(ctx)?;
    ctx.node.config.save_users(&path).map_err(|error| {
        let start = "ERR There was an error trying to save the ACLs";
        Halt::error(format!("{start} to {}: {error}", path.display()))
    })?;
    ctx.out.ok();
    Ok(())
}

fn change(ctx: &mut Ctx, edit: impl FnOnce(&mut Config) -> Outcome) -> Outcome {
    if !ctx.node.config.members.is_empty() {
        return Err(Halt::error(format!("ERR {FIXED_IN_A_GROUP}")));
    }
    ctx.node.control.edit_config(edit)?;
    // AUTH names its user and then reads the settings, so one of the two sees the other.
    fence(Ordering::SeqCst);
    ctx.caller.follow_users(ctx.node);

    let (node, channels) = (&*ctx.node, &ctx.node.channels);
    let has_lost = |info: &ClientInfo, index: &Index, allows: fn(&Selector, &[u8]) -> bool| {
        let selectors = node.user_of(info).map_or(&[][..], |user| user.selectors());
        index.topics(info.id).iter().any(|topic| !selectors.iter().any(|it| allows(it, topic)))
    };
    let mut unwanted = node.control.clients.all();
    unwanted.retain(|info| {
        node.user_of(info).is_none()
            || has_lost(info, &channels.names, Selector::allows_channel)
            || has_lost(info, &channels.patterns, Selector::allows_channel_pattern)
    });
    close(ctx, &unwanted);
    end_forbidden_waits(ctx);
    Ok(())
}

fn end_forbidden_waits(ctx: &mut Ctx) {
    let node = &*ctx.node;
    let is_forbidden = |waiter: &Waiter| {
        let user = node.user_of(&waiter.client);
        !user.is_some_and(|user| rights::may_run(user, &waiter.wait.args.slices()))
    };
    for waiter in claim_waiters(ctx.store, is_forbidden) {
        let refusal = refusal(ctx.store, ctx.node, &waiter);
        ctx.node.notify(&waiter.client, NoticeKind::Woken(refusal.bytes));
    }
}

/// What the waiter's command would be told if it were sent now.
fn refusal(store: &mut Store, node: &mut Node, waiter: &Waiter) -> Reply {
    let (args, mut out) = (waiter.wait.args.slices(), Reply::new(waiter.protocol));
    let command = named(&args[..1]).expect("the command ran before it parked");
    let mut caller = Caller::new(waiter.client.clone(), true);
    (caller.db, caller.last_command) = (waiter.db, Some(command));
    caller.follow_users(node);
    let ctx = &mut Ctx { store, out: &mut out, caller: &mut caller, node, guard: None };
    if let Err(Halt::Error(text)) = rights::check(ctx, command, &args, Place::Client) {
        out.error(text);
    }
    out
}
