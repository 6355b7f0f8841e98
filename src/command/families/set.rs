//! Sets.

use crate::command::families::collection::{
    self, Collection, SMALL_MEMBERS, distinct_positions, store_result,
};
use crate::command::{Arg, Ctx, Feeds, Flags, Halt, Keys, Outcome, Spec};
use crate::resp::number::parse_int;
use crate::resp::{ArgVec, Args, Reply};
use crate::store::{Entry, Set, Store, Typed, WrongType};

/// Redis keeps a set of integers sorted up to this size.
const SMALL_INTEGERS: usize = 512;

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

pub(in crate::command) fn is_small_integers(set: &Set) -> bool {
    set.len() <= SMALL_INTEGERS && set.iter().all(|(member, ())| parse_int(member).is_some())
}

impl Collection for Set {
    type Extra = ();

    fn members(&self) -> &Self {
        self
    }

    fn remove_member(&mut self, member: &[u8]) -> bool {
        let keeps_order = self.len() <= SMALL_MEMBERS;
        if keeps_order { self.remove_in_order(member) } else { self.remove(member) }.is_some()
    }

    fn write_extra(_: &mut Reply, (): &()) {}

    fn sorted(&self) -> Option<Vec<(&[u8], &())>> {
        let mut all: Vec<_> = is_small_integers(self).then(|| self.iter().collect())?;
        all.sort_by_cached_key(|(member, ())| parse_int(member));
        Some(all)
    }

    fn is_small(&self) -> bool {
        self.len() <= SMALL_MEMBERS || is_small_integers(self)
    }
}

fn add(store: &mut Store, key: &[u8], members: Args) -> Result<usize, WrongType> {
    store.upsert(key, |set: &mut Set| {
        members.iter().filter(|member| set.insert(member, ()).is_none()).count()
    })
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
        (Some(set), count) if count >= set.len() => {
            write_popped(
                ctx.out,
                &set.listing().iter().map(|pair| pair.0).collect::<Vec<_>>(),
                args,
            );
            ctx.store.delete(args[1]);
            return Ok(());
        }
        (Some(set), count) => {
            let positions = distinct_positions(set.len(), count);
            positions.into_iter().map(|position| set.at(position).0.to_vec()).collect()
        }
    };
    let mut removal = ArgVec::from_slice(&[b"SREM", args[1]]);
    removal.extend(popped.iter().map(Vec::as_slice));
    let edit = |set: &mut Set| popped.iter().filter(|member| set.remove_member(member)).count();
    ctx.store.update(args[1], edit)?;
    ctx.store.journal_as(&removal);
    write_popped(ctx.out, &removal[2..], args);
    Ok(())
}

fn write_popped(out: &mut Reply, popped: Args, spop_args: Args) {
    if spop_args.len() == 2 {
        return out.bulk_or_null(popped.first());
    }
    out.set(popped.len());
    popped.iter().for_each(|member| out.bulk(member));
}

fn smove(ctx: &mut Ctx, args: Args) -> Outcome {
    let (source, destination, member) = (args[1], args[2], args[3]);
    let found = ctx.store.read::<Set>(source)?.map(|set| set.contains(member));
    if found.is_some() {
        ctx.store.read::<Set>(destination)?;
    }
    if found == Some(true) && source != destination {
        ctx.store.update(source, |set: &mut Set| set.remove_member(member))?;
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
    collection::write_all::<Set>(ctx, args[1], Reply::set, |out, (member, ())| out.bulk(member))
}

fn write_set(out: &mut Reply, set: &Set) {
    out.set(set.len());
    set.listing().into_iter().for_each(|(member, ())| out.bulk(member));
}

fn sets<'a>(store: &'a mut Store, keys: Args) -> Result<Vec<Option<&'a Set>>, WrongType> {
    let typed = |entry: &'a Entry| Set::of(&entry.value).ok_or(WrongType);
    collection::entries(store, keys).into_iter().map(|entry| entry.map(typed).transpose()).collect()
}

fn collect<'a>(members: impl Iterator<Item = &'a [u8]>) -> Set {
    let mut set = Set::default();
    for member in members {
        set.insert(member, ());
    }
    set
}

fn names(set: &Set) -> impl Iterator<Item = &[u8]> {
    set.iter().map(|(member, ())| member)
}

fn common(sets: Vec<Option<&Set>>) -> impl Iterator<Item = &[u8]> {
    let sets: Vec<_> = sets.into_iter().collect::<Option<_>>().unwrap_or_default();
    let smallest = sets.iter().copied().min_by_key(|set| set.len());
    let candidates = smallest.into_iter().flat_map(names);
    candidates.filter(move |member| sets.iter().all(|set| set.contains(member)))
}

fn inter(sets: Vec<Option<&Set>>) -> Set {
    collect(common(sets))
}

fn union(sets: Vec<Option<&Set>>) -> Set {
    collect(sets.into_iter().flatten().flat_map(names))
}

fn diff(sets: Vec<Option<&Set>>) -> Set {
    let is_elsewhere = |member| sets[1..].iter().flatten().any(|set| set.contains(member));
    collect(sets[0].into_iter().flat_map(names).filter(|member| !is_elsewhere(member)))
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
