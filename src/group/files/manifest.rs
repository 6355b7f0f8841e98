//! A member's manifest. It has the name of a single server's, so one rename turns a directory from
//! one kind into the other, and neither kind of server can mistake the other's.

use std::io;

use super::{content_of, fill};
use crate::config::Address;
use crate::group::codec::{Codec, encoded};
use crate::group::entry::Base;
use crate::log::{
    Disk, FILE_HEADER_BYTES, Fault, FaultKind, FileKind, Found, Frame, MANIFEST, MEMBER_FRAME,
    Reader, UNFINISHED, put_in_place,
};

encoded! {
    #[derive(Clone, Debug, PartialEq, Eq)]
    pub struct MemberManifest {
        /// Chosen at random by the founder.
        pub group: u64,
        pub id: u64,
        pub address: Address,
        /// Absent until the leader has sent a checkpoint.
        pub base: Option<Base>,
        pub first_segment: u64,
    }
}

impl MemberManifest {
    /// `None` if the directory is empty or a single server's.
    pub fn read(disk: &dyn Disk) -> Result<Option<Self>, Fault> {
        let mut reader = match Reader::open(disk, MANIFEST, FileKind::Manifest) {
            Err(Fault { kind: FaultKind::Missing, .. }) => return Ok(None),
            opened => opened?,
        };
        let manifest = match reader.next(MEMBER_FRAME)? {
            Found::Frame { number: MEMBER_FRAME, .. } => content_of(reader.body()),
            Found::Frame { .. } => return Ok(None),
            _ => None,
        };
        let is_valid = |it: &Self| it.id > 0 && it.base.iter().all(|base| base.roster.is_valid());
        let damaged = || Fault::damaged(&reader.path, FILE_HEADER_BYTES, "it is not intact");
        manifest.and_then(Self::decode).filter(is_valid).map(Some).ok_or_else(damaged)
    }

    /// Puts it in place for good.
    pub fn commit(&self, disk: &dyn Disk) -> io::Result<()> {
        let (mut frame, salt) = (Frame::default(), self.salt());
        fill(&mut frame, &self.encode());
        let contents = [&FileKind::Manifest.header(salt), frame.seal(MEMBER_FRAME, salt)].concat();
        put_in_place(disk, &format!("{MANIFEST}{UNFINISHED}"), MANIFEST, &contents)?;
        disk.sync_names()
    }

    /// All files of a group have the same.
    pub fn salt(&self) -> u32 {
        self.group as u32
    }
}
