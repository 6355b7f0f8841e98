//! Streams and their consumer groups.

mod claim;
mod group;
mod id;
mod info;
mod pending;
mod read;
mod read_group;
mod trim;
mod write;

use crate::command::families::collection;
use crate::command::machinery::spec::Handler;
use crate::command::{Feeds, Flags, Keys, Spec};
use crate::store::Stream;

pub fn specs() -> Vec<Spec> {
    [entry_specs(), group_specs(), delivery_specs()].concat()
}

fn writing(name: &'static str, arity: i32, flags: Flags, handler: Handler) -> Spec {
    Spec::writing(name, arity, flags | Flags::KEEPS_STREAMS, handler)
}

fn entry_specs() -> Vec<Spec> {
    let (plain, fast) = (Flags::empty(), Flags::FAST);
    vec![
        writing("xadd", -5, Flags::GROWS | fast, write::xadd).feeds(Feeds::Anything).doc(
            "key [NOMKSTREAM] [MAXLEN|MINID [=|~] threshold [LIMIT count]] *|id \
             field value [field value ...]",
            "Adds an entry.",
        ),
        writing("xtrim", -4, plain, write::xtrim)
            .doc("key MAXLEN|MINID [=|~] threshold [LIMIT count]", "Removes the oldest entries."),
        writing("xdel", -3, fast, write::xdel).doc("key id [id ...]", "Removes entries."),
        writing("xsetid", -3, Flags::GROWS | fast, write::xsetid)
            .doc("key id [ENTRIESADDED count] [MAXDELETEDID id]", "Sets a stream's last id."),
        Spec::reading("xlen", 2, fast, collection::len::<Stream>).doc("key", "Counts the entries."),
        Spec::reading("xrange", -4, plain, |ctx, args| read::xrange(ctx, args, false))
            .doc("key start end [COUNT count]", "Gives a range of entries, oldest first."),
        Spec::reading("xrevrange", -4, plain, |ctx, args| read::xrange(ctx, args, true))
            .doc("key end start [COUNT count]", "Gives a range of entries, newest first."),
        Spec::reading("xread", -4, Flags::BLOCKING, read::xread)
            .keys(Keys::Custom(|args| read::Request::keys(args, false)))
            .doc(
                "[COUNT count] [BLOCK ms] STREAMS key [key ...] id [id ...]",
                "Gives the entries after the ids, and can wait for some.",
            ),
    ]
}

fn group_specs() -> Vec<Spec> {
    let (plain, grows) = (Flags::empty(), Flags::GROWS);
    let subcommands = [
        writing("xgroup|create", -5, grows, group::create)
            .doc("key group id|$ [MKSTREAM] [ENTRIESREAD count]", "Creates a consumer group."),
        writing("xgroup|setid", -5, plain, group::set_id)
            .doc("key group id|$ [ENTRIESREAD count]", "Sets the id after which a group reads."),
        writing("xgroup|destroy", 4, plain, group::destroy)
            .feeds(Feeds::Anything)
            .doc("key group", "Removes a group, and fails the clients that wait on it."),
        writing("xgroup|createconsumer", 5, grows, group::create_consumer)
            .doc("key group consumer", "Creates a consumer."),
        writing("xgroup|delconsumer", 5, plain, group::delete_consumer)
            .doc("key group consumer", "Removes a consumer and forgets its pending entries."),
        Spec::reading("xinfo|stream", -3, plain, info::stream)
            .doc("key [FULL [COUNT count]]", "Describes a stream."),
        Spec::reading("xinfo|groups", 3, plain, info::groups)
            .doc("key", "Describes a stream's groups."),
        Spec::reading("xinfo|consumers", 4, plain, info::consumers)
            .doc("key group", "Describes a group's consumers."),
    ];
    subcommands.map(|spec| spec.keys(Keys::range(2, 2))).into()
}

fn delivery_specs() -> Vec<Spec> {
    vec![
        writing("xreadgroup", -7, Flags::BLOCKING | Flags::QUICK, read_group::xreadgroup)
            .keys(Keys::Custom(|args| read::Request::keys(args, true)))
            .doc(
                "GROUP group consumer [COUNT count] [BLOCK ms] [NOACK] STREAMS key [key ...] \
                 >|id [>|id ...]",
                "Delivers new entries to a consumer and can wait for some, or gives its pending ones.",
            ),
        writing("xack", -4, Flags::FAST, pending::xack)
            .doc("key group id [id ...]", "Acknowledges pending entries."),
        Spec::reading("xpending", -3, Flags::empty(), pending::xpending).doc(
            "key group [[IDLE ms] start end count [consumer]]",
            "Sums up or lists the pending entries.",
        ),
        writing("xclaim", -6, Flags::FAST, claim::xclaim).doc(
            "key group consumer min-idle-ms id [id ...] [IDLE ms] [TIME unix-ms] \
             [RETRYCOUNT count] [FORCE] [JUSTID] [LASTID id]",
            "Hands pending entries to a consumer.",
        ),
        writing("xautoclaim", -6, Flags::FAST, claim::xautoclaim).doc(
            "key group consumer min-idle-ms start [COUNT count] [JUSTID]",
            "Hands a consumer the pending entries that have been idle, in steps.",
        ),
        Spec::new("stream.wake", 2, Flags::INTERNAL, read_group::wake)
            .keys(Keys::FIRST)
            .feeds(Feeds::Anything),
    ]
}
