//! Unions, intersections and differences of sorted sets, which also take plain sets.

use std::borrow::Cow;

use super::as_member;
use crate::command::families::collection::{self, store_result, write_members};
use crate::command::{Arg, Ctx, Flags, Halt, Keys, Outcome, Spec};
use crate::resp::Args;
use crate::resp::number::parse_float;
use crate::store::{Contents, Set, Typed, Value, WrongType, Zset};

#[derive(Clone, Copy, PartialEq, Eq)]
enum Operation {
    Union,
    Inter,
    Diff,
}

/// What becomes of the result.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Output {
    Reply,
    Store,
    Count,
}

pub fn specs() -> Vec<Spec> {
    use Operation::{Diff, Inter, Union};
    use Output::{Count, Reply, Store};
    const GIVEN: &str =
        "numkeys key [key ...] [WEIGHTS weight [weight ...]] [AGGREGATE SUM|MIN|MAX] [WITHSCORES]";
    const STORED: &str =
        "destination numkeys key [key ...] [WEIGHTS weight [weight ...]] [AGGREGATE SUM|MIN|MAX]";
    let reading = |name, handler| {
        let keys = Keys::Custom(|args| Keys::counted(args, 1));
        Spec::reading(name, -3, Flags::empty(), handler).keys(keys)
    };
    let storing = |name, handler| {
        let keys = Keys::Custom(|args| [1].into_iter().chain(Keys::counted(args, 2)).collect());
        Spec::new(name, -4, Flags::WRITE | Flags::GROWS, handler).keys(keys)
    };
    vec![
        reading("zunion", |ctx, args| combine(ctx, args, Union, Reply))
            .doc(GIVEN, "Gives the union."),
        reading("zinter", |ctx, args| combine(ctx, args, Inter, Reply))
            .doc(GIVEN, "Gives the intersection."),
        reading("zdiff", |ctx, args| combine(ctx, args, Diff, Reply))
            .doc("numkeys key [key ...] [WITHSCORES]", "Gives what only the first key has."),
        reading("zintercard", |ctx, args| combine(ctx, args, Inter, Count))
            .doc("numkeys key [key ...] [LIMIT limit]", "Counts the members of the intersection."),
        storing("zunionstore", |ctx, args| combine(ctx, args, Union, Store))
            .doc(STORED, "Stores the union."),
        storing("zinterstore", |ctx, args| combine(ctx, args, Inter, Store))
            .doc(STORED, "Stores the intersection."),
        storing("zdiffstore", |ctx, args| combine(ctx, args, Diff, Store))
            .doc("destination numkeys key [key ...]", "Stores the difference."),
    ]
}

/// A sorted set, a set whose members all score one, or a missing key.
struct Input<'a> {
    value: Option<&'a Value>,
    weight: f64,
}

impl<'a> Input<'a> {
    fn new(value: Option<&'a Value>) -> Result<Self, WrongType> {
        match value {
            None | Some(Value::Zset(_) | Value::Set(_)) => Ok(Self { value, weight: 1.0 }),
            _ => Err(WrongType),
        }
    }

    fn len(&self) -> usize {
        self.value.map_or(0, Value::size)
    }

    fn score(&self, member: &[u8]) -> Option<f64> {
        match self.value? {
            Value::Zset(zset) => zset.score(member).map(|score| score * self.weight),
            Value::Set(set) => set.contains(member).then_some(self.weight),
            _ => None,
        }
    }

    fn iter(&self) -> impl Iterator<Item = Weighed<'a>> {
        let weight = self.weight;
        let (zset, set) = (self.value.and_then(Zset::of), self.value.and_then(Set::of));
        let scored = zset.into_iter().flat_map(|zset| zset.unsorted(0..zset.size()));
        let scored = scored.map(move |(member, score)| (member.into(), or_zero(score * weight)));
        let plain = set.into_iter().flat_map(Set::iter);
        scored.chain(plain.map(move |(member, _)| (member.text(), weight)))
    }
}

type Weighed<'a> = (Cow<'a, [u8]>, f64);

fn or_zero(score: f64) -> f64 {
    if score.is_nan() { 0.0 } else { score }
}

type Aggregate = fn(f64, f64) -> f64;

const SUM: Aggregate = |one, other| or_zero(one + other);

struct Options {
    aggregate: Aggregate,
    with_scores: bool,
    limit: usize,
}

impl Options {
    /// Also gives the inputs their weights.
    fn parse(mut words: Args, inputs: &mut [Input], what: (Operation, Output)) -> Outcome<Self> {
        let mut options = Self { aggregate: SUM, with_scores: false, limit: 0 };
        let is_scored = what.0 != Operation::Diff && what.1 != Output::Count;
        while let [word, rest @ ..] = words {
            words = match rest {
                _ if is_scored && word.is("weights") && rest.len() >= inputs.len() => {
                    for (input, weight) in inputs.iter_mut().zip(rest) {
                        let not_float = Halt::fixed("ERR weight value is not a float");
                        input.weight = parse_float(weight).ok_or(not_float)?;
                    }
                    &rest[inputs.len()..]
                }
                [name, rest @ ..] if is_scored && word.is("aggregate") => {
                    let known = [("sum", SUM), ("min", f64::min), ("max", f64::max)];
                    let found = known.into_iter().find(|(known, _)| name.is(known));
                    options.aggregate = found.ok_or(Halt::SYNTAX)?.1;
                    rest
                }
                _ if what.1 == Output::Reply && word.is("withscores") => {
                    options.with_scores = true;
                    rest
                }
                [limit, rest @ ..] if what.1 == Output::Count && word.is("limit") => {
                    options.limit = limit.at_least(0, Halt::NEGATIVE_LIMIT)?;
                    rest
                }
                _ => return Err(Halt::SYNTAX),
            };
        }
        Ok(options)
    }
}

fn combine(ctx: &mut Ctx, args: Args, operation: Operation, output: Output) -> Outcome {
    let at = 1 + usize::from(output == Output::Store);
    let Ok(count @ 1..) = usize::try_from(args[at].int()?) else {
        let name = args[0].to_ascii_lowercase();
        return Err(Halt::quoting("ERR at least 1 input key is needed for '", &name, "' command"));
    };
    let (keys, words) = args[at + 1..].split_at_checked(count).ok_or(Halt::SYNTAX)?;
    let inputs = collection::values(ctx.store, keys).into_iter().map(Input::new);
    let mut inputs = inputs.collect::<Result<Vec<_>, _>>()?;
    let options = Options::parse(words, &mut inputs, (operation, output))?;
    if operation != Operation::Diff {
        // Redis adds in this order too, and the order decides how a sum is rounded.
        inputs.sort_by_key(Input::len);
    }
    if output == Output::Count {
        let most = if options.limit == 0 { usize::MAX } else { options.limit };
        ctx.out.count(common(&inputs, SUM).take(most).count());
        return Ok(());
    }
    let result = evaluate(operation, &inputs, options.aggregate);
    let members = result.iter().map(|(member, score)| (&**member, *score));
    if output == Output::Store {
        let result: Zset = members.collect();
        store_result(ctx, args[1], result);
    } else {
        write_members::<Zset>(ctx.out, members.map(as_member), options.with_scores);
    }
    Ok(())
}

fn common<'a>(inputs: &[Input<'a>], aggregate: Aggregate) -> impl Iterator<Item = Weighed<'a>> {
    inputs[0].iter().filter_map(move |(member, score)| {
        let add = |total, input: &Input| Some(aggregate(total, input.score(&member)?));
        let total = inputs[1..].iter().try_fold(score, add)?;
        Some((member, total))
    })
}

fn evaluate<'a>(
    operation: Operation,
    inputs: &[Input<'a>],
    aggregate: Aggregate,
) -> Vec<Weighed<'a>> {
    let mut result: Vec<_> = match operation {
        Operation::Inter => common(inputs, aggregate).collect(),
        Operation::Diff => {
            let is_alone =
                |member: &[u8]| inputs[1..].iter().all(|input| input.score(member).is_none());
            inputs[0].iter().filter(|(member, _)| is_alone(member)).collect()
        }
        Operation::Union => {
            let mut totals = ahash::AHashMap::new();
            for (member, score) in inputs.iter().flat_map(Input::iter) {
                let add = |total: &mut f64| *total = aggregate(*total, score);
                totals.entry(member).and_modify(add).or_insert(score);
            }
            totals.into_iter().collect()
        }
    };
    result.sort_unstable_by(|one, other| {
        one.1.partial_cmp(&other.1).expect("no score is NaN").then_with(|| one.0.cmp(&other.0))
    });
    result
}
