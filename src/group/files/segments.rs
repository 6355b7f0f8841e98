//! Reads the segments of a member's log. They are only appended to: an entry replaces those
//! written before it from its index on.

use std::collections::VecDeque;

use super::{MemberManifest, content_of};
use crate::group::codec::{Codec, encoded};
use crate::group::entry::{Entry, HardState, Watermark};
use crate::group::tail::Tail;
use crate::log::{Disk, FILE_HEADER_BYTES, Fault, FileKind, Found, Reader};

/// About this much is read at a time for a member that is behind.
const SPAN_BYTES: u64 = 1 << 20;

encoded! {
    /// One frame. It is synced before the next is written, so only the last can be torn.
    #[derive(Default)]
    pub struct Batch {
        pub state: HardState,
        /// On the disk, empty if they are as in the frame before.
        pub watermarks: Vec<Watermark>,
        /// In a row.
        pub entries: Vec<Entry>,
    }
}

pub fn segment_name(number: u64) -> String {
    format!("shuntd-{number:08}.segment")
}

pub fn segment_number(name: &str) -> Option<u64> {
    let number = name.strip_prefix("shuntd-")?.strip_suffix(".segment")?.parse().ok()?;
    (segment_name(number) == name).then_some(number)
}

/// Frames in a row whose entries begin with those of `first..end`.
#[derive(Clone, Copy)]
struct Span {
    first: u64,
    end: u64,
    segment: u64,
    offset: u64,
}

/// Where the entries are on the disk.
#[derive(Clone, Default)]
pub struct Spans(VecDeque<Span>);

impl Spans {
    /// Notes a frame with these entries, which are in a row.
    pub(super) fn add(&mut self, segment: u64, offset: u64, entries: &[Entry]) {
        let Some(first) = entries.first().map(|entry| entry.at.index) else {
            return;
        };
        let end = first + entries.len() as u64;
        if let Some(last) = self.0.back_mut()
            && (last.end, last.segment) == (first, segment)
            && offset - last.offset < SPAN_BYTES
        {
            last.end = end;
            return;
        }
        self.0.retain(|span| span.first < first);
        self.0.back_mut().into_iter().for_each(|last| last.end = last.end.min(first));
        self.0.push_back(Span { first, end, segment, offset });
    }

    /// The first segment with an entry after `index`.
    pub(super) fn segment_after(&self, index: u64) -> Option<u64> {
        self.0.iter().find(|span| span.end > index + 1).map(|span| span.segment)
    }

    pub(super) fn forget_before(&mut self, segment: u64) {
        self.0.retain(|span| span.segment >= segment);
    }

    /// The part that [`Self::read`] needs for `index`.
    pub fn around(&self, index: u64) -> Self {
        Self(self.0.iter().filter(|it| (it.first..it.end).contains(&index)).copied().collect())
    }

    /// Some entries from `index` on, or none if the log no longer has it.
    pub fn read(&self, disk: &dyn Disk, index: u64) -> Result<Vec<Entry>, Fault> {
        let (Some(span), mut entries) = (self.around(index).0.pop_front(), Vec::new()) else {
            return Ok(Vec::new());
        };
        let mut reader = Reader::open(disk, &segment_name(span.segment), FileKind::Log)?;
        reader.skip_to(span.offset);
        while index + (entries.len() as u64) < span.end {
            let is_frame = matches!(reader.next(0)?, Found::Frame { .. });
            let batch = is_frame.then(|| batch_in(&reader)).flatten();
            let damaged = || Fault::damaged(&reader.path, span.offset, "a checksum is wrong");
            let found = batch.ok_or_else(damaged)?.entries.into_iter();
            entries.extend(found.filter(|entry| (index..span.end).contains(&entry.at.index)));
        }
        Ok(entries)
    }
}

fn batch_in(reader: &Reader) -> Option<Batch> {
    content_of(reader.body()).and_then(Batch::decode)
}

/// What a member's log says.
#[derive(Default)]
pub struct Contents {
    pub tail: Option<Tail>,
    pub state: HardState,
    pub watermarks: Vec<Watermark>,
    pub spans: Spans,
    /// The last frame: its number, its segment and its place there.
    pub frames: u64,
    pub segment: u64,
    pub place: std::ops::Range<u64>,
}

/// Reads the whole log, and keeps `tail_bytes` of its committed entries in memory.
pub fn read_log(
    disk: &dyn Disk,
    manifest: &MemberManifest,
    tail_bytes: usize,
) -> Result<Contents, Fault> {
    let names = disk.list().map_err(|error| Fault::io(disk.path(""), error))?;
    let last = names.iter().filter_map(|name| segment_number(name)).max().unwrap_or(0);
    let mut contents =
        Contents { tail: manifest.base.clone().map(Tail::new), ..Contents::default() };
    for segment in manifest.first_segment..=last.max(manifest.first_segment) {
        let mut reader = Reader::open(disk, &segment_name(segment), FileKind::Log)?;
        if reader.salt != manifest.salt() {
            return Err(Fault::damaged(&reader.path, 12, "it belongs to another group"));
        }
        contents.read_segment(segment, &mut reader, tail_bytes)?;
        if contents.segment != segment {
            return Err(Fault::damaged(&reader.path, FILE_HEADER_BYTES, "its frames are gone"));
        }
    }
    let Contents { state, tail, segment, place, .. } = &mut contents;
    state.commit = state.commit.max(tail.as_ref().map_or(0, |tail| tail.base.at.index));
    if state.commit > tail.as_ref().map_or(0, |tail| tail.last().index) {
        let path = disk.path(&segment_name(*segment));
        return Err(Fault::damaged(&path, place.start, "committed entries are gone"));
    }
    Ok(contents)
}

impl Contents {
    fn read_segment(
        &mut self,
        segment: u64,
        reader: &mut Reader,
        tail_bytes: usize,
    ) -> Result<(), Fault> {
        let mut torn_at = None;
        loop {
            let (offset, what) = match reader.next(self.frames + 1)? {
                Found::End => return Ok(()),
                Found::Torn(place) => {
                    torn_at.get_or_insert(place.start);
                    continue;
                }
                Found::Damaged(place) => (place.start, "a checksum is wrong"),
                Found::Frame { number, place } => match batch_in(reader) {
                    None => (place.start, "a record is not valid"),
                    Some(_)
                        if torn_at.is_some() || self.frames > 0 && number != self.frames + 1 =>
                    {
                        (torn_at.unwrap_or(place.start), "writes that had been synced are gone")
                    }
                    Some(batch) => {
                        self.spans.add(segment, place.start, &batch.entries);
                        (self.frames, self.segment, self.place) = (number, segment, place);
                        self.add(batch, tail_bytes);
                        continue;
                    }
                },
            };
            return Err(Fault::damaged(&reader.path, offset, what));
        }
    }

    fn add(&mut self, Batch { state, watermarks, entries }: Batch, tail_bytes: usize) {
        self.state = HardState { commit: state.commit.max(self.state.commit), ..state };
        if !watermarks.is_empty() {
            self.watermarks = watermarks;
        }
        if let Some(tail) = &mut self.tail {
            entries.into_iter().for_each(|entry| tail.put(entry));
            tail.evict(self.state.commit, tail_bytes);
        }
    }
}
