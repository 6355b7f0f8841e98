//! The leases on a list's elements.
//!
//! A lease is written in its element's tag, so it ends however the element leaves and goes
//! wherever the list goes. The list adds only a ledger of the terms that its tags refer to.

use std::ops::ControlFlow;
use std::sync::Arc;

use super::edit::Spot;
use super::{Chunk, ChunkId, Chunked, Element, End, Form, Lease, List, NEVER_MS, Tag, Tick};

/// An emptied list keeps a ledger of up to this many terms for its next use.
const KEPT_TERMS: usize = 4;

/// What a queue's settings said when it gave a lease.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Terms {
    pub queue: Vec<u8>,
    pub lease_ms: u64,
    /// After this many deliveries an element goes to this key.
    pub dead_letter: Option<(u32, Vec<u8>)>,
    pub backoff: Option<Backoff>,
}

/// How long a job waits before it is back in its queue.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Backoff {
    pub first_ms: u64,
    pub most_ms: u64,
}

impl Backoff {
    pub fn delay_ms(self, deliveries: u32) -> u64 {
        let factor = 2u64.saturating_pow(deliveries.saturating_sub(1));
        self.first_ms.saturating_mul(factor).min(self.most_ms)
    }
}

/// A copy of a leased element, which can point it out until its list changes left of it.
#[derive(Debug)]
pub struct Leased {
    pub bytes: Vec<u8>,
    pub deliveries: u32,
    pub lease: Lease,
    pub terms: Arc<Terms>,
    spot: Spot,
}

impl Leased {
    /// Its queue, and where it goes when the lease ends: there, or to the dead-letter list.
    pub fn route(&self) -> (&[u8], &[u8]) {
        let Terms { queue, dead_letter, .. } = &*self.terms;
        let dead_letter = dead_letter.as_ref().filter(|(most, _)| self.deliveries >= *most);
        (queue, dead_letter.map_or(queue, |(_, key)| key))
    }
}

/// Terms, each with the number of leases that are open on them.
#[derive(Clone, Debug, Default)]
pub(super) struct Ledger(Vec<(Arc<Terms>, usize)>);

impl Ledger {
    #[inline]
    pub fn is_in_use(&self) -> bool {
        !self.0.is_empty()
    }

    /// The number for tags to know `terms` by.
    #[inline]
    pub fn enter(&mut self, terms: &Arc<Terms>) -> u32 {
        let known = self.0.iter().position(|(known, _)| known == terms);
        let at = known.unwrap_or_else(|| {
            let at = self.0.iter().position(|(_, open)| *open == 0).unwrap_or(self.0.len());
            self.0.splice(at..self.0.len().min(at + 1), [(terms.clone(), 0)]);
            at
        });
        at as u32
    }

    pub fn knows(&self, tag: Tag) -> bool {
        tag.lease.is_none_or(|lease| (lease.terms as usize) < self.0.len())
    }

    #[inline]
    pub fn open(&mut self, tag: Tag) {
        if let Some(lease) = tag.lease {
            self.0[lease.terms as usize].1 += 1;
        }
    }

    #[inline]
    pub fn close(&mut self, tag: Tag) {
        if let Some(lease) = tag.lease {
            self.0[lease.terms as usize].1 -= 1;
        }
    }

    pub fn open_all(&mut self, chunk: &Chunk) {
        tags_if_leased(chunk).for_each(|tag| self.open(tag));
    }

    pub fn close_all(&mut self, chunk: &Chunk) {
        tags_if_leased(chunk).for_each(|tag| self.close(tag));
    }

    #[inline]
    pub fn reset(&mut self) {
        if self.0.len() > KEPT_TERMS {
            self.0 = Vec::new();
        }
    }
}

fn tags_if_leased(chunk: &Chunk) -> impl Iterator<Item = Tag> {
    let count = if chunk.due_ms() == NEVER_MS { 0 } else { chunk.len() };
    chunk.elements(End::Left).take(count).map(|(_, element)| element.tag())
}

impl List {
    /// An empty list that can take the chunks of one that had these [`Self::terms`].
    pub fn with_terms(terms: impl IntoIterator<Item = Terms>) -> Self {
        let ledger = Ledger(terms.into_iter().map(|terms| (Arc::new(terms), 0)).collect());
        Chunked { ledger, ..Chunked::default() }.into()
    }

    /// The terms that tags may refer to, each with its number of open leases.
    pub fn terms(&self) -> impl ExactSizeIterator<Item = (&Terms, usize)> {
        let all = self.as_chunked().map_or(&[][..], |chunked| &chunked.ledger.0);
        all.iter().map(|(terms, open)| (&**terms, *open))
    }

    /// Those of the lease in a tag of this list.
    pub fn terms_of(&self, tag: Tag) -> Option<&Terms> {
        Some(&self.as_chunked()?.ledger.0[tag.lease?.terms as usize].0)
    }

    #[inline]
    pub fn has_leases(&self) -> bool {
        self.terms().any(|(_, open)| open > 0)
    }

    /// A time before which no lease runs out.
    #[inline]
    pub fn due_ms(&self) -> u64 {
        let Some(list) = self.as_chunked().filter(|_| self.has_leases()) else {
            return NEVER_MS;
        };
        let middle = list.middle.as_ref().map_or(NEVER_MS, |middle| middle.spine.due_ms());
        middle.min(list.ends[0].due_ms()).min(list.ends[1].due_ms())
    }

    /// Ends every lease and leaves the elements where they are, as a copy of a list must.
    pub fn end_leases(&mut self) {
        if self.has_leases() {
            let leased = std::mem::take(self);
            for word in leased.iter() {
                word.with(|bytes| self.push(End::Right, bytes, Tick::default()));
            }
            self.set_arrivals(&leased.arrivals());
        }
    }

    /// Adds an element with a tag that holds no lease.
    pub fn push_tagged(&mut self, end: End, bytes: &[u8], tag: Tag, now: Tick) {
        match tag.deliveries {
            0 => self.push(end, bytes, now),
            _ => self.make_chunked(end).push(end, Element::tagged(bytes, tag), now),
        }
    }

    /// Of the leased elements equal to `value`, the one that is due first.
    pub fn find_leased(&mut self, value: &[u8]) -> Option<Leased> {
        let Form::Chunked(list) = &mut self.0 else {
            return None;
        };
        let mut soonest = (NEVER_MS, None);
        list.search(value, End::Right, usize::MAX, |_, hit| {
            if hit.element.tag().due_ms() < soonest.0 {
                soonest = (hit.element.tag().due_ms(), Some(hit.spot));
            }
            ControlFlow::Continue(())
        });
        list.leased_at(soonest.1?)
    }

    /// The leftmost `most` elements whose leases are due by `now_ms`, from left to right. If
    /// there are none, [`Self::due_ms`] is later than `now_ms` afterwards.
    pub fn overdue(&mut self, now_ms: u64, most: usize) -> Vec<Leased> {
        match &mut self.0 {
            Form::Packed(_) => Vec::new(),
            Form::Chunked(list) => list.overdue(now_ms, most),
        }
    }

    pub fn renew(&mut self, leased: &Leased, due_ms: u64) {
        let lease = Some(Lease { due_ms, ..leased.lease });
        let tag = Tag { deliveries: leased.deliveries, lease, has_died: false };
        self.make_chunked(End::Right).replace_at(leased.spot, Element::tagged(&leased.bytes, tag));
    }

    pub fn remove_leased(&mut self, leased: &Leased) {
        self.make_chunked(End::Right).remove_at(leased.spot);
    }
}

impl Chunked {
    fn overdue(&mut self, now_ms: u64, most: usize) -> Vec<Leased> {
        let mut overdue = Vec::new();
        let mut id = ChunkId::LEFT;
        loop {
            if self.chunk(id).due_ms() <= now_ms {
                match id.end() {
                    Some(end) => self.ends[end as usize].refresh_due(),
                    None => self.middle_mut().spine.edit(id, Chunk::refresh_due),
                }
                let elements = self.chunk(id).elements(End::Left).enumerate();
                let due = elements.filter(|(_, (_, element))| element.tag().due_ms() <= now_ms);
                let spots = due.map(|(nth, (offset, _))| Spot { chunk: id, offset, nth });
                let due = spots.filter_map(|spot| self.leased_at(spot));
                overdue.extend(due.take(most - overdue.len()));
            }
            if overdue.len() == most || id == ChunkId::RIGHT {
                return overdue;
            }
            let next = self.middle.as_ref().and_then(|middle| middle.spine.next_due(id, now_ms));
            id = next.unwrap_or(ChunkId::RIGHT);
        }
    }

    fn leased_at(&self, spot: Spot) -> Option<Leased> {
        let element = self.at(spot);
        let (deliveries, lease) = (element.tag().deliveries, element.tag().lease?);
        let terms = self.ledger.0[lease.terms as usize].0.clone();
        Some(Leased { bytes: element.bytes.to_vec(), deliveries, lease, terms, spot })
    }
}
