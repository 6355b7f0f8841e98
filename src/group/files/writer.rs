//! Appends to a member's log, and moves its manifest on. After a full disk a call may be repeated;
//! after any other error the member must stop.

use std::io;
use std::sync::{Arc, Mutex};

use super::segments::{Batch, Contents, Spans, segment_name, segment_number};
use super::{MemberManifest, fill};
use crate::control::lock;
use crate::group::Tuning;
use crate::group::codec::Codec;
use crate::group::entry::{Base, HardState, Watermark};
use crate::log::{
    Disk, FILE_HEADER_BYTES, Fault, File, FileKind, Frame, Generation, RESERVE, Reader, UNFINISHED,
    Unsynced, is_data_file, put_in_place,
};

/// Zeros written ahead spare most syncs a commit of the file system's own journal.
static ZEROS: [u8; 256 * 1024] = [0; _];

pub struct LogWriter {
    disk: Arc<dyn Disk>,
    tuning: Tuning,
    pub manifest: MemberManifest,
    spans: Arc<Mutex<Spans>>,
    file: Arc<dyn File>,
    segment: u64,
    len_bytes: u64,
    zeroed_bytes: u64,
    /// How many frames the log has ever had.
    pub frames: u64,
    watermarks: Vec<Watermark>,
    frame: Frame,
}

impl LogWriter {
    /// Makes the directory that of a member with an empty log, in place of a single server's.
    pub fn create(disk: &dyn Disk, manifest: &MemberManifest, term: u64) -> io::Result<()> {
        for name in disk.list()?.iter().filter(|name| segment_number(name).is_some()) {
            disk.remove(name)?;
        }
        let replaced = disk.list()?.into_iter().filter(|it| is_data_file(it) || it == RESERVE);
        let batch = Batch { state: HardState { term, ..HardState::default() }, ..Batch::default() };
        let mut frame = Frame::default();
        fill(&mut frame, &batch.encode());
        let first = frame.seal(1, manifest.salt());
        begin_segment(disk, manifest.first_segment, manifest.salt(), first)?;
        manifest.commit(disk)?;
        let kept = manifest.base.as_ref().map(Base::name);
        replaced.filter(|name| Some(name) != kept.as_ref()).try_for_each(|name| disk.remove(&name))
    }

    /// Goes on after the last frame of `contents`, whose spans it takes.
    pub fn open(
        disk: Arc<dyn Disk>,
        manifest: MemberManifest,
        contents: &mut Contents,
        spans: Arc<Mutex<Spans>>,
        tuning: Tuning,
    ) -> Result<Self, Fault> {
        let Contents { frames, segment, ref place, .. } = *contents;
        let name = segment_name(segment);
        let failed = |error| Fault::io(disk.path(&name), error);
        let file = disk.edit(&name).map_err(failed)?;
        file.truncate(place.end).map_err(failed)?;
        // The last run may have ended before, or in, the sync of that frame or of a new name.
        let (kind, offset) = (FileKind::Log, place.start);
        Unsynced { name: name.clone(), kind, offset, frames: frames..=frames }
            .write_to(&*disk, &*file)?;
        disk.sync_names().map_err(failed)?;
        *lock(&spans) = std::mem::take(&mut contents.spans);
        let writer = Self {
            disk,
            tuning,
            manifest,
            spans,
            file,
            segment,
            len_bytes: contents.place.end,
            zeroed_bytes: 0,
            frames,
            watermarks: Vec::new(),
            frame: Frame::default(),
        };
        writer.leftovers().iter().for_each(|name| drop(writer.disk.remove(name)));
        Ok(writer)
    }

    /// Writes one frame and syncs it.
    pub fn append(&mut self, update: &Batch) -> io::Result<()> {
        self.write(update, self.len_bytes >= self.tuning.segment_bytes)
    }

    /// Starts the log again from a checkpoint of the leader's. Returns the files to remove.
    pub fn install(&mut self, base: &Base, update: &Batch) -> io::Result<Vec<String>> {
        // Until the manifest has changed, this frame follows a log that may not be committed.
        let state = HardState { commit: 0, ..update.state };
        self.write(&Batch { state, watermarks: update.watermarks.clone(), entries: vec![] }, true)?;
        self.replace_base(base, self.segment, self.segment)
    }

    /// Takes a checkpoint of this member's as the base, and keeps the entries after `floor`.
    /// Returns the files to remove.
    pub fn rebase(&mut self, base: &Base, floor: u64) -> io::Result<Vec<String>> {
        let after = |index| lock(&self.spans).segment_after(index).unwrap_or(self.segment);
        self.replace_base(base, after(base.at.index), after(floor))
    }

    fn replace_base(&mut self, base: &Base, first: u64, kept: u64) -> io::Result<Vec<String>> {
        let base = Some(base.clone());
        let manifest = MemberManifest { base, first_segment: first, ..self.manifest.clone() };
        manifest.commit(&*self.disk)?;
        let replaced = std::mem::replace(&mut self.manifest, manifest).base;
        lock(&self.spans).forget_before(kept);
        let mut names = self.disk.list()?;
        names.retain(|name| segment_number(name).is_some_and(|number| number < kept));
        names.extend(replaced.as_ref().map(Base::name));
        Ok(names)
    }

    fn write(&mut self, update: &Batch, begins_segment: bool) -> io::Result<()> {
        let is_news = begins_segment || update.watermarks != self.watermarks;
        let watermarks = if is_news { update.watermarks.clone() } else { Vec::new() };
        let batch = Batch { state: update.state, watermarks, entries: update.entries.clone() };
        fill(&mut self.frame, &batch.encode());
        let salt = self.manifest.salt();
        let bytes = self.frame.seal(self.frames + 1, salt);
        if begins_segment {
            self.file = begin_segment(&*self.disk, self.segment + 1, salt, bytes)?;
            self.segment += 1;
            (self.len_bytes, self.zeroed_bytes) = (FILE_HEADER_BYTES, 0);
        } else {
            self.file.write_at(self.len_bytes, bytes)?;
            let (end, zeros) = (self.len_bytes + bytes.len() as u64, self.tuning.zeros_bytes);
            if end > self.zeroed_bytes && bytes.len() < zeros / 16 {
                self.zeroed_bytes = end + zeros as u64;
                // The zeros only save time, and a real fault shows in the next frame.
                self.file.write_at(end, &ZEROS[..zeros]).ok();
            }
            // Whatever its cause, a failed sync must not pass for a full disk and be repeated.
            self.file.sync().map_err(io::Error::other)?;
        }
        lock(&self.spans).add(self.segment, self.len_bytes, &update.entries);
        self.len_bytes += bytes.len() as u64;
        self.frames += 1;
        self.watermarks.clone_from(&update.watermarks);
        Ok(())
    }

    /// A checkpoint that this group did not write may be a backup, and is no leftover.
    fn leftovers(&self) -> Vec<String> {
        let base = self.manifest.base.as_ref().map(Base::name);
        let is_ours = |name: &str| {
            let opened = Reader::open(&*self.disk, name, FileKind::Checkpoint);
            opened.is_ok_and(|reader| reader.salt == self.manifest.salt())
        };
        let mut names = self.disk.list().unwrap_or_default();
        names.retain(|name| match (segment_number(name), Generation::of_checkpoint(name)) {
            (Some(number), _) => number < self.manifest.first_segment,
            (_, Some(_)) => Some(name) != base.as_ref() && is_ours(name),
            _ => is_data_file(name),
        });
        names
    }
}

/// No segment has its name before it has a frame.
fn begin_segment(
    disk: &dyn Disk,
    number: u64,
    salt: u32,
    frame: &[u8],
) -> io::Result<Arc<dyn File>> {
    let unfinished = format!("shuntd.segment{UNFINISHED}");
    let contents = [&FileKind::Log.header(salt), frame].concat();
    let file = put_in_place(disk, &unfinished, &segment_name(number), &contents)?;
    disk.sync_names().map_err(io::Error::other)?;
    Ok(file)
}
