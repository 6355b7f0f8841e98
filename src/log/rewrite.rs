//! Writes again the frames that recovery has read and that may not be on the disk.
//!
//! After a failed sync, Linux keeps the pages in its cache and marks them clean. They read back
//! well and a second sync succeeds, yet they are gone when the cache is. So a server relies only
//! on what it has written and synced itself, or on what a later frame says was synced.

use std::io;
use std::ops::RangeInclusive;

use super::{Disk, Fault, File, FileKind, Found, Reader};

/// The kernel caches a file in aligned pieces, of which none is larger than this.
const STRIDE_BYTES: u64 = 4 << 20;

/// Frames of one file that nothing says were synced.
#[derive(Debug)]
pub struct Unsynced {
    pub name: String,
    pub kind: FileKind,
    /// Where to start writing: at the first of the frames or an earlier one, or at the header.
    pub offset: u64,
    /// An empty frame ends them early.
    pub frames: RangeInclusive<u64>,
}

impl Unsynced {
    /// Writes the frames to the same place in `target`, which may be their own file, and syncs it.
    pub fn write_to(&self, disk: &dyn Disk, target: &dyn File) -> Result<(), Fault> {
        let failed = |error| Fault::io(disk.path(&self.name), error);
        let mut reader = Reader::open(disk, &self.name, self.kind)?;
        let (mut offset, mut pending) = (self.offset, Vec::new());
        match offset {
            0 => pending.extend(reader.bytes(0..super::FILE_HEADER_BYTES)?),
            _ => reader.skip_to(offset),
        }
        loop {
            // The checksums show whether the cache has dropped a page since recovery read it.
            let Found::Frame { number, place } = reader.next(0)? else {
                return Err(failed(io::Error::other("it changed while it was read; start again")));
            };
            if number < *self.frames.start() {
                offset = place.end;
                continue;
            }
            let is_last = number >= *self.frames.end() || reader.body().is_empty();
            pending.extend_from_slice(reader.bytes(place.clone())?);
            let end = if is_last { place.end } else { place.end - place.end % STRIDE_BYTES };
            if end > offset {
                // With such a page still cached, ext4 writes to a block that it never reads again.
                let strides = offset - offset % STRIDE_BYTES..end.next_multiple_of(STRIDE_BYTES);
                target.evict(strides);
                let len = (end - offset) as usize;
                target.write_at(offset, &pending[..len]).map_err(failed)?;
                pending.drain(..len);
                offset = end;
            }
            if is_last {
                return target.sync().map_err(failed);
            }
        }
    }
}
