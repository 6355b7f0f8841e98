//! What hashes, sets and sorted sets do alike: count, test, remove, scan and draw members.

pub(in crate::command) mod multi_pop;

use std::ops::Range;

use crate::command::families::keys::scan::{Scan, parse_cursor, write_cursor};
use crate::command::{Arg, Ctx, Halt, Outcome};
use crate::config::Config;
use crate::resp::{Args, Protocol, Reply};
use crate::store::{Contents, Encoding, Entry, Members, Store, Typed, Value, Word, scan_step};

const OUT_OF_RANGE: Halt = Halt::fixed("ERR value is out of range");

pub(in crate::command) trait Collection: Typed {
    /// What each member has.
    type Extra<'a>
    where
        Self: 'a;
    /// The option that asks for the extras, unless there are none.
    const WITH_EXTRAS: Option<&str>;
    /// The option that keeps them out of a scan.
    const WITHOUT_EXTRAS: Option<&str>;

    fn encoding(&self) -> Encoding;
    fn extra(&self, member: &[u8]) -> Option<Self::Extra<'_>>;
    /// The members at some of the positions `0..size`.
    fn members(&self, positions: Range<usize>) -> impl ExactSizeIterator<Item = Member<'_, Self>>;
    fn remove_member(&mut self, member: &[u8]) -> bool;
    fn write_extra(out: &mut Reply, extra: Self::Extra<'_>);

    /// Every member, in the order that Redis gives where it has one.
    fn listing(&self) -> impl ExactSizeIterator<Item = Member<'_, Self>> {
        self.members(0..self.size())
    }

    fn member_at(&self, position: usize) -> Member<'_, Self> {
        self.members(position..position + 1).next().expect("the range has one position")
    }
}

pub(in crate::command) type Member<'a, T> = (Word<'a>, <T as Collection>::Extra<'a>);

impl<const PAIRED: bool> Collection for Members<PAIRED>
where
    Self: Typed,
{
    type Extra<'a> = Word<'a>;
    const WITH_EXTRAS: Option<&str> = if PAIRED { Some("withvalues") } else { None };
    const WITHOUT_EXTRAS: Option<&str> = if PAIRED { Some("novalues") } else { None };

    fn encoding(&self) -> Encoding {
        self.encoding()
    }

    #[inline(always)]
    fn extra(&self, member: &[u8]) -> Option<Word<'_>> {
        self.get(member)
    }

    fn members(&self, positions: Range<usize>) -> impl ExactSizeIterator<Item = Member<'_, Self>> {
        self.range(positions)
    }

    fn remove_member(&mut self, member: &[u8]) -> bool {
        self.remove(member)
    }

    fn write_extra(out: &mut Reply, value: Word) {
        write_word(out, value);
    }
}

#[inline(always)]
pub(in crate::command) fn write_word(out: &mut Reply, word: Word) {
    #[inline(never)]
    fn write_digits(out: &mut Reply, number: i64) {
        out.bulk(itoa::Buffer::new().format(number));
    }
    match word {
        Word::Bytes(bytes) => out.bulk(bytes),
        Word::Int(number) => write_digits(out, number),
    }
}

pub(in crate::command) fn len<T: Typed>(ctx: &mut Ctx, args: Args) -> Outcome {
    ctx.out.count(ctx.store.read::<T>(args[1])?.map_or(0, T::size));
    Ok(())
}

pub(in crate::command) fn contains<T: Collection>(ctx: &mut Ctx, args: Args) -> Outcome {
    let found = ctx.store.read::<T>(args[1])?.is_some_and(|all| all.extra(args[2]).is_some());
    ctx.out.int(found.into());
    Ok(())
}

/// The extra of each member named after the key, or nil.
pub(in crate::command) fn get<T: Collection>(ctx: &mut Ctx, args: Args) -> Outcome {
    let all = ctx.store.read::<T>(args[1])?;
    for member in &args[2..] {
        match all.and_then(|all| all.extra(member)) {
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
pub(in crate::command) fn values<'a>(store: &'a mut Store, keys: Args) -> Vec<Option<&'a Value>> {
    for key in keys {
        store.entry(key);
    }
    keys.iter().map(|key| store.peek(store.db, key).map(|entry| entry.value)).collect()
}

/// Answers with every member of a hash or set.
pub(in crate::command) fn write_all<const PAIRED: bool>(
    ctx: &mut Ctx,
    key: &[u8],
    header: fn(&mut Reply, usize),
    write: impl Fn(&mut Reply, (Word, Word)) + Send + 'static,
) -> Outcome
where
    Members<PAIRED>: Typed,
{
    let (store, reply) = ctx.with_long_reply();
    let all = store.read::<Members<PAIRED>>(key)?;
    header(reply.first.out, all.map_or(0, Contents::size));
    if let Some(all) = all {
        reply.elements(all, 0..all.size(), false, move |all, left, part| {
            part.fill(all.range(left), &write)
        });
    }
    Ok(())
}

/// An array of members, alone or with their extras: flat in RESP2 and paired in RESP3.
pub(in crate::command) fn write_members<'a, T: Collection + 'a>(
    out: &mut Reply,
    members: impl ExactSizeIterator<Item = Member<'a, T>>,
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
    member: Word,
    extra: Option<T::Extra<'_>>,
) {
    if extra.is_some() && out.is_resp3() {
        out.array(2);
    }
    write_word(out, member);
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
        let positions = match all.encoding() {
            Encoding::Intset | Encoding::Listpack => 0..all.size(),
            Encoding::Table => scan_step(all.size(), cursor, scan.count),
        };
        next = positions.start;
        found.extend(all.members(positions));
        found.retain(|(member, _)| member.with(|name| scan.matches(name)));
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
        match ctx.store.read::<T>(args[1])? {
            Some(all) => write_word(ctx.out, all.member_at(fastrand::usize(..all.size())).0),
            None => ctx.out.null(),
        }
        return Ok(());
    };
    let (count, with_extras) = parse_draw(count, &args[3..], T::WITH_EXTRAS)?;
    let Some(all) = ctx.store.read::<T>(args[1])? else {
        ctx.out.array(0);
        return Ok(());
    };
    let len = all.size();
    let drawn: Vec<_> = match usize::try_from(count) {
        Ok(count) if count >= len => all.listing().collect(),
        Ok(count) => {
            distinct_positions(len, count).into_iter().map(|at| all.member_at(at)).collect()
        }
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
        let (member, extra) = all.member_at(fastrand::usize(..all.size()));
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
