//! Sets.

use crate::command::families::collection::{
    self, Collection, distinct_positions, store_result, write_all, write_word,
};
use crate::command::{Arg, Ctx, Feeds, Flags, Halt, Keys, Outcome, Spec};
use crate::resp::{ArgVec, Args, Reply};
use crate::store::{Contents, Set, Store, Typed, Word, WrongType};

/// Makes one set of several, of which some may be missing.
type Operation = fn(Vec<Option<&Set>>) -> Set;

pub fn specs() -> Vec<Spec> {
    let (plain, fast) = (Flags::empty(), Flags::FAST);
    let combining = |name, handler, summary| {
        Spec::reading(name, -2, plain, handler).keys(Keys::EVERY).doc("key [key ...]", summary)
    };
    let storing = |name, handler, summary| {
        let spec = Spec::writing(name, -3, Flags::GROWS, handler);
        spec.keys(Keys::EVERY).doc("destination key [key ...]", summary)
    };
    vec![
        Spec::writing("sadd", -3, Flags::GROWS | fast, sadd)
            .doc("key member [member ...]", "Adds members."),
        Spec::writing("srem", -3, fast, collection::remove::<Set>)
            .doc("key member [member ...]", "Removes members."),
        Spec::writing("spop", -2, fast, spop).doc("key [count]", "Removes random members."),
        Spec::writing("smove", 4, fast, smove)
            .feeds(Feeds::Anything)
            .keys(Keys::FIRST_TWO)
            .doc("source destination member", "Moves a member to another set."),
        Spec::reading("scard", 2, fast, collection::len::<Set>).doc("key", "Counts the members."),
        Spec::reading("sismember", 3, fast, collection::contains::<Set>)
            .doc("key member", "Tells whether a member is in a set."),
        Spec::reading("smismember", -3, fast, smismember)
            .doc("key member [member ...]", "Tells which members are in a set."),
        Spec::reading("smembers", 2, plain, smembers).doc("key", "Gives every member."),
        Spec::reading("srandmember", -2, plain, collection::random::<Set>)
            .doc("key [count]", "Gives random members."),
        Spec::reading("sscan", -3, plain, collection::scan::<Set>)
            .doc("key cursor [MATCH pattern] [COUNT count]", "Lists members in steps."),
        combining("sinter", |ctx, args| give(ctx, args, inter), "Gives the intersection."),
        combining("sunion", |ctx, args| give(ctx, args, union), "Gives the union."),
        combining("sdiff", |ctx, args| give(ctx, args, diff), "Gives what only the first set has."),
        storing("sinterstore", |ctx, args| keep(ctx, args, inter), "Stores the intersection."),
        storing("sunionstore", |ctx, args| keep(ctx, args, union), "Stores the union."),
        storing("sdiffstore", |ctx, args| keep(ctx, args, diff), "Stores the difference."),
        Spec::reading("sintercard", -3, plain, sintercard)
            .keys(Keys::Custom(|args| Keys::counted(args, 1)))
            .doc("numkeys key [key ...] [LIMIT limit]", "Counts the members of the intersection."),
    ]
}

fn add(store: &mut Store, key: &[u8], members: Args) -> Result<usize, WrongType> {
    store.upsert(key, |set: &mut Set| members.iter().filter(|member| set.insert(member)).count())
}

fn sadd(ctx: &mut Ctx, args: Args) -> Outcome {
    ctx.out.count(add(ctx.store, args[1], &args[2..])?);
    Ok(())
}

fn spop(ctx: &mut Ctx, args: Args) -> Outcome {
    let count = match args[2..] {
        [] => None,
        [count] => Some(count.at_least(0, Halt::NOT_POSITIVE)?),
        _ => return Err(Halt::SYNTAX),
    };
    let popped: Vec<Vec<u8>> = match (ctx.store.read::<Set>(args[1])?, count.unwrap_or(1)) {
        (None, _) => Vec::new(),
        (Some(set), count) if count >= set.size() => {
            write_popped(ctx.out, names(set), args);
            ctx.store.delete(args[1]);
            return Ok(());
        }
        (Some(set), count) => {
            let positions = distinct_positions(set.size(), count);
            positions.into_iter().map(|position| set.member_at(position).0.text().into()).collect()
        }
    };
    let mut removal = ArgVec::from_slice(&[b"SREM", args[1]]);
    removal.extend(popped.iter().map(Vec::as_slice));
    let edit = |set: &mut Set| popped.iter().filter(|member| set.remove(member)).count();
    ctx.store.update(args[1], edit)?;
    ctx.store.journal_as(&removal);
    write_popped(ctx.out, popped.iter().map(|member| Word::Bytes(member)), args);
    Ok(())
}

fn write_popped<'a>(
    out: &mut Reply,
    mut popped: impl ExactSizeIterator<Item = Word<'a>>,
    spop_args: Args,
) {
    if spop_args.len() == 2 {
        return out.bulk_or_null(popped.next().map(Word::text));
    }
    out.set(popped.len());
    popped.for_each(|member| write_word(out, member));
}

fn smove(ctx: &mut Ctx, args: Args) -> Outcome {
    let (source, destination, member) = (args[1], args[2], args[3]);
    let found = ctx.store.read::<Set>(source)?.map(|set| set.contains(member));
    if found.is_some() {
        ctx.store.read::<Set>(destination)?;
    }
    if found == Some(true) && source != destination {
        ctx.store.update(source, |set: &mut Set| set.remove(member))?;
        add(ctx.store, destination, &[member])?;
    }
    ctx.out.int((found == Some(true)).into());
    Ok(())
}

fn smismember(ctx: &mut Ctx, args: Args) -> Outcome {
    let set = ctx.store.read::<Set>(args[1])?;
    ctx.out.array(args.len() - 2);
    for member in &args[2..] {
        ctx.out.int(set.is_some_and(|set| set.contains(member)).into());
    }
    Ok(())
}

fn smembers(ctx: &mut Ctx, args: Args) -> Outcome {
    write_all::<false>(ctx, args[1], Reply::set, |out, (member, _)| write_word(out, member))
}

fn write_set(out: &mut Reply, set: &Set) {
    out.set(set.size());
    names(set).for_each(|member| write_word(out, member));
}

fn sets<'a>(store: &'a mut Store, keys: Args) -> Result<Vec<Option<&'a Set>>, WrongType> {
    let typed = |value| Set::of(value).ok_or(WrongType);
    collection::values(store, keys).into_iter().map(|value| value.map(typed).transpose()).collect()
}

fn collect<'a>(members: impl Iterator<Item = Word<'a>>) -> Set {
    let mut set = Set::default();
    for member in members {
        member.with(|member| set.insert(member));
    }
    set
}

fn names(set: &Set) -> impl ExactSizeIterator<Item = Word<'_>> {
    set.iter().map(|(member, _)| member)
}

fn common(sets: Vec<Option<&Set>>) -> impl Iterator<Item = Word<'_>> {
    let sets: Vec<_> = sets.into_iter().collect::<Option<_>>().unwrap_or_default();
    let smallest = sets.iter().copied().min_by_key(|set| set.size());
    let candidates = smallest.into_iter().flat_map(names);
    candidates.filter(move |member| member.with(|name| sets.iter().all(|set| set.contains(name))))
}

fn inter(sets: Vec<Option<&Set>>) -> Set {
    collect(common(sets))
}

fn union(sets: Vec<Option<&Set>>) -> Set {
    collect(sets.into_iter().flatten().flat_map(names))
}

fn diff(sets: Vec<Option<&Set>>) -> Set {
    let is_elsewhere = |name: &[u8]| sets[1..].iter().flatten().any(|set| set.contains(name));
    collect(sets[0].into_iter().flat_map(names).filter(|member| !member.with(is_elsewhere)))
}

fn give(ctx: &mut Ctx, args: Args, operation: Operation) -> Outcome {
    write_set(ctx.out, &operation(sets(ctx.store, &args[1..])?));
    Ok(())
}

fn keep(ctx: &mut Ctx, args: Args, operation: Operation) -> Outcome {
    let result = operation(sets(ctx.store, &args[2..])?);
    store_result(ctx, args[1], result);
    Ok(())
}

fn sintercard(ctx: &mut Ctx, args: Args) -> Outcome {
    let count = args[1].at_least(1, Halt::BAD_NUMKEYS)?;
    let (keys, options) = args[2..].split_at_checked(count).ok_or(Halt::TOO_MANY_KEYS)?;
    let mut limit = 0;
    for option in options.chunks(2) {
        limit = match option {
            [name, value] if name.is("limit") => value.at_least(0, Halt::NEGATIVE_LIMIT)?,
            _ => return Err(Halt::SYNTAX),
        };
    }
    let most = if limit == 0 { usize::MAX } else { limit };
    ctx.out.count(common(sets(ctx.store, keys)?).take(most).count());
    Ok(())
}
