//! Streams, without consumer groups.

mod id;
mod read;
mod write;

use crate::command::families::collection;
use crate::command::{Feeds, Flags, Keys, Spec};
use crate::store::Stream;

pub fn specs() -> Vec<Spec> {
    let (plain, fast) = (Flags::empty(), Flags::FAST);
    vec![
        Spec::writing("xadd", -5, Flags::GROWS | fast, write::xadd).feeds(Feeds::Anything).doc(
            "key [NOMKSTREAM] [MAXLEN|MINID [=|~] threshold [LIMIT count]] *|id \
             field value [field value ...]",
            "Adds an entry.",
        ),
        Spec::writing("xtrim", -4, plain, write::xtrim)
            .doc("key MAXLEN|MINID [=|~] threshold [LIMIT count]", "Removes the oldest entries."),
        Spec::writing("xdel", -3, fast, write::xdel).doc("key id [id ...]", "Removes entries."),
        Spec::writing("xsetid", -3, Flags::GROWS | fast, write::xsetid)
            .doc("key id [ENTRIESADDED count] [MAXDELETEDID id]", "Sets a stream's last id."),
        Spec::reading("xlen", 2, fast, collection::len::<Stream>).doc("key", "Counts the entries."),
        Spec::reading("xrange", -4, plain, |ctx, args| read::xrange(ctx, args, false))
            .doc("key start end [COUNT count]", "Gives a range of entries, oldest first."),
        Spec::reading("xrevrange", -4, plain, |ctx, args| read::xrange(ctx, args, true))
            .doc("key end start [COUNT count]", "Gives a range of entries, newest first."),
        Spec::reading("xread", -4, Flags::BLOCKING, read::xread)
            .keys(Keys::Custom(read::xread_keys))
            .doc(
                "[COUNT count] [BLOCK ms] STREAMS key [key ...] id [id ...]",
                "Gives the entries after the ids, and can wait for some.",
            ),
        Spec::reading("xinfo|stream", -3, plain, read::xinfo)
            .keys(Keys::range(2, 2))
            .doc("key [FULL [COUNT count]]", "Describes a stream."),
    ]
}
