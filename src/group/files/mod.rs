//! A member's directory: a manifest, one checkpoint, and the group's log in numbered segments.
//! `docs/file-format.md` describes them.

mod manifest;
mod segments;
mod writer;

pub use manifest::MemberManifest;
pub use segments::{Batch, Contents, Spans, read_log, segment_number};
pub use writer::LogWriter;

use crate::log::{Frame, Records, Time};

/// Gives a frame its one record, which has one argument.
fn fill(frame: &mut Frame, content: &[u8]) {
    frame.clear();
    frame.record(0, Time::default(), &[content]);
}

fn content_of(body: &[u8]) -> Option<bytes::Bytes> {
    let mut content = None;
    Records(body).try_for_each(|record| content.replace(record.args[0]).is_none().then_some(()))?;
    content.map(bytes::Bytes::copy_from_slice)
}
