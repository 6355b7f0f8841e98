//! XREADGROUP: delivering entries to a group's consumers.

use smallvec::SmallVec;

use super::id;
use super::read::{Findings, Request, write_entry};
use crate::command::{Ctx, Halt, Outcome};
use crate::resp::{Args, OwnedArgs, Reply};
use crate::store::stream::{Delivery, Entries, Group, Span};
use crate::store::{Kind, Stream, StreamId, Wait};

/// A consumer and what it asks for.
struct Reader<'a> {
    group: &'a [u8],
    consumer: &'a [u8],
    count: usize,
    no_ack: bool,
    now_ms: u64,
}

pub fn xreadgroup(ctx: &mut Ctx, args: Args) -> Outcome {
    let now_ms = ctx.store.now_ms;
    let request @ Request { count, no_ack, .. } = Request::parse(args, true, now_ms)?;
    let at = request.group.ok_or(Halt::fixed("ERR Missing GROUP option for XREADGROUP"))?;
    let reader = Reader { group: args[at], consumer: args[at + 1], count, no_ack, now_ms };
    // Nothing is delivered unless every stream can be read.
    let mut reads = SmallVec::<[_; 2]>::new();
    for (key, id) in request.streams(args) {
        let stream = ctx.store.read::<Stream>(key)?;
        if stream.and_then(|stream| stream.groups().get(reader.group)).is_none() {
            return Err(super::group::missing(
                key,
                reader.group,
                " in XREADGROUP with GROUP option",
            ));
        }
        reads.push((key, history_after(id)?));
    }
    let mut findings = Findings::begin(ctx.out, reads.len());
    for &(key, history) in &reads {
        ctx.store.update_unwatched(key, |stream: &mut Stream| {
            reader.read(stream, history, ctx.out, |out| findings.add(out, key))
        })?;
    }
    match request.timeout_ms {
        _ if findings.finish(ctx.out) => {}
        Some(timeout_ms) if ctx.caller.may_block => {
            let wait = Wait::new(OwnedArgs::new(args), request.sources, Kind::Stream, timeout_ms);
            return Err(Wait { group: Some(at), ..wait }.into());
        }
        _ => ctx.out.null_array(),
    }
    Ok(())
}

/// A task calls this for the group readers of a stream that has expired.
pub fn wake(ctx: &mut Ctx, args: Args) -> Outcome {
    ctx.store.fail_group_readers(args[1]);
    Ok(())
}

/// The id after which the consumer wants its pending entries, or `None` for new entries.
#[inline]
fn history_after(arg: &[u8]) -> Outcome<Option<StreamId>> {
    match arg {
        b">" => Ok(None),
        b"$" => Err(Halt::fixed(
            "ERR The $ ID is meaningless in the context of XREADGROUP: you want to read the \
             history of this consumer by specifying a proper ID, or use the > ID to get new \
             messages. The $ ID would just return an empty result set.",
        )),
        _ => Ok(Some(id::parse(arg)?).filter(|id| *id != StreamId::MAX)),
    }
}

impl Reader<'_> {
    /// Calls `introduce` before it writes anything. Returns whether the log must hold the read,
    /// which it need not if that only shows the consumer to be alive.
    #[inline]
    fn read(
        &self,
        stream: &mut Stream,
        history: Option<StreamId>,
        out: &mut Reply,
        introduce: impl FnOnce(&mut Reply),
    ) -> bool {
        let (news, entries_read) =
            if history.is_none() { self.news(stream) } else { <_>::default() };
        let (group, entries) = stream.group_mut(self.group).expect("the group was there");
        let is_new = group.see(self.consumer, self.now_ms);
        if let Some(after) = history {
            introduce(out);
            return self.deliver_again(group, entries, after, out) || is_new;
        }
        if news.is_empty() {
            return is_new;
        }
        introduce(out);
        out.array(news.len());
        group.entries_read = entries_read;
        for entry in news.iter() {
            write_entry(out, entry);
            group.last_id = entry.id;
            if !self.no_ack {
                let delivery = Delivery { at_ms: self.now_ms, count: 1 };
                group.assign(entry.id, self.consumer, delivery, Some(self.now_ms));
            }
        }
        true
    }

    /// The entries to deliver, and the group's count of entries read after them.
    #[inline]
    fn news(&self, stream: &Stream) -> (Span, Option<u64>) {
        let group = stream.groups().get(self.group).expect("the group was there");
        let news = stream.entries().after(group.last_id, self.count);
        let read = news.iter().fold(group.entries_read, |read, it| stream.count_read(read, it.id));
        (news, read)
    }

    /// Returns whether any of the pending entries was still in the stream.
    fn deliver_again(
        &self,
        group: &mut Group,
        entries: &Entries,
        after: StreamId,
        out: &mut Reply,
    ) -> bool {
        let consumer = group.consumers().get(self.consumer).expect("the consumer has been seen");
        let first = after.offset(1).expect("the last id stands for new entries");
        let held = group.pending_of(consumer, first).take(self.count);
        let held: Vec<_> = held.map(|(id, pending)| (id, pending.delivery.count)).collect();
        let mut has_delivered = false;
        out.array(held.len());
        for (id, count) in held {
            if let Some(entry) = entries.get(id) {
                write_entry(out, entry);
                let delivery = Delivery { at_ms: self.now_ms, count: count.wrapping_add(1) };
                group.assign(id, self.consumer, delivery, None);
                has_delivered = true;
            } else {
                out.array(2);
                out.bulk(id.text());
                out.null_array();
            }
        }
        has_delivered
    }
}
