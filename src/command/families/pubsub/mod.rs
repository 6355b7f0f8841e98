//! Publish and subscribe. The hub keeps every subscription, so all clients see one order.

pub(in crate::command) mod subscriptions;

use std::collections::BTreeMap;
use std::sync::Arc;

use bytes::Bytes;

use crate::command::families::keys::glob::Glob;
use crate::command::families::pubsub::subscriptions::{By, Topic};
use crate::command::{Ctx, Flags, Notice, NoticeKind, Outcome, Spec};
use crate::control::ClientInfo;
use crate::ids::ClientId;
use crate::resp::{Args, Protocol, Reply};

pub fn specs() -> Vec<Spec> {
    let query = Flags::HUB | Flags::WHILE_LOADING;
    let change = query | Flags::NO_SCRIPT | Flags::WHILE_SUBSCRIBED | Flags::SUBSCRIBES;
    vec![
        Spec::new("subscribe", -2, change, |ctx, args| subscribe(ctx, args, By::Name))
            .doc("channel [channel ...]", "Listens to channels."),
        Spec::new("psubscribe", -2, change, |ctx, args| subscribe(ctx, args, By::Pattern))
            .doc("pattern [pattern ...]", "Listens to the channels that match patterns."),
        Spec::new("unsubscribe", -1, change, |ctx, args| unsubscribe(ctx, args, By::Name))
            .doc("[channel ...]", "Stops listening to some channels, or to all."),
        Spec::new("punsubscribe", -1, change, |ctx, args| unsubscribe(ctx, args, By::Pattern))
            .doc("[pattern ...]", "Stops listening to some patterns, or to all."),
        Spec::new("publish", 3, query | Flags::FAST | Flags::PUBLISHES, publish)
            .doc("channel message", "Sends a message and counts the receivers."),
        Spec::new("pubsub|channels", -2, query, channels)
            .doc("[pattern]", "Lists the channels that have subscribers."),
        Spec::new("pubsub|numsub", -2, query, numsub)
            .doc("[channel ...]", "Counts each channel's subscribers."),
        Spec::new("pubsub|numpat", 2, query, numpat).doc("", "Counts the subscribed patterns."),
    ]
}

/// Copies the caller's subscription counts to where other shards can see them.
pub(in crate::command) fn recount(ctx: &mut Ctx) {
    let (info, channels) = (&ctx.caller.info, &ctx.node.channels);
    let (names, patterns) = (channels.names.count(info.id), channels.patterns.count(info.id));
    info.channels.set(names as u64);
    info.patterns.set(patterns as u64);
    ctx.caller.subscriptions = names + patterns;
}

fn confirm(ctx: &mut Ctx, command: &[u8], topic: Option<&[u8]>) {
    recount(ctx);
    ctx.out.push(3);
    ctx.out.bulk(command.to_ascii_lowercase());
    ctx.out.bulk_or_null(topic);
    ctx.out.count(ctx.caller.subscriptions);
}

fn subscribe(ctx: &mut Ctx, args: Args, by: By) -> Outcome {
    let config = &ctx.node.config;
    let compile =
        |topic: &&[u8]| matches!(by, By::Pattern).then(|| Glob::new(topic, config)).transpose();
    let globs = args[1..].iter().map(compile).collect::<Outcome<Vec<_>>>()?;
    for (topic, glob) in args[1..].iter().zip(globs) {
        ctx.node.channels.index(by).add(&ctx.caller.info, topic, glob);
        confirm(ctx, args[0], Some(topic));
    }
    Ok(())
}

fn unsubscribe(ctx: &mut Ctx, args: Args, by: By) -> Outcome {
    let client = ctx.caller.info.id;
    let topics = match &args[1..] {
        [] => ctx.node.channels.index(by).topics(client),
        named => named.iter().map(|topic| topic.to_vec()).collect(),
    };
    for topic in &topics {
        ctx.node.channels.index(by).remove(client, topic);
        confirm(ctx, args[0], Some(topic));
    }
    if topics.is_empty() {
        confirm(ctx, args[0], None);
    }
    Ok(())
}

fn publish(ctx: &mut Ctx, args: Args) -> Outcome {
    let (channel, message) = (args[1], args[2]);
    let (channels, notices) = (&ctx.node.channels, &mut ctx.node.notices);
    let before = notices.len();
    if let Some(Topic { listeners, .. }) = channels.names.by_topic.get(channel) {
        fan_out(notices, listeners, &[b"message", channel, message]);
    }
    for (pattern, Topic { glob, listeners }) in channels.patterns.by_topic.iter() {
        if glob.as_ref().is_some_and(|glob| glob.matches(channel)) {
            fan_out(notices, listeners, &[b"pmessage", pattern, channel, message]);
        }
    }
    ctx.out.count(notices.len() - before);
    Ok(())
}

/// Encodes the message at most once for each protocol.
fn fan_out(
    notices: &mut Vec<Notice>,
    listeners: &BTreeMap<ClientId, Arc<ClientInfo>>,
    parts: Args,
) {
    let mut encoded: [Option<Bytes>; 2] = [None, None];
    for client in listeners.values().filter(|info| !info.closed.is_on()) {
        let protocol = if client.resp3.is_on() { Protocol::Resp3 } else { Protocol::Resp2 };
        let bytes = encoded[protocol as usize].get_or_insert_with(|| {
            let mut reply = Reply::new(protocol);
            reply.push(parts.len());
            parts.iter().for_each(|part| reply.bulk(part));
            reply.bytes.into()
        });
        notices.push(Notice { client: client.clone(), kind: NoticeKind::Push(bytes.clone()) });
    }
}

fn channels(ctx: &mut Ctx, args: Args) -> Outcome {
    let pattern: &[u8] = match args[2..] {
        [] => b"*",
        [pattern] => pattern,
        _ => return Err(crate::command::Halt::subcommand_syntax(args)),
    };
    let glob = Glob::new(pattern, &ctx.node.config)?;
    let names = ctx.node.channels.names.by_topic.iter().map(|(name, _)| name);
    ctx.out.bulks(names.filter(|name| glob.matches(name)));
    Ok(())
}

fn numsub(ctx: &mut Ctx, args: Args) -> Outcome {
    ctx.out.array((args.len() - 2) * 2);
    for channel in &args[2..] {
        let topic = ctx.node.channels.names.by_topic.get(channel);
        ctx.out.bulk(channel);
        ctx.out.count(topic.map_or(0, |topic| topic.listeners.len()));
    }
    Ok(())
}

fn numpat(ctx: &mut Ctx, _: Args) -> Outcome {
    ctx.out.count(ctx.node.channels.counts().1);
    Ok(())
}
