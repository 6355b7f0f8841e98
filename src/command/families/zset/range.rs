//! Reading, counting, storing and removing ranges of a sorted set by rank, score or name.

use super::{End, Ranks};
use crate::command::families::collection::{store_result, write_header, write_member};
use crate::command::{Arg, Ctx, Flags, Halt, Keys, Outcome, Spec};
use crate::resp::Args;
use crate::resp::number::parse_float_loosely;
use crate::store::{Contents, Store, Word, Zset};

#[derive(Clone, Copy, PartialEq, Eq)]
enum By {
    Rank,
    Score,
    Name,
}

pub fn specs() -> Vec<Spec> {
    use By::{Name, Rank, Score};
    use End::{High, Low};
    let (plain, fast) = (Flags::empty(), Flags::FAST);
    let reading = |name, handler| Spec::reading(name, -4, plain, handler);
    vec![
        reading("zrange", |ctx, args| give(ctx, args, None)).doc(
            "key start stop [BYSCORE|BYLEX] [REV] [LIMIT offset count] [WITHSCORES]",
            "Gives a range of members.",
        ),
        reading("zrevrange", |ctx, args| give(ctx, args, Some((Rank, High))))
            .doc("key start stop [WITHSCORES]", "Same as ZRANGE with REV."),
        reading("zrangebyscore", |ctx, args| give(ctx, args, Some((Score, Low))))
            .doc("key min max [WITHSCORES] [LIMIT offset count]", "Same as ZRANGE with BYSCORE."),
        reading("zrevrangebyscore", |ctx, args| give(ctx, args, Some((Score, High)))).doc(
            "key max min [WITHSCORES] [LIMIT offset count]",
            "Same as ZRANGE with BYSCORE and REV.",
        ),
        reading("zrangebylex", |ctx, args| give(ctx, args, Some((Name, Low))))
            .doc("key min max [LIMIT offset count]", "Same as ZRANGE with BYLEX."),
        reading("zrevrangebylex", |ctx, args| give(ctx, args, Some((Name, High))))
            .doc("key max min [LIMIT offset count]", "Same as ZRANGE with BYLEX and REV."),
        Spec::new("zrangestore", -5, Flags::WRITE | Flags::GROWS, zrangestore)
            .keys(Keys::FIRST_TWO)
            .doc(
                "destination key start stop [BYSCORE|BYLEX] [REV] [LIMIT offset count]",
                "Stores a range of members.",
            ),
        Spec::reading("zcount", 4, fast, |ctx, args| count(ctx, args, Score))
            .doc("key min max", "Counts the members in a range of scores."),
        Spec::reading("zlexcount", 4, fast, |ctx, args| count(ctx, args, Name))
            .doc("key min max", "Counts the members in a range of names."),
        Spec::writing("zremrangebyrank", 4, plain, |ctx, args| remove(ctx, args, Rank))
            .doc("key start stop", "Removes a range of ranks."),
        Spec::writing("zremrangebyscore", 4, plain, |ctx, args| remove(ctx, args, Score))
            .doc("key min max", "Removes a range of scores."),
        Spec::writing("zremrangebylex", 4, plain, |ctx, args| remove(ctx, args, Name))
            .doc("key min max", "Removes a range of names."),
    ]
}

/// A place between two members. `after` tells on which side of it the equal ones are.
enum Cut<'a> {
    Rank { rank: i64, after: bool },
    Score { score: f64, after: bool },
    Name { name: &'a [u8], after: bool },
}

impl<'a> Cut<'a> {
    #[inline(always)]
    fn parse(by: By, arg: &'a [u8], is_upper: bool) -> Outcome<Self> {
        let open = arg.strip_prefix(b"(");
        let after = is_upper != open.is_some();
        Ok(match (by, arg) {
            (By::Rank, _) => Self::Rank { rank: arg.int()?, after },
            (By::Score, _) => {
                let score = parse_float_loosely(open.unwrap_or(arg));
                let score = score.ok_or(Halt::fixed("ERR min or max is not a float"))?;
                Self::Score { score, after }
            }
            (By::Name, b"-") => Self::Rank { rank: 0, after: false },
            (By::Name, b"+") => Self::Rank { rank: -1, after: true },
            (By::Name, [b'(' | b'[', name @ ..]) => Self::Name { name, after },
            (By::Name, _) => return Err(Halt::fixed("ERR min or max not valid string range item")),
        })
    }

    /// How many members are below the cut.
    #[inline(always)]
    fn place(&self, zset: &Zset) -> usize {
        match *self {
            Self::Rank { rank, after } => {
                let len = zset.size() as i64;
                let rank = if rank < 0 { rank + len } else { rank };
                rank.saturating_add(after.into()).clamp(0, len) as usize
            }
            Self::Score { score, after } => {
                zset.count_by_score(|other| other < score || (after && other == score))
            }
            Self::Name { name, after } => {
                zset.count_by_name(|other| other < name || (after && other == name))
            }
        }
    }
}

struct Span<'a>(Cut<'a>, Cut<'a>);

impl<'a> Span<'a> {
    #[inline(always)]
    fn parse(by: By, lower: &'a [u8], upper: &'a [u8]) -> Outcome<Self> {
        Ok(Self(Cut::parse(by, lower, false)?, Cut::parse(by, upper, true)?))
    }

    #[inline(always)]
    fn ranks(&self, zset: &Zset) -> Ranks {
        let start = self.0.place(zset);
        start..self.1.place(zset).max(start)
    }
}

/// The arguments of ZRANGE and its relatives, after the key.
struct Query<'a> {
    span: Span<'a>,
    by: By,
    from: End,
    limit: (i64, i64),
    with_scores: bool,
}

impl<'a> Query<'a> {
    /// `implied` is what the name of an older command says in place of options.
    #[inline(always)]
    fn parse(args: Args<'a>, implied: Option<(By, End)>, stores: bool) -> Outcome<Self> {
        let (mut by, mut from) = implied.unzip();
        let (mut limit, mut with_scores, mut options) = ((0, -1), false, &args[2..]);
        while let [word, rest @ ..] = options {
            options = rest;
            match rest {
                _ if word.is("withscores") && !stores => with_scores = true,
                [offset, count, rest @ ..] if word.is("limit") => {
                    (limit, options) = ((offset.int()?, count.int()?), rest);
                }
                _ if word.is("rev") && from.is_none() => from = Some(End::High),
                _ if word.is("byscore") && by.is_none() => by = Some(By::Score),
                _ if word.is("bylex") && by.is_none() => by = Some(By::Name),
                _ => return Err(Halt::SYNTAX),
            }
        }
        let (by, from) = (by.unwrap_or(By::Rank), from.unwrap_or(End::Low));
        if by == By::Rank && limit.1 != -1 {
            return Err(Halt::fixed(
                "ERR syntax error, LIMIT is only supported in combination with either BYSCORE or \
                 BYLEX",
            ));
        }
        if by == By::Name && with_scores {
            return Err(Halt::fixed(
                "ERR syntax error, WITHSCORES not supported in combination with BYLEX",
            ));
        }
        let upper_first = usize::from(from == End::High && by != By::Rank);
        let span = Span::parse(by, args[upper_first], args[1 - upper_first])?;
        Ok(Self { span, by, from, limit, with_scores })
    }

    #[inline(always)]
    fn ranks(&self, zset: &Zset) -> Ranks {
        let ranks = self.span.ranks(zset);
        if self.by == By::Rank {
            return self.from.select(0..zset.size(), ranks.start, ranks.len());
        }
        // A negative offset skips everything, and a negative count takes everything.
        let unsigned = |number| usize::try_from(number).unwrap_or(usize::MAX);
        self.from.select(ranks, unsigned(self.limit.0), unsigned(self.limit.1))
    }
}

fn give(ctx: &mut Ctx, args: Args, implied: Option<(By, End)>) -> Outcome {
    let query = Query::parse(&args[2..], implied, false)?;
    let (backwards, with_scores) = (query.from == End::High, query.with_scores);
    let (store, reply) = ctx.with_long_reply();
    let Some(zset) = store.read::<Zset>(args[1])? else {
        reply.first.out.array(0);
        return Ok(());
    };
    let ranks = query.ranks(zset);
    write_header(reply.first.out, ranks.len(), with_scores);
    reply.elements(zset, ranks, backwards, move |zset, left, part| {
        let members = zset.walk(left, backwards);
        if !with_scores {
            return part.fill(members, |out, (member, _)| out.bulk(member));
        }
        part.fill(members, |out, (member, score)| {
            write_member::<Zset>(out, Word::Bytes(member), Some(score));
        })
    });
    Ok(())
}

fn zrangestore(ctx: &mut Ctx, args: Args) -> Outcome {
    let query = Query::parse(&args[3..], None, true)?;
    let source = ctx.store.read::<Zset>(args[2])?;
    let ranks = source.map_or(0..0, |zset| query.ranks(zset));
    let members = source.into_iter().flat_map(|zset| zset.walk(ranks.clone(), false));
    let result: Zset = members.collect();
    store_result(ctx, args[1], result);
    if query.by == By::Name {
        journal_by_rank(ctx.store, &args[..3], ranks);
    }
    Ok(())
}

fn count(ctx: &mut Ctx, args: Args, by: By) -> Outcome {
    let span = Span::parse(by, args[2], args[3])?;
    ctx.out.count(ctx.store.read::<Zset>(args[1])?.map_or(0, |zset| span.ranks(zset).len()));
    Ok(())
}

fn remove(ctx: &mut Ctx, args: Args, by: By) -> Outcome {
    let span = Span::parse(by, args[2], args[3])?;
    let mut ranks = 0..0;
    ctx.store.update(args[1], |zset: &mut Zset| {
        ranks = span.ranks(zset);
        zset.remove_range(ranks.clone())
    })?;
    ctx.out.count(ranks.len());
    if by == By::Name {
        journal_by_rank(ctx.store, &[b"ZREMRANGEBYRANK", args[1]], ranks);
    }
    Ok(())
}

/// Journals `command` with the first and last of `ranks`. Where scores differ, the members that a
/// range of names finds depend on the shape of the set's tree, which a restart does not keep.
fn journal_by_rank(store: &mut Store, command: Args, ranks: Ranks) {
    let bounds = if ranks.is_empty() { [1, 0] } else { [ranks.start, ranks.end - 1] };
    let [first, last] = bounds.map(|rank| rank.to_string());
    store.journal_as(&[command, &[first.as_bytes(), last.as_bytes()]].concat());
}
