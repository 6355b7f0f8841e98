//! SORT: the elements of a list, set or sorted set in order, with what other keys say of them.

use std::borrow::Cow;
use std::cmp::Ordering;

use crate::acl::Selector;
use crate::command::families::collection::store_result;
use crate::command::machinery::spec::Positions;
use crate::command::{Arg, Ctx, Flags, Halt, Keys, Outcome, Spec, rights};
use crate::resp::Args;
use crate::resp::number::parse_float;
use crate::store::list::{End, List};
use crate::store::{Store, Value, Word, WrongType};

pub fn specs() -> Vec<Spec> {
    vec![
        Spec::new("sort", -2, Flags::WRITE | Flags::GROWS, |ctx, args| sort(ctx, args, true))
            .keys(Keys::Custom(keys))
            .global_if(reads_other_keys)
            .doc(
                "key [BY pattern] [LIMIT offset count] [GET pattern ...] [ASC|DESC] [ALPHA] \
                 [STORE destination]",
                "Sorts a list, set or sorted set.",
            ),
        Spec::reading("sort_ro", -2, Flags::empty(), |ctx, args| sort(ctx, args, false))
            .global_if(reads_other_keys)
            .doc(
                "key [BY pattern] [LIMIT offset count] [GET pattern ...] [ASC|DESC] [ALPHA]",
                "Same as SORT without STORE.",
            ),
    ]
}

#[derive(Default)]
struct Options<'a> {
    by: Option<&'a [u8]>,
    gets: Vec<&'a [u8]>,
    offset: usize,
    count: Option<usize>,
    descending: bool,
    alpha: bool,
    /// BY named a pattern without `*`.
    unsorted: bool,
    /// Which argument is the destination.
    store_at: Option<usize>,
}

impl<'a> Options<'a> {
    fn parse(args: Args<'a>, may_store: bool) -> Outcome<Self> {
        let (mut options, mut at) = (Self::default(), 2);
        while let Some(word) = args.get(at) {
            at += match (&word.to_ascii_lowercase()[..], &args[at + 1..]) {
                (order @ (b"asc" | b"desc"), _) => {
                    options.descending = order == b"desc";
                    1
                }
                (b"alpha", _) => {
                    options.alpha = true;
                    1
                }
                (b"limit", [offset, count, ..]) => {
                    options.offset = offset.int()?.max(0) as usize;
                    options.count = usize::try_from(count.int()?).ok();
                    3
                }
                (b"by", [pattern, ..]) => {
                    options.by = Some(pattern);
                    options.unsorted |= !pattern.contains(&b'*');
                    2
                }
                (b"get", [pattern, ..]) => {
                    options.gets.push(pattern);
                    2
                }
                (b"store", [_, ..]) if may_store => {
                    options.store_at = Some(at + 1);
                    2
                }
                _ => return Err(Halt::SYNTAX),
            };
        }
        Ok(options)
    }
}

fn keys(args: Args) -> Positions {
    let destination = Options::parse(args, true).ok().and_then(|options| options.store_at);
    [1].into_iter().chain(destination).filter(|at| *at < args.len()).collect()
}

fn reads_other_keys(args: Args) -> bool {
    Options::parse(args, true).is_ok_and(|options| {
        options.gets.iter().chain(&options.by).any(|pattern| pattern.contains(&b'*'))
    })
}

/// The string or hash field that `pattern` names when `element` replaces its `*`.
fn look_up<'a>(store: &'a mut Store, pattern: &[u8], element: &'a [u8]) -> Option<Cow<'a, [u8]>> {
    if pattern == b"#" {
        return Some(element.into());
    }
    let star = memchr::memchr(b'*', pattern)?;
    let rest = &pattern[star + 1..];
    let arrow = memchr::memmem::find(rest, b"->").filter(|arrow| arrow + 2 < rest.len());
    let key = [&pattern[..star], element, &rest[..arrow.unwrap_or(rest.len())]].concat();
    match (store.entry(&key)?.value, arrow) {
        (Value::String(text), None) => Some(text[..].into()),
        (Value::Hash(hash), Some(arrow)) => hash.get(&rest[arrow + 2..]).map(Word::text),
        _ => None,
    }
}

#[derive(PartialEq, PartialOrd)]
enum Weight {
    Number(f64),
    Text(Option<Vec<u8>>),
}

fn weigh(store: &mut Store, options: &Options, element: &[u8]) -> Outcome<Weight> {
    let text = look_up(store, options.by.unwrap_or(b"#"), element);
    if options.alpha {
        return Ok(Weight::Text(text.map(Cow::into_owned)));
    }
    // Redis reads the weight as a C string, and takes an empty one for zero.
    let text =
        text.as_ref().and_then(|text| text.split(|byte| *byte == 0).next()).unwrap_or_default();
    let number = if text.is_empty() { Some(0.0) } else { parse_float(text.trim_ascii_start()) };
    number
        .map(Weight::Number)
        .ok_or(Halt::fixed("ERR One or more scores can't be converted into double"))
}

fn ordered(ctx: &mut Ctx, key: &[u8], options: &Options) -> Outcome<Vec<Vec<u8>>> {
    let value = ctx.store.entry(key).map(|entry| entry.value);
    let mut elements: Vec<Vec<u8>> = match value {
        None => Vec::new(),
        Some(Value::List(list)) => list.iter().map(|element| element.text().into()).collect(),
        Some(Value::Set(set)) => set.iter().map(|(member, _)| member.text().into()).collect(),
        Some(Value::Zset(zset)) => zset.iter().map(|(member, _)| member.to_vec()).collect(),
        Some(_) => return Err(WrongType.into()),
    };
    if !options.unsorted {
        let weighed = elements.into_iter().map(|it| Ok((weigh(ctx.store, options, &it)?, it)));
        let mut weighed = weighed.collect::<Outcome<Vec<_>>>()?;
        weighed.sort_by(|one, other| one.partial_cmp(other).unwrap_or(Ordering::Equal));
        elements = weighed.into_iter().map(|(_, element)| element).collect();
    } else if matches!(value, Some(Value::Set(_))) {
        // A set's own order does not outlast a restart, so no write may depend on it.
        if options.store_at.is_none() && !ctx.caller.in_script {
            return Ok(elements);
        }
        elements.sort();
    }
    if options.descending {
        elements.reverse();
    }
    Ok(elements)
}

/// A pattern can name any key, so it takes the right to read them all.
fn check_patterns(ctx: &Ctx, args: Args, options: &Options) -> Outcome {
    let option = match options.by.is_some_and(|pattern| pattern.contains(&b'*')) {
        true => "BY",
        false if options.gets.is_empty() => return Ok(()),
        false => "GET",
    };
    if rights::allows(ctx.caller, args, Selector::reads_every_key) {
        return Ok(());
    }
    Err(Halt::error(format!(
        "ERR {option} option of SORT denied due to insufficient ACL permissions."
    )))
}

fn sort(ctx: &mut Ctx, args: Args, may_store: bool) -> Outcome {
    let mut options = Options::parse(args, may_store)?;
    check_patterns(ctx, args, &options)?;
    if options.gets.is_empty() {
        options.gets.push(b"#");
    }
    let elements = ordered(ctx, args[1], &options)?;
    let chosen = elements.iter().skip(options.offset).take(options.count.unwrap_or(usize::MAX));
    let cells =
        chosen.clone().flat_map(|element| options.gets.iter().map(move |get| (get, element)));
    if let Some(at) = options.store_at {
        let (mut list, now) = (List::default(), ctx.store.tick());
        for (pattern, element) in cells {
            list.push(End::Right, &look_up(ctx.store, pattern, element).unwrap_or_default(), now);
        }
        store_result(ctx, args[at], list);
    } else {
        ctx.out.array(chosen.len() * options.gets.len());
        cells.for_each(|(get, element)| ctx.out.bulk_or_null(look_up(ctx.store, get, element)));
    }
    Ok(())
}
