//! The manifest: the one file that says which other files make up the data, and their names.

use std::ops::RangeInclusive;
use std::{fmt, io};

use super::record::{put_varint, take_varint};
use super::{
    Disk, FILE_HEADER_BYTES, Fault, FaultKind, FileKind, Format, Found, Frame, Reader, put_in_place,
};

pub const MANIFEST: &str = "shuntd.manifest";
/// The number of the frame in the manifest of a group's member, which has other contents.
pub const MEMBER_FRAME: u64 = 2;
/// Ends the name of a file that is still being written.
pub const UNFINISHED: &str = ".tmp";

/// Far more than any real manifest lists.
const MAX_FILES: u64 = 1 << 20;

/// Numbers a set of log files, one for each shard, and the checkpoint that they follow.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub struct Generation(pub u64);

impl Generation {
    pub fn log_name(self, shard: usize) -> String {
        format!("shuntd-{self}-{shard:03}.log")
    }

    pub fn checkpoint_name(self) -> String {
        format!("shuntd-{self}.checkpoint")
    }

    /// The generation and the shard that a log's name stands for.
    pub fn of_log(name: &str) -> Option<(Self, usize)> {
        let (number, shard) =
            name.strip_prefix("shuntd-")?.strip_suffix(".log")?.split_once('-')?;
        let generation = Self(number.parse::<u32>().ok()?.into());
        let shard = shard.parse::<u16>().ok()?.into();
        (generation.log_name(shard) == name).then_some((generation, shard))
    }

    pub fn of_checkpoint(name: &str) -> Option<Self> {
        let number: u32 =
            name.strip_prefix("shuntd-")?.strip_suffix(".checkpoint")?.parse().ok()?;
        Some(Self(number.into())).filter(|at| number > 0 && at.checkpoint_name() == name)
    }
}

impl fmt::Display for Generation {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        write!(f, "{:08}", self.0)
    }
}

/// Whether shuntd could have given this name to a log or a checkpoint.
pub fn is_data_file(name: &str) -> bool {
    Generation::of_checkpoint(name.strip_suffix(UNFINISHED).unwrap_or(name)).is_some()
        || Generation::of_log(name).is_some()
}

/// The logs of one life of the server. A shard's log runs through its file of each generation,
/// and its frames are numbered without a break.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Run {
    pub generations: RangeInclusive<u64>,
    /// For each shard, how many of its frames the checkpoint has replaced.
    pub starts: Vec<u64>,
    /// For each shard, the last frame that counts. The recovery after the run fixes these.
    pub ends: Option<Vec<u64>>,
}

impl Run {
    pub fn generations(&self) -> impl Iterator<Item = Generation> + use<> {
        self.generations.clone().map(Generation)
    }

    pub fn names(&self) -> impl Iterator<Item = String> + use<> {
        let shards = self.starts.len();
        self.generations().flat_map(move |at| (0..shards).map(move |shard| at.log_name(shard)))
    }
}

/// Tells a checkpoint from any other that has had its name.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct CheckpointId {
    pub generation: Generation,
    pub salt: u32,
}

impl CheckpointId {
    pub fn read(disk: &dyn Disk, generation: Generation) -> Result<Self, Fault> {
        let reader = Reader::open(disk, &generation.checkpoint_name(), FileKind::Checkpoint)?;
        Ok(Self { generation, salt: reader.salt })
    }

    pub fn name(self) -> String {
        self.generation.checkpoint_name()
    }

    pub fn is_on(self, disk: &dyn Disk) -> bool {
        Self::read(disk, self.generation).is_ok_and(|found| found == self)
    }
}

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Manifest {
    /// Chosen at random for each directory.
    pub salt: u32,
    pub checkpoint: Option<CheckpointId>,
    /// A checkpoint that is being written, or has just been replaced. It is the only one that may
    /// be removed, since any other may be a backup.
    pub leftover: Option<CheckpointId>,
    /// Oldest first.
    pub runs: Vec<Run>,
}

impl Manifest {
    pub fn read(disk: &dyn Disk) -> Result<Self, Fault> {
        let mut reader = Reader::open(disk, MANIFEST, FileKind::Manifest)?;
        let manifest = match reader.next(1)? {
            Found::Frame { number: MEMBER_FRAME, .. } => {
                return Err(Fault { path: disk.path(""), kind: FaultKind::Member });
            }
            Found::Frame { .. } => Self::decode(reader.format, reader.salt, reader.body()),
            _ => None,
        };
        let damaged = || Fault::damaged(&reader.path, FILE_HEADER_BYTES, "it is not intact");
        let mut manifest = manifest.ok_or_else(damaged)?;
        if reader.format == Format::V1 {
            manifest.identify_checkpoints(disk);
        }
        Ok(manifest)
    }

    /// Works out from the files what version 1 does not record.
    fn identify_checkpoints(&mut self, disk: &dyn Disk) {
        let read = |generation| CheckpointId::read(disk, generation).ok();
        let own = self.checkpoint.map(|id| id.generation);
        self.checkpoint = own.and_then(read).or(self.checkpoint);
        let names = disk.list().unwrap_or_default();
        let is_older = |generation: &Generation| Some(*generation) < own;
        let mut logs = names.iter().filter_map(|name| Generation::of_log(name));
        self.leftover = if logs.any(|(generation, _)| is_older(&generation)) {
            let checkpoints = names.iter().filter_map(|name| Generation::of_checkpoint(name));
            checkpoints.filter(is_older).max().and_then(read)
        } else {
            let last = Generation(self.next_generation().0 - 1);
            read(last).filter(|id| Some(last) > own && id.salt == self.salt)
        };
    }

    /// Replaces the manifest in one step, which lasts once [`Disk::sync_names`] has been called.
    /// After an error, the old one is still in place.
    pub fn write(&self, disk: &dyn Disk) -> io::Result<()> {
        let mut frame = Frame::default();
        self.numbers().into_iter().for_each(|number| put_varint(&mut frame.bytes, number));
        let contents = [&FileKind::Manifest.header(self.salt), frame.seal(1, self.salt)].concat();
        put_in_place(disk, &format!("{MANIFEST}{UNFINISHED}"), MANIFEST, &contents).map(drop)
    }

    /// The checkpoint and every log file.
    pub fn names(&self) -> impl Iterator<Item = String> {
        let checkpoint = self.checkpoint.map(CheckpointId::name);
        checkpoint.into_iter().chain(self.runs.iter().flat_map(Run::names))
    }

    pub fn next_generation(&self) -> Generation {
        let logs = self.runs.last().map(|run| Generation(*run.generations.end()));
        Generation(logs.max(self.checkpoint.map(|id| id.generation)).unwrap_or_default().0 + 1)
    }

    /// Differs from file to file, so that a log under the wrong name is noticed.
    pub fn log_salt(&self, generation: Generation, shard: usize) -> u32 {
        self.salt ^ crc32fast::hash(generation.log_name(shard).as_bytes())
    }

    fn numbers(&self) -> Vec<u64> {
        let pair =
            |id: Option<CheckpointId>| id.map_or([0, 0], |id| [id.generation.0, id.salt.into()]);
        let mut numbers = [self.checkpoint, self.leftover].map(pair).concat();
        for run in &self.runs {
            numbers.extend([*run.generations.start(), *run.generations.end()]);
            numbers.extend([run.starts.len() as u64, run.ends.is_some().into()]);
            numbers.extend(run.starts.iter().chain(run.ends.iter().flatten()));
        }
        numbers
    }

    fn decode(format: Format, salt: u32, mut body: &[u8]) -> Option<Self> {
        let take = |body: &mut &[u8]| take_varint(body).filter(|number| *number < 1 << 56);
        let mut take_id = || {
            let generation = Generation(take(&mut body)?);
            let salt =
                if format == Format::V1 { salt } else { take(&mut body)?.try_into().ok()? };
            Some((generation.0 > 0).then_some(CheckpointId { generation, salt }))
        };
        let checkpoint = take_id()?;
        let leftover = if format == Format::V1 { None } else { take_id()? };
        let mut runs = Vec::new();
        while !body.is_empty() {
            let (first, last) = (take(&mut body)?, take(&mut body)?);
            let (shards, has_ends) = (take(&mut body)?, take(&mut body)? > 0);
            let files = (last.checked_sub(first)? + 1).saturating_mul(shards);
            if !(1..MAX_FILES).contains(&files) {
                return None;
            }
            let mut counts = || (0..shards).map(|_| take(&mut body)).collect::<Option<Vec<_>>>();
            let starts = counts()?;
            let ends = if has_ends { Some(counts()?) } else { None };
            runs.push(Run { generations: first..=last, starts, ends });
        }
        Some(Self { salt, checkpoint, leftover, runs })
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::log::Directory;

    #[test]
    fn a_manifest_comes_back_unless_any_byte_has_changed() {
        let home = tempfile::tempdir().unwrap();
        let disk = Directory::create(home.path()).unwrap();
        let runs = vec![
            Run { generations: 4..=5, starts: vec![9, 0], ends: Some(vec![300, 1]) },
            Run { generations: 6..=6, starts: vec![0; 3], ends: None },
        ];
        let id = |at, salt| Some(CheckpointId { generation: Generation(at), salt });
        let manifest = Manifest { salt: 77, checkpoint: id(4, u32::MAX), leftover: id(2, 0), runs };
        manifest.write(&disk).unwrap();
        assert_eq!(Manifest::read(&disk).unwrap(), manifest);
        let bytes = std::fs::read(disk.path(MANIFEST)).unwrap();
        for at in 0..bytes.len() {
            let mut flipped = bytes.clone();
            flipped[at] ^= 4;
            std::fs::write(disk.path(MANIFEST), flipped).unwrap();
            assert!(Manifest::read(&disk).is_err(), "at {at}");
        }
    }

    #[test]
    fn other_files_are_not_taken_for_data() {
        assert!(is_data_file("shuntd-00000001-002.log"));
        assert!(is_data_file("shuntd-00000001.checkpoint.tmp"));
        for name in ["shuntd.log", "shuntd-2026-12.log", "shuntd-1.checkpoint", "dump.rdb"] {
            assert!(!is_data_file(name), "{name}");
        }
    }
}
