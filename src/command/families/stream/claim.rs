//! Handing pending entries from one consumer to another.

use super::read::write_entry;
use super::{group, id};
use crate::command::{Arg, Ctx, Halt, Outcome};
use crate::resp::{Args, Reply};
use crate::store::StreamId;
use crate::store::stream::{Delivery, Entries, Group};

const DEFAULT_COUNT: usize = 100;
const MAX_COUNT: usize = i64::MAX as usize / 16;
/// XAUTOCLAIM looks at no more pending entries than this many times its count.
const LOOKS_PER_CLAIM: usize = 10;

/// The terms on which a consumer takes entries over.
#[derive(Default)]
struct Claim<'a> {
    consumer: &'a [u8],
    now_ms: u64,
    min_idle_ms: i64,
    /// What the entries' time and count of deliveries become, if not the usual.
    delivered_ms: Option<i64>,
    deliveries: Option<u64>,
    /// Whether it also takes an entry that is not pending.
    force: bool,
    just_id: bool,
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Fate {
    Claimed,
    /// It was pending and is no longer in the stream.
    Dropped,
    Left,
}

impl<'a> Claim<'a> {
    fn new(args: Args<'a>, command: &str, now_ms: u64) -> Outcome<Self> {
        let error = |_| Halt::error(format!("ERR Invalid min-idle-time argument for {command}"));
        let min_idle_ms = args[4].int().map_err(error)?;
        Ok(Self { consumer: args[3], now_ms, min_idle_ms, ..Self::default() })
    }

    /// Reads the options of XCLAIM, and returns the id after LASTID.
    fn parse_options(&mut self, options: Args) -> Outcome<StreamId> {
        let (mut last_id, mut words) = (StreamId::MIN, options.iter());
        while let Some(name) = words.next() {
            let int = |value: &[u8]| {
                let (name, after) = (name.to_ascii_uppercase(), " option argument for XCLAIM");
                value.int().map_err(|_| Halt::quoting("ERR Invalid ", &name, after))
            };
            if name.is("force") {
                self.force = true;
                continue;
            }
            if name.is("justid") {
                self.just_id = true;
                continue;
            }
            match words.next() {
                Some(ms) if name.is("idle") => {
                    self.delivered_ms = (self.now_ms as i64).checked_sub(int(ms)?);
                }
                Some(ms) if name.is("time") => self.delivered_ms = Some(int(ms)?),
                Some(count) if name.is("retrycount") => {
                    self.deliveries = int(count)?.try_into().ok()
                }
                Some(id) if name.is("lastid") => last_id = id::parse(id)?,
                _ => return Err(Halt::quoting("ERR Unrecognized XCLAIM option '", name, "'")),
            }
        }
        Ok(last_id)
    }

    /// Writes the entry, or its id, if it is claimed.
    fn take(&self, group: &mut Group, entries: &Entries, id: StreamId, out: &mut Reply) -> Fate {
        let Some(entry) = entries.get(id) else {
            return if group.acknowledge(id) { Fate::Dropped } else { Fate::Left };
        };
        let count = match group.pending().get(&id).map(|pending| pending.delivery) {
            Some(last) if last.idle_ms(self.now_ms) >= self.min_idle_ms => last.count,
            None if self.force => 1,
            _ => return Fate::Left,
        };
        let given_ms = self.delivered_ms.and_then(|ms| u64::try_from(ms).ok());
        let delivery = Delivery {
            at_ms: given_ms.map_or(self.now_ms, |ms| ms.min(self.now_ms)),
            count: self.deliveries.unwrap_or(count.wrapping_add((!self.just_id).into())),
        };
        group.assign(id, self.consumer, delivery, Some(self.now_ms));
        if self.just_id {
            out.bulk(id.text())
        } else {
            write_entry(out, entry)
        }
        Fate::Claimed
    }
}

pub fn xclaim(ctx: &mut Ctx, args: Args) -> Outcome {
    let (now_ms, out) = (ctx.store.now_ms, &mut *ctx.out);
    let edited = group::edit(ctx.store, args[1], args[2], |group, entries| {
        let mut claim = Claim::new(args, "XCLAIM", now_ms)?;
        let ids: Vec<_> = args[5..].iter().map_while(|arg| id::parse(arg).ok()).collect();
        let last_id = claim.parse_options(&args[5 + ids.len()..])?;
        let mut has_changed = group.see(claim.consumer, now_ms) || last_id > group.last_id;
        group.last_id = group.last_id.max(last_id);
        let (start, mut claimed) = (out.bytes.len(), 0);
        for id in ids {
            let fate = claim.take(group, entries, id, out);
            claimed += usize::from(fate == Fate::Claimed);
            has_changed |= fate != Fate::Left;
        }
        out.insert_array(start, claimed);
        Ok(has_changed)
    })?;
    edited.map(drop).ok_or_else(|| group::missing(args[1], args[2], ""))
}

pub fn xautoclaim(ctx: &mut Ctx, args: Args) -> Outcome {
    const BAD_COUNT: Halt = Halt::fixed("ERR COUNT must be > 0");
    let mut claim = Claim::new(args, "XAUTOCLAIM", ctx.store.now_ms)?;
    let first = id::parse_bound(args[5], false)?;
    let (mut count, mut words) = (DEFAULT_COUNT, args[6..].iter());
    while let Some(name) = words.next() {
        if name.is("justid") {
            claim.just_id = true;
        } else {
            let given = words.next().filter(|_| name.is("count")).ok_or(Halt::SYNTAX)?;
            count = Some(given.at_least(1, BAD_COUNT)?)
                .filter(|it| *it <= MAX_COUNT)
                .ok_or(BAD_COUNT)?;
        }
    }
    let edited = group::edit(ctx.store, args[1], args[2], |group, entries| {
        let is_new = group.see(claim.consumer, claim.now_ms);
        let (mut body, mut claimed, mut dropped) = (Reply::new(ctx.out.protocol), 0, Vec::new());
        let pending_from = |group: &Group, id| group.pending_from(id).next().map(|(id, _)| id);
        let (mut next, mut looks) = (pending_from(group, first), count * LOOKS_PER_CLAIM);
        while let Some(id) = next.filter(|_| looks > 0 && claimed + dropped.len() < count) {
            match claim.take(group, entries, id, &mut body) {
                Fate::Claimed => claimed += 1,
                Fate::Dropped => dropped.push(id),
                Fate::Left => {}
            }
            (next, looks) = (id.offset(1).and_then(|id| pending_from(group, id)), looks - 1);
        }
        ctx.out.array(3);
        ctx.out.bulk(next.unwrap_or(StreamId::MIN).text());
        ctx.out.array(claimed);
        ctx.out.raw(&body.bytes);
        ctx.out.bulks(dropped.iter().map(|id| id.text()));
        Ok(is_new || claimed + dropped.len() > 0)
    })?;
    edited.map(drop).ok_or_else(|| group::missing(args[1], args[2], ""))
}
