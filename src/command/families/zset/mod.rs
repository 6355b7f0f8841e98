//! Sorted sets: here the commands on single members, and in the submodules the rest.

mod combine;
mod pop;
mod range;

use crate::command::families::collection::{self, Collection, Member};
use crate::command::{Arg, Ctx, Feeds, Flags, Halt, Outcome, Spec};
use crate::resp::{Args, Reply};
use crate::store::{Contents, Encoding, Scored, Word, Zset};

pub fn specs() -> Vec<Spec> {
    let (plain, fast, grows) = (Flags::empty(), Flags::FAST, Flags::GROWS | Flags::FAST);
    let mut specs = vec![
        Spec::writing("zadd", -4, grows, |ctx, args| zadd(ctx, args, false))
            .feeds(Feeds::Anything)
            .doc(
                "key [NX|XX] [GT|LT] [CH] [INCR] score member [score member ...]",
                "Adds or rescores members.",
            ),
        Spec::writing("zincrby", 4, grows, |ctx, args| zadd(ctx, args, true))
            .feeds(Feeds::Anything)
            .doc("key amount member", "Adds to a member's score."),
        Spec::writing("zrem", -3, fast, collection::remove::<Zset>)
            .doc("key member [member ...]", "Removes members."),
        Spec::reading("zcard", 2, fast, collection::len::<Zset>).doc("key", "Counts the members."),
        Spec::reading("zscore", 3, fast, collection::get::<Zset>)
            .doc("key member", "Gives a score."),
        Spec::reading("zmscore", -3, fast, collection::get_many::<Zset>)
            .doc("key member [member ...]", "Gives scores."),
        Spec::reading("zrank", -3, fast, |ctx, args| rank(ctx, args, End::Low))
            .doc("key member [WITHSCORE]", "Gives a member's rank from the lowest."),
        Spec::reading("zrevrank", -3, fast, |ctx, args| rank(ctx, args, End::High))
            .doc("key member [WITHSCORE]", "Gives a member's rank from the highest."),
        Spec::reading("zrandmember", -2, plain, collection::random::<Zset>)
            .doc("key [count [WITHSCORES]]", "Gives random members."),
        Spec::reading("zscan", -3, plain, collection::scan::<Zset>).doc(
            "key cursor [MATCH pattern] [COUNT count] [NOSCORES]",
            "Lists members and scores in steps.",
        ),
    ];
    specs.extend([range::specs(), pop::specs(), combine::specs()].concat());
    specs
}

/// The end of a sorted set that a command starts from.
#[derive(Clone, Copy, PartialEq, Eq)]
enum End {
    Low,
    High,
}

impl End {
    /// Up to `count` of `ranks`, after skipping `skip` of them at this end.
    fn select(self, ranks: Ranks, skip: usize, count: usize) -> Ranks {
        let skip = skip.min(ranks.len());
        let count = count.min(ranks.len() - skip);
        match self {
            Self::Low => ranks.start + skip..ranks.start + skip + count,
            Self::High => ranks.end - skip - count..ranks.end - skip,
        }
    }
}

type Ranks = std::ops::Range<usize>;

impl Collection for Zset {
    type Extra<'a> = f64;
    const WITH_EXTRAS: Option<&str> = Some("withscores");
    const WITHOUT_EXTRAS: Option<&str> = Some("noscores");

    fn encoding(&self) -> Encoding {
        self.encoding()
    }

    fn extra(&self, member: &[u8]) -> Option<f64> {
        self.score(member)
    }

    fn members(&self, positions: Ranks) -> impl ExactSizeIterator<Item = Member<'_, Self>> {
        self.unsorted(positions).map(as_member)
    }

    fn remove_member(&mut self, member: &[u8]) -> bool {
        self.remove(member)
    }

    fn write_extra(out: &mut Reply, score: f64) {
        out.double(score);
    }

    fn listing(&self) -> impl ExactSizeIterator<Item = Member<'_, Self>> {
        self.iter().map(as_member)
    }
}

fn as_member((member, score): Scored<'_>) -> Member<'_, Zset> {
    (Word::Bytes(member), score)
}

/// The options of ZADD.
#[derive(Default)]
struct Adding {
    nx: bool,
    xx: bool,
    gt: bool,
    lt: bool,
    ch: bool,
    incr: bool,
}

impl Adding {
    /// The options, and the scores and members after them.
    fn parse<'a>(mut rest: Args<'a>, incr: bool) -> Outcome<(Self, &'a [[&'a [u8]; 2]])> {
        let mut options = Self { incr, ..Self::default() };
        while let [word, after @ ..] = rest {
            let Self { nx, xx, gt, lt, ch, incr } = &mut options;
            let flags =
                [("nx", nx), ("xx", xx), ("gt", gt), ("lt", lt), ("ch", ch), ("incr", incr)];
            let Some((_, flag)) = flags.into_iter().find(|(name, _)| word.is(name)) else {
                break;
            };
            (*flag, rest) = (true, after);
        }
        let Self { nx, xx, gt, lt, incr, .. } = options;
        let (pairs @ [_, ..], []) = rest.as_chunks() else {
            return Err(Halt::SYNTAX);
        };
        Err(Halt::fixed(if nx && xx {
            "ERR XX and NX options at the same time are not compatible"
        } else if (nx && (gt || lt)) || (gt && lt) {
            "ERR GT, LT, and/or NX options at the same time are not compatible"
        } else if incr && pairs.len() > 1 {
            "ERR INCR option supports a single increment-element pair"
        } else {
            return Ok((options, pairs));
        }))
    }

    /// The score that a member gets, unless the options leave it alone.
    fn new_score(&self, old: Option<f64>, given: f64) -> Outcome<Option<f64>> {
        let Some(old) = old else {
            return Ok((!self.xx).then_some(given));
        };
        let new = if self.incr { old + given } else { given };
        if new.is_nan() && !self.nx {
            return Err(Halt::fixed("ERR resulting score is not a number (NaN)"));
        }
        Ok((!self.nx && (!self.gt || new > old) && (!self.lt || new < old)).then_some(new))
    }
}

fn zadd(ctx: &mut Ctx, args: Args, incr: bool) -> Outcome {
    let (options, pairs) = Adding::parse(&args[2..], incr)?;
    let scores = pairs.iter().map(|[score, _]| score.float());
    let scores: smallvec::SmallVec<[f64; 4]> = scores.collect::<Outcome<_>>()?;
    let (mut added, mut last_score) = (0, None);
    let changed = ctx.store.upsert(args[1], |zset: &mut Zset| -> Outcome<usize> {
        let mut changed = 0;
        for ([_, member], given) in pairs.iter().zip(scores) {
            let mut chosen = Ok(None);
            zset.update(member, |old| {
                chosen = options.new_score(old, given);
                let new = chosen.as_ref().ok()?.filter(|new| Some(*new) != old)?;
                added += usize::from(old.is_none());
                changed += 1;
                Some(new)
            });
            last_score = chosen?;
        }
        Ok(changed)
    })??;
    match last_score {
        _ if !options.incr => ctx.out.count(if options.ch { changed } else { added }),
        Some(score) => ctx.out.double(score),
        None => ctx.out.null(),
    }
    Ok(())
}

fn rank(ctx: &mut Ctx, args: Args, from: End) -> Outcome {
    let with_score = match args[3..] {
        [] => false,
        [option] if option.is("withscore") => true,
        [_] => return Err(Halt::SYNTAX),
        _ => return Err(Halt::arity(if from == End::Low { "zrank" } else { "zrevrank" })),
    };
    let found = ctx.store.read::<Zset>(args[1])?.and_then(|zset| {
        let (rank, score) = zset.rank(args[2])?;
        let rank = if from == End::Low { rank } else { zset.size() - 1 - rank };
        Some((rank, score))
    });
    match (found, with_score) {
        (None, false) => ctx.out.null(),
        (None, true) => ctx.out.null_array(),
        (Some((rank, _)), false) => ctx.out.count(rank),
        (Some((rank, score)), true) => {
            ctx.out.array(2);
            ctx.out.count(rank);
            ctx.out.double(score);
        }
    }
    Ok(())
}
