//! The rights that each command needs on its keys and channels.
//!
//! Unless it is named here, a command that may write needs to read and write all its keys, and
//! any other needs to read them.

use crate::acl::KeyRights;
use crate::command::{Arg, Flags, Spec};
use crate::resp::Args;

const READ: KeyRights = KeyRights::READ;
const WRITE: KeyRights = KeyRights::WRITE;
const BOTH: KeyRights = KeyRights::all();

/// These show only whether something exists, or its size or kind.
const REVEAL_NO_DATA: &str = "
    exists touch type watch memory|usage object|encoding object|refcount strlen llen hlen hexists
    hstrlen scard sismember zcard xlen queue.stats";

/// These change their keys and give nothing of them back.
const ONLY_WRITE: &str = "
    del unlink expire expireat pexpire pexpireat persist append mset msetnx psetex setex setnx
    setrange pfadd linsert lpush lpushx rpush rpushx lrem lset ltrim hdel hmset hset hsetnx sadd
    srem zadd zrem zremrangebylex zremrangebyrank zremrangebyscore xack xadd xautoclaim xclaim xdel
    xsetid xtrim xgroup|create xgroup|createconsumer xgroup|delconsumer xgroup|destroy xgroup|setid
    queue.push queue.touch queue.nack queue.unset queue.pause queue.resume queue.cancel queue.purge
    queue.redrive";

/// These take from their first key, and write to the second.
const MOVES: &str = "rpoplpush brpoplpush lmove blmove lmovem blmovem smove rename renamenx";

/// These write to their first key what they make of the others.
const STORES: &str =
    "sdiffstore sinterstore sunionstore zdiffstore zinterstore zunionstore zrangestore";

#[derive(Clone, Copy)]
pub struct Demands {
    /// For the key at this place in the arguments.
    pub on_key: fn(Args, usize) -> KeyRights,
    pub others: Others,
}

/// Arguments that need a right, though they are no keys that the command runs on.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Others {
    None,
    FirstChannel,
    Channels,
    ChannelPatterns,
    /// The key after DEADLETTER, which will be written to.
    DeadLetter,
}

impl Demands {
    pub(super) fn of(spec: &Spec) -> Self {
        let is_among = |names: &str| names.split_whitespace().any(|name| name == spec.name);
        let on_key: fn(Args, usize) -> KeyRights = match spec.name {
            _ if is_among(REVEAL_NO_DATA) => |_, _| KeyRights::empty(),
            _ if is_among(ONLY_WRITE) => |_, _| WRITE,
            _ if is_among(MOVES) => |_, at| if at == 1 { BOTH } else { WRITE },
            _ if is_among(STORES) => |_, at| if at == 1 { WRITE } else { READ },
            "lmmove" | "blmmove" => |args, at| if at + 3 == args.len() { WRITE } else { BOTH },
            "copy" | "sort" => |_, at| if at == 1 { READ } else { WRITE },
            "bitop" => |_, at| if at == 2 { WRITE } else { READ },
            "pfmerge" => |_, at| if at == 1 { BOTH } else { READ },
            "set" => |args, _| if args[3..].iter().any(|it| it.is("get")) { BOTH } else { WRITE },
            "bitfield" => |args, _| if only_gets(&args[2..]) { READ } else { BOTH },
            "xreadgroup" => |_, _| READ,
            _ if spec.has(Flags::READONLY) => |_, _| READ,
            _ => |_, _| BOTH,
        };
        let others = match spec.name {
            "publish" => Others::FirstChannel,
            "subscribe" => Others::Channels,
            "psubscribe" => Others::ChannelPatterns,
            "queue.set" => Others::DeadLetter,
            _ => Others::None,
        };
        Self { on_key, others }
    }
}

fn only_gets(mut operations: Args) -> bool {
    loop {
        operations = match operations {
            [] => return true,
            [word, _, _, rest @ ..] if word.is("get") => rest,
            [word, _, rest @ ..] if word.is("overflow") => rest,
            _ => return false,
        };
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    use crate::command::{Keys, named};

    #[test]
    fn every_listed_name_is_a_command_with_keys() {
        for name in [REVEAL_NO_DATA, ONLY_WRITE, MOVES, STORES].join(" ").split_whitespace() {
            let command = named(&[name.as_bytes()]);
            assert!(command.is_some_and(|it| !matches!(it.keys, Keys::None)), "{name}");
        }
    }
}
