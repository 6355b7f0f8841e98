//! Writes a checkpoint's file: records like a log's, each led by a [`tag`], then an empty frame.

use std::ops::Range;
use std::sync::Arc;
use std::time::{Duration, Instant};
use std::{io, thread};

use super::tag;
use crate::log::{
    CheckpointId, Disk, FILE_HEADER_BYTES, Fault, File, FileKind, Frame, Generation, Time,
    UNFINISHED,
};
use crate::resp::{ArgVec, Args};
use crate::store::list::{Backoff, End, List};
use crate::store::queue::Queue;
use crate::store::{Entry, Item, SaveStep, Saved, Store, Value};

const FRAME_BYTES: usize = 128 * 1024;
/// Syncing as it goes keeps a checkpoint from filling the disk's queue ahead of the log. A short
/// sync delays the shards least, but a slow disk needs long ones to keep its pace. So between
/// these bounds, a checkpoint writes for as long as its last sync took.
const SYNC_AFTER_BYTES: Range<u64> = 256 << 10..4 << 20;
/// Every core has a shard, so a checkpoint works in short bursts and rests between them.
const REST_AFTER_FRAME: Duration = Duration::from_micros(200);

pub struct CheckpointFile {
    /// When the snapshot was taken.
    pub time: Time,
    generation: Generation,
    file: Arc<dyn File>,
    salt: u32,
    frame: Frame,
    frames: u64,
    db: usize,
    len_bytes: u64,
    synced_bytes: u64,
    sync_due: Instant,
}

impl CheckpointFile {
    pub fn create(disk: &dyn Disk, generation: Generation, salt: u32) -> io::Result<Self> {
        let file = disk.create(&unfinished_name(generation))?;
        file.write_at(0, &FileKind::Checkpoint.header(salt))?;
        let (frame, len_bytes) = (Frame::default(), FILE_HEADER_BYTES);
        Ok(Self {
            time: Time::default(),
            generation,
            file,
            salt,
            frame,
            frames: 0,
            db: 0,
            len_bytes,
            synced_bytes: 0,
            sync_due: Instant::now(),
        })
    }

    pub fn add(&mut self, Saved { db, key, item }: &Saved) -> io::Result<()> {
        self.db = *db;
        match item {
            Item::Entry(entry) => self.add_entry(key, entry),
            Item::Queue(queue) => self.add_queue(key, queue),
        }
    }

    /// Puts the file safely under its final name, and returns its size.
    pub fn finish(mut self, disk: &dyn Disk) -> io::Result<u64> {
        if self.frame.body_bytes() > 0 {
            self.write_frame()?;
        }
        self.write_frame()?;
        self.file.sync()?;
        disk.rename(&unfinished_name(self.generation), &self.generation.checkpoint_name())?;
        disk.sync_names()?;
        Ok(self.len_bytes)
    }

    fn add_entry(&mut self, key: &[u8], entry: &Entry) -> io::Result<()> {
        match &entry.value {
            Value::String(bytes) => self.put(&[tag::STRING, bytes]),
            Value::List(list) => self.add_list(list),
            Value::Hash(hash) => hash.iter().try_for_each(|(field, value)| {
                value.with(|value| self.put(&[tag::HASH_FIELD, &field.text(), value]))
            }),
            Value::Set(set) => set.iter().try_for_each(|(member, _)| {
                member.with(|member| self.put(&[tag::SET_MEMBER, member]))
            }),
            Value::Zset(zset) => zset.iter().try_for_each(|(member, score)| {
                self.put(&[tag::ZSET_MEMBER, member, &score.to_le_bytes()])
            }),
            Value::Stream(stream) => super::stream::save(stream, |record| self.put(record)),
        }?;
        match entry.expires_at_ms {
            Some(at_ms) => self.put(&[tag::KEY, key, &at_ms.get().to_le_bytes()]),
            None => self.put(&[tag::KEY, key]),
        }
    }

    fn add_list(&mut self, list: &List) -> io::Result<()> {
        let mut fields = Vec::new();
        for (terms, _) in list.terms() {
            let (most, dead_letter) = terms.dead_letter.clone().unwrap_or_default();
            let [lease_ms, most] =
                [terms.lease_ms, most.into()].map(|it| it.to_le_bytes().to_vec());
            fields.extend([terms.queue.clone(), lease_ms, most, dead_letter]);
            fields.extend(backoff_fields(terms.backoff).map(Vec::from));
        }
        if !fields.is_empty() {
            let fields = fields.iter().map(Vec::as_slice);
            self.put(&[tag::LIST_TERMS].into_iter().chain(fields).collect::<ArgVec>())?;
        }
        list.chunks().try_for_each(|chunk| self.put(&[tag::LIST_CHUNK, &chunk]))?;
        self.put(&[tag::LIST_ARRIVALS, &list.arrivals()])
    }

    fn add_queue(&mut self, key: &[u8], queue: &Queue) -> io::Result<()> {
        for (due_ms, job) in queue.delayed() {
            let numbers = [due_ms, (job.end == End::Right).into(), job.deliveries.into()];
            let [due_ms, end, deliveries] = numbers.map(u64::to_le_bytes);
            self.put(&[tag::DELAYED, &due_ms, &end, &deliveries, &job.bytes])?;
        }
        for (id, until_ms) in queue.ids() {
            self.put(&[tag::DEDUP_ID, id, &until_ms.to_le_bytes()])?;
        }
        if queue.is_paused() {
            self.put(&[tag::PAUSED])?;
        }
        let [redelivered, dead] = [queue.redelivered, queue.dead].map(u64::to_le_bytes);
        let Some(settings) = queue.settings() else {
            return self.put(&[tag::QUEUE, key, &redelivered, &dead]);
        };
        let (most, dead_letter) = settings.dead_letter.clone().unwrap_or_default();
        let numbers = [settings.lease_ms, Some(most.into()), settings.max_len.map(|it| it as u64)];
        let [lease_ms, most, max_len] =
            numbers.map(|number| number.map_or(Vec::new(), |it| it.to_le_bytes().to_vec()));
        let [first_ms, most_ms] = backoff_fields(settings.backoff);
        let settings: [&[u8]; 6] = [&lease_ms, &most, &dead_letter, &max_len, &first_ms, &most_ms];
        self.put(&[&[tag::QUEUE, key, &redelivered, &dead][..], &settings].concat())
    }

    fn put(&mut self, args: Args) -> io::Result<()> {
        self.frame.record(self.db, self.time, args);
        if self.frame.body_bytes() >= FRAME_BYTES {
            self.write_frame()?;
            thread::sleep(REST_AFTER_FRAME);
        }
        Ok(())
    }

    fn write_frame(&mut self) -> io::Result<()> {
        self.frames += 1;
        let bytes = self.frame.seal(self.frames, self.salt);
        self.file.write_at(self.len_bytes, bytes)?;
        self.len_bytes += bytes.len() as u64;
        self.frame.clear();
        let now = Instant::now();
        let Range { start, end } = SYNC_AFTER_BYTES;
        if self.len_bytes - self.synced_bytes >= if now < self.sync_due { end } else { start } {
            self.file.sync()?;
            (self.synced_bytes, self.sync_due) = (self.len_bytes, now + now.elapsed() * 2);
        }
        Ok(())
    }
}

/// Writes a store that nobody else is using, and returns the file's size.
pub fn write_whole(disk: &dyn Disk, id: CheckpointId, store: &mut Store) -> Result<u64, Fault> {
    let mut write = || {
        let mut file = CheckpointFile::create(disk, id.generation, id.salt)?;
        file.time = store.time();
        store.slices.begin_saving();
        while store.slices.is_saving() {
            let mut step = SaveStep { budget_bytes: 1 << 20, ..SaveStep::default() };
            store.slices.save_step(&mut step);
            step.saved.iter().try_for_each(|saved| file.add(saved))?;
        }
        file.finish(disk)
    };
    write().map_err(|error| Fault::io(disk.path(&id.name()), error))
}

fn backoff_fields(backoff: Option<Backoff>) -> [[u8; 8]; 2] {
    backoff.map_or([0; 2], |it| [it.first_ms, it.most_ms]).map(u64::to_le_bytes)
}

fn unfinished_name(generation: Generation) -> String {
    generation.checkpoint_name() + UNFINISHED
}
