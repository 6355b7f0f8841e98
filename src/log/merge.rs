//! Reads the logs of one run as a single history, and finds where it has to end.
//!
//! A frame is applied once every frame that had been written before it, on any shard, has been.
//! What is left when no log can go on depends on something lost, and is dropped.

use super::frame::Stamp;
use super::{
    Disk, FILE_HEADER_BYTES, Fault, FileKind, Format, Found, Manifest, Reader, Records, Run,
    Unsynced,
};

/// How far apart the frames are whose places a [`Part`] remembers.
const LANDMARK_BYTES: u64 = 1 << 20;

/// A part of a file that the history goes without.
#[derive(Debug)]
pub struct Dropped {
    pub name: String,
    pub offset: u64,
    pub len_bytes: u64,
    /// The intact frames in it.
    pub frames: u64,
}

impl Dropped {
    /// All of a file's frames, if it has any.
    pub fn whole(disk: &dyn Disk, name: String) -> Option<Self> {
        let mut reader = Reader::open(disk, &name, FileKind::Log).ok()?;
        let mut dropped = Self { name, offset: FILE_HEADER_BYTES, len_bytes: 0, frames: 0 };
        while let Ok(Found::Frame { place, .. }) = reader.next(0) {
            dropped.len_bytes += place.end - place.start;
            dropped.frames += 1;
        }
        (dropped.frames > 0).then_some(dropped)
    }

    pub fn describe(&self, disk: &dyn Disk) -> String {
        let (Self { offset, len_bytes, frames, .. }, path) = (self, disk.path(&self.name));
        format!("{len_bytes} bytes from offset {offset} of {path}, with {frames} intact frames")
    }
}

#[derive(Debug, Default)]
pub struct Merged {
    /// For each shard, the last frame applied.
    pub ends: Vec<u64>,
    pub dropped: Vec<Dropped>,
    /// What was applied and is not known to be synced.
    pub unsynced: Vec<Unsynced>,
    /// Losses that no crash explains.
    pub faults: Vec<Fault>,
}

/// One file of a shard's log.
struct Part {
    name: String,
    salt: u32,
    /// Where the last frame applied ends, and where reading ended.
    kept_bytes: u64,
    read_bytes: u64,
    unapplied_frames: u64,
    /// The number of the last frame applied.
    last: u64,
    /// The numbers and offsets of the first frame applied, and of some later ones.
    landmarks: Vec<(u64, u64)>,
}

/// One shard's log, and its next intact frame.
struct Cursor<'a> {
    disk: &'a dyn Disk,
    parts: Vec<Part>,
    at: usize,
    reader: Option<Reader>,
    shards: usize,
    next: Option<Next>,
    stamp: Stamp,
    /// The most frames that any stamp so far says were synced.
    committed: u64,
}

#[derive(Clone, Copy)]
struct Next {
    number: u64,
    start: u64,
    end: u64,
    records_bytes: usize,
}

/// Passes each frame's format and records to `apply`, which gives `None` if they make no sense.
/// It fails only if a file cannot be read.
pub fn merge(
    disk: &dyn Disk,
    manifest: &Manifest,
    run: &Run,
    mut apply: impl FnMut(Format, Records) -> Option<()>,
) -> Result<Merged, Fault> {
    let mut merged = Merged { ends: run.starts.clone(), ..Merged::default() };
    let is_due = |shard: usize, number| run.ends.as_ref().is_none_or(|ends| number <= ends[shard]);
    let mut cursors = Vec::new();
    for (shard, start) in run.starts.iter().enumerate() {
        let mut cursor = Cursor::new(disk, manifest, run, shard);
        if is_due(shard, start + 1) {
            cursor.advance(start + 1, &mut merged.faults)?;
        }
        cursors.push(cursor);
    }
    let mut has_moved = true;
    while std::mem::take(&mut has_moved) {
        for (shard, cursor) in cursors.iter_mut().enumerate() {
            while cursor.awaited(shard, &merged.ends).is_none()
                && let Some(next) = cursor.next.take()
            {
                let reader = cursor.reader.as_ref().expect("a frame lies in an open file");
                if apply(reader.format, Records(&reader.body()[..next.records_bytes])).is_none() {
                    let what = "it holds a record that this shuntd does not know";
                    merged.faults.push(Fault::damaged(&reader.path, next.start, what));
                    break;
                }
                cursor.parts[cursor.at].keep(next);
                (merged.ends[shard], has_moved) = (next.number, true);
                if is_due(shard, next.number + 1) {
                    cursor.advance(next.number + 1, &mut merged.faults)?;
                }
            }
        }
    }
    examine_rest(run, &mut cursors, &mut merged)?;
    Ok(merged)
}

/// Lists what was not applied. If some of it had been committed, no crash can be the cause.
fn examine_rest(run: &Run, cursors: &mut [Cursor], merged: &mut Merged) -> Result<(), Fault> {
    let culprits: Vec<_> =
        (0..cursors.len()).map(|at| culprit(cursors, at, &merged.ends)).collect();
    let mut short = None;
    for (shard, cursor) in cursors.iter_mut().enumerate() {
        let mut committed = run.ends.as_ref().map_or(0, |ends| ends[shard]);
        if run.ends.is_none() || committed > merged.ends[shard] {
            while let Some(next) = cursor.next {
                cursor.advance(next.number + 1, &mut merged.faults)?;
            }
            committed = committed.max(cursor.committed);
            merged.unsynced.extend(cursor.parts.iter().filter_map(|it| it.unsynced(committed)));
            merged.dropped.extend(cursor.parts.iter().filter_map(Part::dropped));
        } else {
            cursor.check_headers(&mut merged.faults)?;
        }
        short = short.or((committed > merged.ends[shard]).then_some(culprits[shard]));
    }
    if let Some(shard) = short.filter(|_| merged.faults.is_empty()) {
        let Cursor { disk, parts, .. } = &cursors[shard];
        let last_used = parts.iter().rposition(|part| part.kept_bytes > FILE_HEADER_BYTES);
        let later = &parts[last_used.unwrap_or(0)..];
        let part = later.iter().find(|part| part.dropped().is_some()).unwrap_or(&later[0]);
        let what = "writes that had been synced are gone";
        merged.faults.push(Fault::damaged(&disk.path(&part.name), part.kept_bytes, what));
    }
    Ok(())
}

/// The log whose loss keeps `shard`'s from going on.
fn culprit(cursors: &[Cursor], shard: usize, ends: &[u64]) -> usize {
    (0..cursors.len()).fold(shard, |at, _| cursors[at].awaited(at, ends).unwrap_or(at))
}

impl Part {
    fn keep(&mut self, Next { number, start, end, .. }: Next) {
        (self.last, self.kept_bytes) = (number, end);
        self.unapplied_frames -= 1;
        if self.landmarks.last().is_none_or(|(_, offset)| offset + LANDMARK_BYTES <= start) {
            self.landmarks.push((number, start));
        }
    }

    fn unsynced(&self, committed: u64) -> Option<Unsynced> {
        let frames = committed.saturating_add(1)..=self.last;
        let before = self.landmarks.partition_point(|(number, _)| number <= frames.start());
        let (_, offset) = *self.landmarks.get(before.saturating_sub(1))?;
        let (name, kind) = (self.name.clone(), FileKind::Log);
        (!frames.is_empty()).then_some(Unsynced { name, kind, offset, frames })
    }

    fn dropped(&self) -> Option<Dropped> {
        (self.read_bytes > self.kept_bytes).then(|| Dropped {
            name: self.name.clone(),
            offset: self.kept_bytes,
            len_bytes: self.read_bytes - self.kept_bytes,
            frames: self.unapplied_frames,
        })
    }
}

impl<'a> Cursor<'a> {
    fn new(disk: &'a dyn Disk, manifest: &Manifest, run: &Run, shard: usize) -> Self {
        let parts = run.generations().map(|generation| Part {
            name: generation.log_name(shard),
            salt: manifest.log_salt(generation, shard),
            kept_bytes: FILE_HEADER_BYTES,
            read_bytes: FILE_HEADER_BYTES,
            unapplied_frames: 0,
            last: 0,
            landmarks: Vec::new(),
        });
        let (parts, shards) = (parts.collect(), run.starts.len());
        let stamp = Stamp::default();
        Self { disk, parts, at: 0, reader: None, shards, next: None, stamp, committed: 0 }
    }

    /// A log that has to get further before the next frame of this one, `shard`'s, can apply.
    fn awaited(&self, shard: usize, ends: &[u64]) -> Option<usize> {
        if self.next?.number != ends[shard] + 1 {
            return Some(shard);
        }
        let unmet = self.stamp.after.iter().find(|(other, frames)| ends[*other] < *frames);
        unmet.map(|(other, _)| *other)
    }

    /// Finds the next intact frame, however far on it is.
    fn advance(&mut self, expected: u64, faults: &mut Vec<Fault>) -> Result<(), Fault> {
        self.next = None;
        while self.next.is_none() && self.at < self.parts.len() {
            let Some(reader) = &mut self.reader else {
                self.open(faults)?;
                continue;
            };
            let part = &mut self.parts[self.at];
            match reader.next(expected)? {
                Found::Frame { number, place } => {
                    let (start, end) = (place.start, place.end);
                    part.read_bytes = end;
                    part.unapplied_frames += 1;
                    match self.stamp.read(reader.body(), self.shards) {
                        Some(records_bytes) if number >= expected => {
                            self.committed = self.committed.max(self.stamp.committed);
                            self.next = Some(Next { number, start, end, records_bytes });
                        }
                        _ => faults.push(Fault::damaged(&reader.path, start, "a misplaced frame")),
                    }
                }
                Found::Torn(place) => part.read_bytes = place.end,
                Found::Damaged(place) => {
                    part.read_bytes = place.end;
                    faults.push(Fault::damaged(&reader.path, place.start, "a checksum is wrong"));
                }
                Found::End => (self.at, self.reader) = (self.at + 1, None),
            }
        }
        Ok(())
    }

    /// Checks the files that hold no frame that counts.
    fn check_headers(&mut self, faults: &mut Vec<Fault>) -> Result<(), Fault> {
        while self.at < self.parts.len() {
            match self.reader.take() {
                Some(_) => self.at += 1,
                None => self.open(faults)?,
            }
        }
        Ok(())
    }

    /// Opens the current file, or passes over it.
    fn open(&mut self, faults: &mut Vec<Fault>) -> Result<(), Fault> {
        let part = &self.parts[self.at];
        let fault = match Reader::open(self.disk, &part.name, FileKind::Log) {
            Ok(reader) if reader.salt == part.salt => {
                self.reader = Some(reader);
                return Ok(());
            }
            Ok(reader) => Fault::damaged(&reader.path, 12, "the manifest lists a different file"),
            Err(fault) if fault.is_loss() => fault,
            Err(fault) => return Err(fault),
        };
        faults.push(fault);
        self.at += 1;
        Ok(())
    }
}
