//! The layout that every file shares: a header, then numbered and checksummed frames.

use super::record::{self, Context, Time};
use crate::resp::Args;

pub const FILE_HEADER_BYTES: u64 = 16;
pub const HEADER_BYTES: usize = 24;

/// A frame's first and last byte. Neither is zero, so a frame never looks like unwritten space.
pub const MARK: u8 = 0xa7;

/// An emptied frame keeps a buffer of at most this size.
const KEPT_BUFFER_BYTES: usize = 1 << 20;

/// The version of a file's format. Each one can be read, and the default one is written.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub enum Format {
    V1 = 1,
    #[default]
    V2 = 2,
}

impl Format {
    pub(super) fn numbered(version: u32) -> Option<Self> {
        [Self::V1, Self::V2].into_iter().find(|format| *format as u32 == version)
    }

    /// Turns a salt into the one in a file's header, and back. A damaged version then spoils the
    /// checksums, and does not give the records another meaning.
    pub(super) fn mask(self, salt: u32) -> u32 {
        salt ^ (self as u32 - 1)
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum FileKind {
    Manifest,
    Log,
    Checkpoint,
}

impl FileKind {
    pub(super) fn magic(self) -> &'static [u8; 8] {
        match self {
            Self::Manifest => b"shuntd-m",
            Self::Log => b"shuntd-l",
            Self::Checkpoint => b"shuntd-c",
        }
    }

    /// A file's first bytes. The salt goes into each frame's checksum, so that a frame is valid
    /// only in its own file, and not inside a client's data.
    pub fn header(self, salt: u32) -> Vec<u8> {
        let format = Format::default();
        let [version, salt] = [format as u32, format.mask(salt)].map(u32::to_le_bytes);
        [&self.magic()[..], &version, &salt].concat()
    }
}

/// The fields at the start of a frame, which may not be intact.
#[derive(Clone, Copy, Debug)]
pub struct Header {
    pub number: u64,
    /// The length of what follows, with the closing mark.
    pub body_bytes: u64,
    body_checksum: u32,
}

impl Header {
    pub fn parse(bytes: &[u8; HEADER_BYTES]) -> Self {
        let word = |at: usize| u64::from_le_bytes(std::array::from_fn(|n| bytes[at + n]));
        Self { number: word(0) >> 8, body_bytes: word(8), body_checksum: word(16) as u32 }
    }

    pub fn encode(self, salt: u32) -> [u8; HEADER_BYTES] {
        let mut bytes = [0; HEADER_BYTES];
        bytes[..8].copy_from_slice(&(self.number << 8 | u64::from(MARK)).to_le_bytes());
        bytes[8..16].copy_from_slice(&self.body_bytes.to_le_bytes());
        bytes[16..20].copy_from_slice(&self.body_checksum.to_le_bytes());
        let mut hasher = crc32fast::Hasher::new_with_initial(salt);
        hasher.update(&bytes[..20]);
        bytes[20..].copy_from_slice(&hasher.finalize().to_le_bytes());
        bytes
    }

    pub fn matches(self, body: &[u8]) -> bool {
        body.last() == Some(&MARK) && crc32fast::hash(body) == self.body_checksum
    }
}

/// A frame that is being filled, with room for its header in front.
#[derive(Debug)]
pub struct Frame {
    pub(super) bytes: Vec<u8>,
    pub(super) context: Option<Context>,
}

impl Default for Frame {
    fn default() -> Self {
        Self { bytes: vec![0; HEADER_BYTES], context: None }
    }
}

impl Frame {
    #[inline]
    pub fn record(&mut self, db: usize, time: Time, args: Args) {
        if self.context != Some((db, time)) {
            self.context = Some((db, time));
            record::put_context(&mut self.bytes, (db, time));
        }
        record::put_command(&mut self.bytes, args);
    }

    #[inline]
    pub fn body_bytes(&self) -> usize {
        self.bytes.len() - HEADER_BYTES
    }

    /// Completes the frame, and gives the bytes to write. Call it once, and then [`Self::clear`].
    pub fn seal(&mut self, number: u64, salt: u32) -> &[u8] {
        self.bytes.push(MARK);
        let (header, body) = self.bytes.split_at_mut(HEADER_BYTES);
        let (body_bytes, body_checksum) = (body.len() as u64, crc32fast::hash(body));
        header.copy_from_slice(&Header { number, body_bytes, body_checksum }.encode(salt));
        &self.bytes
    }

    pub fn clear(&mut self) {
        self.bytes.truncate(HEADER_BYTES);
        self.bytes.shrink_to(KEPT_BUFFER_BYTES);
        self.context = None;
    }
}

/// What a log's frame says about the logs, after its records.
#[derive(Debug, Default, PartialEq, Eq)]
pub struct Stamp {
    /// How many frames of this log were known to be synced, along with all they depend on.
    pub committed: u64,
    /// For each other log that has grown since this log's last frame, its shard and frame count.
    pub after: Vec<(usize, u64)>,
}

impl Stamp {
    pub fn append_to(&self, frame: &mut Frame) {
        let start = frame.bytes.len();
        record::put_varint(&mut frame.bytes, self.committed);
        for (shard, frames) in &self.after {
            record::put_varint(&mut frame.bytes, *shard as u64);
            record::put_varint(&mut frame.bytes, *frames);
        }
        let len = u16::try_from(frame.bytes.len() - start).expect("shards are few");
        frame.bytes.extend_from_slice(&len.to_le_bytes());
    }

    /// Reads the stamp at the end of `body`, and returns the length of the records before it.
    pub fn read(&mut self, body: &[u8], shards: usize) -> Option<usize> {
        let (rest, len) = body.split_last_chunk()?;
        let records_bytes = rest.len().checked_sub(u16::from_le_bytes(*len).into())?;
        let mut stamp = &rest[records_bytes..];
        self.committed = record::take_varint(&mut stamp)?;
        self.after.clear();
        while !stamp.is_empty() {
            let shard = record::take_varint(&mut stamp).filter(|shard| *shard < shards as u64)?;
            self.after.push((shard as usize, record::take_varint(&mut stamp)?));
        }
        Some(records_bytes)
    }
}
