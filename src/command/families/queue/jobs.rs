//! QUEUE.JOBS. Its cursor counts the places that earlier pages have passed.

use super::count_option;
use crate::acl::KeyRights;
use crate::command::families::collection::write_word;
use crate::command::{Arg, Ctx, Flags, Halt, Outcome, Spec, rights};
use crate::resp::number::parse_int;
use crate::resp::{Args, Reply};
use crate::store::list::List;
use crate::store::{Store, Typed, Word};

const DEFAULT_COUNT: usize = 100;
/// A page ends early after this many places, or with the job that takes it past this size.
const PAGE_PLACES: usize = 10_000;
const PAGE_BYTES: usize = 4 << 20;

pub fn specs() -> Vec<Spec> {
    let in_other_lists = |args: Args| args[2].is("leased") || args[2].is("dead");
    vec![Spec::reading("queue.jobs", -3, Flags::empty(), jobs).global_if(in_other_lists).doc(
        "queue READY|LEASED|DELAYED|DEAD [cursor] [COUNT n]",
        "Lists a queue's jobs in pages.",
    )]
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum State {
    Ready,
    Leased,
    Delayed,
    Dead,
}

struct Job<'a> {
    element: Word<'a>,
    deliveries: u32,
    /// When its lease or its delay ends.
    due_ms: Option<u64>,
    list: Option<&'a [u8]>,
}

struct Request<'a> {
    queue: &'a [u8],
    state: State,
    cursor: usize,
    count: usize,
}

impl<'a> Request<'a> {
    fn parse(args: Args<'a>) -> Outcome<Self> {
        let state = match args[2] {
            word if word.is("ready") => State::Ready,
            word if word.is("leased") => State::Leased,
            word if word.is("delayed") => State::Delayed,
            word if word.is("dead") => State::Dead,
            _ => return Err(Halt::SYNTAX),
        };
        let (cursor, options) = match &args[3..] {
            [cursor, options @ ..] if !cursor.is("count") => (parse_int(cursor), options),
            options => (Some(0), options),
        };
        let cursor = cursor.and_then(|cursor| usize::try_from(cursor).ok());
        let cursor = cursor.ok_or(Halt::fixed("ERR invalid cursor"))?;
        let count = count_option(options)?.unwrap_or(DEFAULT_COUNT);
        Ok(Self { queue: args[1], state, cursor, count })
    }

    /// The lists that hold its jobs, by name.
    fn lists(&self, store: &Store) -> Vec<Vec<u8>> {
        match self.state {
            State::Ready => vec![self.queue.to_vec()],
            State::Delayed => Vec::new(),
            State::Dead => {
                Vec::from_iter(store.dead_letter_of(store.db, self.queue).map(Vec::from))
            }
            State::Leased => {
                let ours = store.leases().filter(|(_, terms, _)| terms.queue == self.queue);
                let mut names = Vec::from_iter(ours.map(|(name, ..)| name.to_vec()));
                names.sort_unstable();
                names.dedup();
                names
            }
        }
    }

    /// The places from the cursor on, in these lists from their tails. Some hold others' jobs.
    fn places_in<'s>(
        &self,
        store: &'s Store,
        names: &'s [Vec<u8>],
    ) -> impl Iterator<Item = Option<Job<'s>>> {
        let Self { queue, state, cursor: mut to_skip, .. } = *self;
        let lists = names.iter().filter_map(move |name| {
            Some((&name[..], List::of(store.peek(store.db, name)?.value)?))
        });
        lists.flat_map(move |(name, list)| {
            let skipped = to_skip.min(list.len());
            to_skip -= skipped;
            list.tagged_from_tail(skipped).map(move |(element, tag)| {
                let is_ours = list.terms_of(tag).is_some_and(|terms| terms.queue == queue);
                (state != State::Leased || is_ours).then(|| Job {
                    element,
                    deliveries: if tag.has_died && state != State::Dead {
                        0
                    } else {
                        tag.deliveries
                    },
                    due_ms: tag.lease.map(|lease| lease.due_ms),
                    list: Some(name),
                })
            })
        })
    }

    fn write_page<'s>(
        &self,
        mut places: impl Iterator<Item = Option<Job<'s>>>,
        queue_ms: u64,
        out: &mut Reply,
    ) {
        let (mut page, mut passed, mut size_bytes) = (Vec::new(), 0, 0);
        while page.len() < self.count
            && passed < PAGE_PLACES
            && size_bytes < PAGE_BYTES
            && let Some(place) = places.next()
        {
            passed += 1;
            size_bytes += place.as_ref().map_or(0, Job::size_bytes);
            page.extend(place);
        }
        out.array(2);
        out.bulk(places.next().map_or(0, |_| self.cursor + passed).to_string());
        out.array(page.len());
        page.iter().for_each(|job| job.write(queue_ms, out));
    }
}

impl Job<'_> {
    fn size_bytes(&self) -> usize {
        self.element.packed_len() + self.list.map_or(0, <[u8]>::len)
    }

    fn write(&self, queue_ms: u64, out: &mut Reply) {
        out.map(4);
        out.bulk("element");
        write_word(out, self.element);
        out.bulk("deliveries");
        out.int(self.deliveries.into());
        out.bulk("left_ms");
        match self.due_ms {
            // A due time is one past the span that was asked for.
            Some(due_ms) => out.int(due_ms.saturating_sub(queue_ms + 1) as i64),
            None => out.null(),
        }
        out.bulk("list");
        out.bulk_or_null(self.list);
    }
}

fn jobs(ctx: &mut Ctx, args: Args) -> Outcome {
    let request = Request::parse(args)?;
    let names = request.lists(ctx.store);
    for name in &names {
        rights::check_key(ctx, args, name, KeyRights::READ)?;
        ctx.store.read::<List>(name)?;
    }
    let store = &*ctx.store;
    let queue = store.queue(request.queue).filter(|_| request.state == State::Delayed);
    let delayed = queue.into_iter().flat_map(|queue| queue.delayed_from(request.cursor));
    let delayed = delayed.map(|(due_ms, job)| {
        let (element, deliveries) = (Word::Bytes(&job.bytes), job.deliveries);
        Some(Job { element, deliveries, due_ms: Some(due_ms), list: None })
    });
    request.write_page(delayed.chain(request.places_in(store, &names)), store.queue_ms, ctx.out);
    Ok(())
}
