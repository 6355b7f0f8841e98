//! What hashes, sets and sorted sets do alike: count, test, remove, scan and draw members.

pub(in crate::command) mod multi_pop;

use crate::command::families::keys::scan::{Scan, parse_cursor, write_cursor};
use crate::command::{Arg, Ctx, Halt, Outcome};
use crate::config::Config;
use crate::resp::{Args, Protocol, Reply};
use crate::store::{Entry, Members, Store, Typed};

/// Up to this size a collection keeps Redis's order and is scanned in one step.
pub(in crate::command) const SMALL_MEMBERS: usize = 128;
const OUT_OF_RANGE: Halt = Halt::fixed("ERR value is out of range");

pub(in crate::command) trait Collection: Typed {
    /// What each member has.
    type Extra: Clone + Send + Sync + 'static;
    /// The option that asks for the extras, unless there are none.
    const WITH_EXTRAS: Option<&str> = None;
    /// The option that keeps them out of a scan.
    const WITHOUT_EXTRAS: Option<&str> = None;

    fn members(&self) -> &Members<Self::Extra>;
    fn remove_member(&mut self, member: &[u8]) -> bool;
    fn write_extra(out: &mut Reply, extra: &Self::Extra);

    /// Every member, if Redis gives them in another order than that of the table.
    fn sorted(&self) -> Option<Vec<(&[u8], &Self::Extra)>> {
        None
    }

    /// Every member, in the order that Redis gives where it has one.
    fn listing(&self) -> Vec<(&[u8], &Self::Extra)> {
        self.sorted().unwrap_or_else(|| self.members().iter().collect())
    }

    fn is_small(&self) -> bool {
        self.size() <= SMALL_MEMBERS
    }
}

pub(in crate::command) fn len<T: Typed>(ctx: &mut Ctx, args: Args) -> Outcome {
    ctx.out.count(ctx.store.read::<T>(args[1])?.map_or(0, T::size));
    Ok(())
}

pub(in crate::command) fn contains<T: Collection>(ctx: &mut Ctx, args: Args) -> Outcome {
    let found = ctx.store.read::<T>(args[1])?.is_some_and(|all| all.members().contains(args[2]));
    ctx.out.int(found.into());
    Ok(())
}

/// The extra of each member named after the key, or nil.
pub(in crate::command) fn get<T: Collection>(ctx: &mut Ctx, args: Args) -> Outcome {
    let all = ctx.store.read::<T>(args[1])?;
    for member in &args[2..] {
        match all.and_then(|all| all.members().get(member)) {
            Some(extra) => T::write_extra(ctx.out, extra),
            None => ctx.out.null(),
        }
    }
    Ok(())
}

pub(in crate::command) fn get_many<T: Collection>(ctx: &mut Ctx, args: Args) -> Outcome {
    ctx.out.array(args.len() - 2);
    get::<T>(ctx, args)
}

pub(in crate::command) fn remove<T: Collection>(ctx: &mut Ctx, args: Args) -> Outcome {
    let edit = |all: &mut T| args[2..].iter().filter(|member| all.remove_member(member)).count();
    ctx.out.count(ctx.store.update(args[1], edit)?.unwrap_or(0));
    Ok(())
}

/// Replaces the key with `result`, or deletes it if that is empty, and answers with the size.
pub(in crate::command) fn store_result<T: Typed>(ctx: &mut Ctx, key: &[u8], result: T) {
    ctx.out.count(result.size());
    if result.size() == 0 {
        ctx.store.delete(key);
    } else {
        ctx.store.put(key, Entry::new(result.into_value()));
    }
}

/// What several keys hold, all at once.
pub(in crate::command) fn entries<'a>(store: &'a mut Store, keys: Args) -> Vec<Option<&'a Entry>> {
    for key in keys {
        store.entry(key);
    }
    keys.iter().map(|key| store.peek(store.db, key)).collect()
}

/// Answers with every member of the key.
pub(in crate::command) fn write_all<T: Collection>(
    ctx: &mut Ctx,
    key: &[u8],
    header: fn(&mut Reply, usize),
    write: impl Fn(&mut Reply, (&[u8], &T::Extra)) + Send + 'static,
) -> Outcome {
    let (store, reply) = ctx.with_long_reply();
    let all = store.read::<T>(key)?;
    header(reply.first.out, all.map_or(0, T::size));
    let Some(all) = all else {
        return Ok(());
    };
    match all.sorted() {
        Some(sorted) => sorted.into_iter().for_each(|member| write(reply.first.out, member)),
        None => {
            reply.elements(all.members().rows(), 0..all.size(), false, move |rows, left, part| {
                part.fill(left.map(|position| rows.at(position)), &write)
            })
        }
    }
    Ok(())
}

/// An array of members, alone or with their extras: flat in RESP2 and paired in RESP3.
pub(in crate::command) fn write_members<'a, T: Collection>(
    out: &mut Reply,
    members: impl ExactSizeIterator<Item = (&'a [u8], &'a T::Extra)>,
    with_extras: bool,
) {
    write_header(out, members.len(), with_extras);
    members
        .for_each(|(member, extra)| write_member::<T>(out, member, with_extras.then_some(extra)));
}

pub(in crate::command) fn write_header(out: &mut Reply, members: usize, with_extras: bool) {
    out.array(if with_extras && !out.is_resp3() { members * 2 } else { members });
}

pub(in crate::command) fn write_member<T: Collection>(
    out: &mut Reply,
    member: &[u8],
    extra: Option<&T::Extra>,
) {
    if extra.is_some() && out.is_resp3() {
        out.array(2);
    }
    out.bulk(member);
    if let Some(extra) = extra {
        T::write_extra(out, extra);
    }
}

pub(in crate::command) fn scan<T: Collection>(ctx: &mut Ctx, args: Args) -> Outcome {
    let cursor = parse_cursor(args[2])? as usize;
    let (mut found, mut next, mut with_extras) = (Vec::new(), 0, false);
    if let Some(all) = ctx.store.read::<T>(args[1])? {
        let scan = Scan::parse(&args[3..], false, T::WITHOUT_EXTRAS, &ctx.node.config)?;
        with_extras = T::WITH_EXTRAS.is_some() && !scan.is_bare;
        if all.is_small() {
            found = all.listing();
        } else {
            let positions;
            (positions, next) = all.members().scan(cursor, scan.count);
            found.extend(positions.map(|position| all.members().at(position)));
        }
        found.retain(|(member, _)| scan.matches(member));
    }
    write_cursor(ctx.out, next as u64);
    // A scan's reply is flat strings in either protocol.
    let protocol = std::mem::replace(&mut ctx.out.protocol, Protocol::Resp2);
    write_members::<T>(ctx.out, found.into_iter(), with_extras);
    ctx.out.protocol = protocol;
    Ok(())
}

/// `count` different positions below `len`, which is larger, in time that follows `count`.
pub(in crate::command) fn distinct_positions(len: usize, count: usize) -> Vec<usize> {
    let mut taken = ahash::AHashSet::with_capacity(count);
    let draw = |top| {
        let position = Some(fastrand::usize(..=top)).filter(|drawn| !taken.contains(drawn));
        taken.insert(position.unwrap_or(top));
        position.unwrap_or(top)
    };
    (len - count..len).map(draw).collect()
}

/// HRANDFIELD, SRANDMEMBER and ZRANDMEMBER.
pub(in crate::command) fn random<T: Collection>(ctx: &mut Ctx, args: Args) -> Outcome {
    let Some(count) = args.get(2) else {
        let members = ctx.store.read::<T>(args[1])?.map(T::members);
        ctx.out.bulk_or_null(members.map(|all| all.at(fastrand::usize(..all.len())).0));
        return Ok(());
    };
    let (count, with_extras) = parse_draw(count, &args[3..], T::WITH_EXTRAS)?;
    let Some(all) = ctx.store.read::<T>(args[1])? else {
        ctx.out.array(0);
        return Ok(());
    };
    let (members, len) = (all.members(), all.size());
    let drawn = match usize::try_from(count) {
        Ok(count) if count >= len => all.listing(),
        Ok(count) => distinct_positions(len, count).into_iter().map(|at| members.at(at)).collect(),
        Err(_) => {
            let config = &ctx.node.config;
            return draw_with_repeats(ctx.out, all, count.unsigned_abs(), with_extras, config);
        }
    };
    write_members::<T>(ctx.out, drawn.into_iter(), with_extras);
    Ok(())
}

/// A short command on little data could otherwise ask for a reply of any size.
fn draw_with_repeats<T: Collection>(
    out: &mut Reply,
    all: &T,
    count: u64,
    with_extras: bool,
    config: &Config,
) -> Outcome {
    if count > config.randmember_max_count {
        return Err(OUT_OF_RANGE);
    }
    let start = out.bytes.len();
    write_header(out, count as usize, with_extras);
    for _ in 0..count {
        let (member, extra) = all.members().at(fastrand::usize(..all.size()));
        write_member::<T>(out, member, with_extras.then_some(extra));
        if out.bytes.len() - start > config.proto_max_bulk_len {
            return Err(OUT_OF_RANGE);
        }
    }
    Ok(())
}

fn parse_draw(count: &[u8], options: Args, with_extras: Option<&str>) -> Outcome<(i64, bool)> {
    if with_extras.is_none() && !options.is_empty() {
        return Err(Halt::SYNTAX);
    }
    let count = count.int()?;
    if count == i64::MIN {
        return Err(Halt::NOT_NEGATABLE);
    }
    match options {
        [] => Ok((count, false)),
        [option] if with_extras.is_some_and(|word| option.is(word)) => {
            if count.abs() > i64::MAX / 2 { Err(OUT_OF_RANGE) } else { Ok((count, true)) }
        }
        _ => Err(Halt::SYNTAX),
    }
}
