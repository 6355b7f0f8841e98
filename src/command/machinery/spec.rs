//! What the command table says about a command.

use smallvec::SmallVec;

use crate::command::{Ctx, Outcome};
use crate::resp::Args;
use crate::resp::number::parse_int;
use crate::store::{Intent, Store};

pub type Handler = fn(&mut Ctx, Args) -> Outcome;

/// Shows the keys that a call in a database will use beside those that it names, which are here.
pub type MoreKeys = for<'a> fn(&'a Store, usize, Args, &mut dyn FnMut(&'a [u8]));

/// Indexes into a command's arguments.
pub type Positions = SmallVec<[usize; 4]>;

bitflags::bitflags! {
    #[derive(Clone, Copy, Debug, PartialEq, Eq)]
    pub struct Flags: u32 {
        const WRITE = 1;
        const READONLY = 1 << 1;
        /// Adds data, so it is refused past `maxmemory`. Moves do not count.
        const GROWS = 1 << 2;
        /// Takes about constant time.
        const FAST = 1 << 3;
        const BLOCKING = 1 << 4;
        const ADMIN = 1 << 5;
        const NO_SCRIPT = 1 << 6;
        const NO_MULTI = 1 << 7;
        /// Runs at once inside MULTI.
        const UNQUEUED = 1 << 8;
        const BEFORE_AUTH = 1 << 9;
        const WHILE_LOADING = 1 << 10;
        const WHILE_BUSY = 1 << 11;
        const WHILE_SUBSCRIBED = 1 << 12;
        /// Uses state that only the hub has.
        const HUB = 1 << 13;
        /// Changes which messages the client is sent.
        const SUBSCRIBES = 1 << 14;
        /// Runs the queued transaction, whose keys are then its keys.
        const EXEC = 1 << 15;
        /// Only tasks and the log call it. To clients it does not exist.
        const INTERNAL = 1 << 16;
        /// As quick as `FAST` in practice, though Redis does not list it so.
        const QUICK = 1 << 17;
        /// Changes the database that later commands use.
        const SELECTS = 1 << 18;
        /// Its first key is a list, which other clients are likely to be using.
        const ON_LIST = 1 << 19;
        /// May send messages to subscribers, so it waits while a peer is behind, and a read-only
        /// script may not call it.
        const PUBLISHES = 1 << 20;
        /// A read that may keep its result in the value, where clients can see it.
        const CACHES = 1 << 21;
        /// A write that removes or replaces no stream, and so fails no group reader.
        const KEEPS_STREAMS = 1 << 22;
        /// May use keys that it does not name, so it runs under a guard.
        const OPEN = 1 << 23;
    }
}

/// Which arguments are keys. The command runs where the first one is.
#[derive(Clone, Copy, Debug)]
pub enum Keys {
    None,
    /// From `first` to `last` in steps; a negative `last` counts from the end.
    Range {
        first: usize,
        last: isize,
        step: usize,
    },
    /// For arguments of any shape. It must not panic on bad ones, which the handler refuses.
    Custom(fn(Args) -> Positions),
}

impl Keys {
    pub const FIRST: Self = Self::range(1, 1);
    pub const FIRST_TWO: Self = Self::range(1, 2);
    pub const EVERY: Self = Self::range(1, -1);

    pub const fn range(first: usize, last: isize) -> Self {
        Self::Range { first, last, step: 1 }
    }

    /// The keys after a count at `at`; none if the count is not valid.
    pub fn counted(args: Args, at: usize) -> Positions {
        let count = args.get(at).and_then(|count| parse_int(count));
        match count.and_then(|count| usize::try_from(count).ok()) {
            Some(count) if count < args.len() - at => (at + 1..=at + count).collect(),
            _ => Positions::new(),
        }
    }

    /// The first position that passes `test`.
    #[inline(always)]
    pub fn find(&self, args: Args, test: impl Fn(usize) -> bool) -> Option<usize> {
        match *self {
            Self::None => None,
            Self::Range { first: mut at, last, step } => {
                let last = usize::try_from(last).unwrap_or(args.len().saturating_add_signed(last));
                while at < args.len() && at <= last {
                    if test(at) {
                        return Some(at);
                    }
                    at += step;
                }
                None
            }
            Self::Custom(positions) => find_among(positions, args, test),
        }
    }

    #[inline]
    pub fn for_each(&self, args: Args, visit: impl FnMut(usize)) {
        match *self {
            Self::None => {}
            Self::Range { first, last, step } => {
                let last = usize::try_from(last).unwrap_or(args.len().saturating_add_signed(last));
                (first..args.len().min(last + 1)).step_by(step).for_each(visit);
            }
            Self::Custom(positions) => positions(args).into_iter().for_each(visit),
        }
    }
}

#[inline(never)]
fn find_among(
    positions: fn(Args) -> Positions,
    args: Args,
    test: impl Fn(usize) -> bool,
) -> Option<usize> {
    positions(args).iter().copied().find(|at| test(*at))
}

/// What a command may give to clients parked on its keys. From this the shard works out which
/// waiters may wake, and fetches their keys before the command starts.
#[derive(Clone, Copy, Debug)]
pub enum Feeds {
    /// It adds to no list, sorted set or stream, and so wakes nobody. Unless it is marked
    /// `GROWS`, it creates no key.
    Nothing,
    /// It pushes at most one element for each argument onto the list at its first key.
    Push,
    /// Like `Push`, for at most as many elements as the function says.
    PushUpTo(fn(Args) -> usize),
    /// It moves elements from its other keys to the list at its last key, at most as many as
    /// the function says, and leaves that key alone when the others are all missing.
    Move(fn(Args) -> usize),
    /// Always safe, and the default for a write.
    Anything,
}

#[derive(Clone)]
pub struct Spec {
    /// Lower case. A subcommand is `container|name`.
    pub name: &'static str,
    /// The number of arguments with the name, or minus the least number.
    pub arity: i32,
    pub flags: Flags,
    pub keys: Keys,
    pub feeds: Feeds,
    /// Whether this call needs the whole keyspace, and so a gather.
    pub global: Option<fn(Args) -> bool>,
    pub more_keys: Option<MoreKeys>,
    pub handler: Handler,
    /// The arguments after the name, for the reference.
    pub syntax: &'static str,
    pub summary: &'static str,
}

impl Spec {
    pub fn new(name: &'static str, arity: i32, flags: Flags, handler: Handler) -> Self {
        let writes = flags.contains(Flags::WRITE);
        Self {
            name,
            arity,
            flags,
            keys: Keys::None,
            feeds: if writes { Feeds::Anything } else { Feeds::Nothing },
            global: None,
            more_keys: None,
            handler,
            syntax: "",
            summary: "",
        }
    }

    /// A command that reads the key in its first argument.
    pub fn reading(name: &'static str, arity: i32, flags: Flags, handler: Handler) -> Self {
        Self::new(name, arity, flags | Flags::READONLY, handler).keys(Keys::FIRST)
    }

    /// A command that changes the key in its first argument in a way that serves no waiter.
    pub fn writing(name: &'static str, arity: i32, flags: Flags, handler: Handler) -> Self {
        let spec = Self::new(name, arity, flags | Flags::WRITE, handler);
        spec.keys(Keys::FIRST).feeds(Feeds::Nothing)
    }

    pub fn keys(self, keys: Keys) -> Self {
        Self { keys, ..self }
    }

    pub fn feeds(self, feeds: Feeds) -> Self {
        Self { feeds, ..self }
    }

    pub fn more_keys(self, more_keys: MoreKeys) -> Self {
        Self { more_keys: Some(more_keys), flags: self.flags | Flags::OPEN, ..self }
    }

    pub fn global(self) -> Self {
        self.global_if(|_| true)
    }

    pub fn global_if(self, test: fn(Args) -> bool) -> Self {
        Self { global: Some(test), ..self }
    }

    pub fn doc(self, syntax: &'static str, summary: &'static str) -> Self {
        Self { syntax, summary, ..self }
    }

    #[inline]
    pub fn has(&self, any_of: Flags) -> bool {
        self.flags.intersects(any_of)
    }

    #[inline]
    pub fn intent(&self) -> Intent {
        match self.feeds {
            Feeds::Nothing if self.has(Flags::READONLY) => Intent::Read,
            Feeds::Nothing => Intent::Change,
            _ => Intent::Feed,
        }
    }

    #[inline]
    pub fn is_global(&self, args: Args) -> bool {
        self.global.is_some_and(|test| test(args))
    }

    #[inline]
    pub fn accepts(&self, arg_count: usize) -> bool {
        let least = self.arity.unsigned_abs() as usize;
        arg_count == least || (self.arity < 0 && arg_count > least)
    }
}
