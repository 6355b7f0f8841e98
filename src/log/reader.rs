//! Reads a file's frames in order, and tells an interrupted write from damage.

use std::ops::Range;
use std::sync::Arc;

use super::frame::{FILE_HEADER_BYTES, HEADER_BYTES, Header, MARK};
use super::{Disk, Fault, FaultKind, File, FileKind, Format};

const READ_BYTES: usize = 256 * 1024;
/// A disk writes this much whole or not at all.
const SECTOR_BYTES: u64 = 512;

#[derive(Debug, PartialEq, Eq)]
pub enum Found {
    /// An intact frame, whose contents [`Reader::body`] gives.
    Frame {
        number: u64,
        place: Range<u64>,
    },
    /// Bytes that a crash can explain: a frame with a part never written, or a tail that is no
    /// frame at all.
    Torn(Range<u64>),
    /// Bytes that were written whole and have changed since.
    Damaged(Range<u64>),
    End,
}

pub struct Reader {
    pub path: String,
    pub format: Format,
    pub salt: u32,
    file: Arc<dyn File>,
    size_bytes: u64,
    offset: u64,
    buffer: Vec<u8>,
    buffer_offset: u64,
    body: Range<usize>,
}

impl Reader {
    pub fn open(disk: &dyn Disk, name: &str, kind: FileKind) -> Result<Self, Fault> {
        let path = disk.path(name);
        let opened = disk.open(name).and_then(|file| Ok((file.size_bytes()?, file)));
        let (size_bytes, file) = opened.map_err(|error| Fault::io(path.clone(), error))?;
        let mut reader = Self {
            path: path.clone(),
            format: Format::default(),
            salt: 0,
            file,
            size_bytes,
            offset: FILE_HEADER_BYTES,
            buffer: Vec::new(),
            buffer_offset: 0,
            body: 0..0,
        };
        let header = reader.bytes(0..FILE_HEADER_BYTES)?;
        let Some(([version, salt], [])) = header.strip_prefix(kind.magic()).map(<[u8]>::as_chunks)
        else {
            return Err(Fault::damaged(&path, 0, "the file's header is not valid"));
        };
        let (version, salt) = (u32::from_le_bytes(*version), u32::from_le_bytes(*salt));
        match Format::numbered(version) {
            Some(format) => Ok(Self { format, salt: format.mask(salt), ..reader }),
            None if version == 0 => Err(Fault::damaged(&path, 8, "the format version is zero")),
            None => Err(Fault { path, kind: FaultKind::NewerFormat(version) }),
        }
    }

    /// What comes next. `expected` is the number that a frame here should have.
    pub fn next(&mut self, expected: u64) -> Result<Found, Fault> {
        let start = self.offset;
        if start == self.size_bytes {
            return Ok(Found::End);
        }
        let header = self.header_at(start)?;
        if let Some((header, true)) = header
            && self.load_body(start, header)?
        {
            self.offset = end_of(start, header);
            return Ok(Found::Frame { number: header.number, place: start..self.offset });
        }
        let (bad_end, is_frame) = match header {
            Some((header, true)) => (end_of(start, header), true),
            Some((header, false)) => {
                let is_frame = header.number == expected || self.load_body(start, header)?;
                (start + HEADER_BYTES as u64, is_frame)
            }
            None => (u64::MAX, false),
        };
        let from = if matches!(header, Some((_, false))) { start + 1 } else { bad_end };
        self.offset = self.find_frame(from)?;
        let is_stray_tail = !is_frame && self.offset == self.size_bytes;
        Ok(match is_stray_tail || self.has_unwritten_part(start..bad_end)? {
            true => Found::Torn(start..self.offset),
            false => Found::Damaged(start..self.offset),
        })
    }

    /// Goes on at `offset`, where a frame starts.
    pub fn skip_to(&mut self, offset: u64) {
        self.offset = offset.min(self.size_bytes);
    }

    /// The contents of the frame just found.
    pub fn body(&self) -> &[u8] {
        &self.buffer[self.body.clone()]
    }

    /// The header's fields, if the file is long enough, and whether they are intact.
    fn header_at(&mut self, start: u64) -> Result<Option<(Header, bool)>, Fault> {
        let salt = self.salt;
        let bytes = self.bytes(start..start + HEADER_BYTES as u64)?.first_chunk();
        Ok(bytes.map(|bytes| {
            let header = Header::parse(bytes);
            (header, header.encode(salt) == *bytes)
        }))
    }

    /// Whether the body that `header` describes is all there and intact.
    fn load_body(&mut self, start: u64, header: Header) -> Result<bool, Fault> {
        let (body_start, end) = (start + HEADER_BYTES as u64, end_of(start, header));
        if end > self.size_bytes || !header.matches(self.bytes(body_start..end)?) {
            return Ok(false);
        }
        let within = |offset| (offset - self.buffer_offset) as usize;
        self.body = within(body_start)..within(end - 1);
        Ok(true)
    }

    /// The offset of the next intact header, or of the end of the file.
    fn find_frame(&mut self, mut from: u64) -> Result<u64, Fault> {
        while from < self.size_bytes {
            let Some(at) = memchr::memchr(MARK, self.bytes(from..from + SECTOR_BYTES)?) else {
                from += SECTOR_BYTES;
                continue;
            };
            from += at as u64;
            if let Some((_, true)) = self.header_at(from)? {
                return Ok(from);
            }
            from += 1;
        }
        Ok(self.size_bytes)
    }

    /// Whether the range passes the end of the file, or is zero up to a sector's end from its
    /// start, from that sector's start or from its own last byte.
    fn has_unwritten_part(&mut self, range: Range<u64>) -> Result<bool, Fault> {
        if range.end > self.size_bytes {
            return Ok(true);
        }
        let sectors = range.start.next_multiple_of(SECTOR_BYTES)..range.end;
        for from in sectors.step_by(SECTOR_BYTES as usize).chain([range.start, range.end - 1]) {
            let to = (from + 1).next_multiple_of(SECTOR_BYTES);
            if self.bytes(from..to)?.iter().all(|byte| *byte == 0) {
                return Ok(true);
            }
        }
        Ok(false)
    }

    /// As much of the range as the file has. This may spoil [`Self::body`].
    pub fn bytes(&mut self, range: Range<u64>) -> Result<&[u8], Fault> {
        let (start, end) = (range.start, range.end.min(self.size_bytes));
        if start < self.buffer_offset || end > self.buffer_offset + self.buffer.len() as u64 {
            let len = (end - start).max(READ_BYTES as u64).min(self.size_bytes - start);
            self.buffer.resize(len as usize, 0);
            self.buffer_offset = start;
            let read = self.file.read_at(start, &mut self.buffer);
            read.map_err(|error| Fault::io(self.path.clone(), error))?;
        }
        Ok(&self.buffer[(start - self.buffer_offset) as usize..(end - self.buffer_offset) as usize])
    }
}

fn end_of(start: u64, header: Header) -> u64 {
    (start + HEADER_BYTES as u64).saturating_add(header.body_bytes)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::log::{Directory, Frame};

    /// A file of three frames, and where each ends.
    fn sample() -> (Vec<u8>, Vec<usize>) {
        let (mut bytes, mut ends) = (FileKind::Log.header(7), Vec::new());
        for (number, len) in [(1, 10), (2, 1200), (3, 90)] {
            let mut frame = Frame::default();
            frame.record(0, crate::log::Time::both(5), &[b"SET", b"k", &vec![b'v'; len]]);
            bytes.extend(frame.seal(number, 7));
            ends.push(bytes.len());
        }
        (bytes, ends)
    }

    /// One character for each thing found: a frame's number, `t` for torn or `d` for damaged.
    fn read(bytes: &[u8]) -> String {
        let home = tempfile::tempdir().unwrap();
        std::fs::write(home.path().join("f"), bytes).unwrap();
        let disk = Directory::lock(home.path(), false).unwrap();
        let mut reader = Reader::open(&disk, "f", FileKind::Log).unwrap();
        let mut found = String::new();
        loop {
            match reader.next(found.len() as u64 + 1).unwrap() {
                Found::Frame { number, .. } => found += &number.to_string(),
                Found::Torn(_) => found += "t",
                Found::Damaged(_) => found += "d",
                Found::End => return found,
            }
        }
    }

    #[test]
    fn any_flipped_byte_is_damage_and_spoils_only_its_frame() {
        let (bytes, ends) = sample();
        for at in FILE_HEADER_BYTES as usize..bytes.len() {
            let mut flipped = bytes.clone();
            flipped[at] ^= 1 << (at % 8);
            let frame = ends.partition_point(|end| *end <= at);
            assert_eq!(read(&flipped), ["d23", "1d3", "12d"][frame], "at {at}");
        }
    }

    #[test]
    fn a_file_cut_short_or_zeroed_from_any_byte_is_torn() {
        let (bytes, ends) = sample();
        for at in (FILE_HEADER_BYTES as usize + 1..bytes.len()).filter(|at| !ends.contains(at)) {
            let expected = ["t", "1t", "12t"][ends.partition_point(|end| *end <= at)];
            assert_eq!(read(&bytes[..at]), expected, "cut at {at}");
            assert_eq!(read(&[&bytes[..at], &[0; 2000]].concat()), expected, "zeroed from {at}");
        }
    }

    #[test]
    fn a_lost_sector_is_torn_and_later_frames_are_still_found() {
        let (mut bytes, _) = sample();
        bytes[512..1024].fill(0);
        assert_eq!(read(&bytes), "1t3");
    }

    #[test]
    fn stray_bytes_after_the_last_frame_are_torn() {
        assert_eq!(read(&[&sample().0[..], &[b'x'; 100]].concat()), "123t");
    }
}
