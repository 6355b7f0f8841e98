//! A job's bytes: its id and intended send time in hex, then padding.

use crate::resp;

const FIELD_DIGITS: usize = 12;
pub const HEADER_BYTES: usize = 2 * FIELD_DIGITS;

/// An element that is no job. It releases parked workers at the end of a run.
pub const FILLER: &[u8] = b"filler";

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Job {
    pub id: u64,
    /// Since the start of the run.
    pub due_ns: u64,
}

#[derive(Debug)]
pub struct JobFormat {
    /// A whole RESP bulk string with the header still to be filled in.
    template: Vec<u8>,
    header_at: usize,
}

impl JobFormat {
    pub fn new(payload_bytes: usize) -> Self {
        let mut template = Vec::new();
        resp::put_bulk(&mut template, &vec![b'x'; payload_bytes]);
        Self { header_at: template.len() - payload_bytes - 2, template }
    }

    /// Appends the job as a bulk string.
    pub fn put(&self, out: &mut Vec<u8>, job: Job) {
        let at = out.len() + self.header_at;
        out.extend_from_slice(&self.template);
        let (id, due) = out[at..at + HEADER_BYTES].split_at_mut(FIELD_DIGITS);
        put_hex(id, job.id);
        put_hex(due, job.due_ns);
    }

    /// `None` for anything that `put` could not have written.
    pub fn parse(&self, element: &[u8]) -> Option<Job> {
        let (header, padding) = element.split_at_checked(HEADER_BYTES)?;
        if padding != &self.template[self.header_at + HEADER_BYTES..self.template.len() - 2] {
            return None;
        }
        let (id, due) = header.split_at(FIELD_DIGITS);
        Some(Job { id: parse_hex(id)?, due_ns: parse_hex(due)? })
    }
}

fn put_hex(field: &mut [u8], mut value: u64) {
    for digit in field.iter_mut().rev() {
        *digit = b"0123456789abcdef"[(value & 15) as usize];
        value >>= 4;
    }
}

fn parse_hex(field: &[u8]) -> Option<u64> {
    // A table, because a branch on each random digit would mostly be mispredicted.
    const VALUES: [u8; 256] = {
        let mut values = [u8::MAX; 256];
        let mut value = 0;
        while value < 16 {
            values[b"0123456789abcdef"[value] as usize] = value as u8;
            value += 1;
        }
        values
    };
    field.iter().try_fold(0, |sum, &digit| {
        let value = VALUES[usize::from(digit)];
        (value != u8::MAX).then(|| sum << 4 | u64::from(value))
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_job_reads_back_and_a_damaged_one_does_not() {
        let (format, job) = (JobFormat::new(32), Job { id: 0xabc, due_ns: 1 << 47 });
        let mut out = Vec::new();
        format.put(&mut out, job);
        assert_eq!(out, b"$32\r\n000000000abc800000000000xxxxxxxx\r\n");
        let element = &out[5..37];
        assert_eq!(format.parse(element), Some(job));
        assert_eq!(format.parse(&element[..31]), None);
        for at in 0..element.len() {
            let mut damaged = element.to_vec();
            damaged[at] = b'?';
            assert_eq!(format.parse(&damaged), None);
        }
    }
}
