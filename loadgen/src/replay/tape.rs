//! A connection's prepared batches, which it sends in a circle. Only job ids are filled in later.

use crate::resp;

/// Stands for the id of the job. No argument of the command line can hold it.
pub const ID: &str = "\0\0\0\0\0\0\0\0\0\0\0\0";
/// Gives every id the same number of digits.
const FIRST_ID: u64 = 10u64.pow(ID.len() as u32 - 1);

pub fn id_text(id: u64) -> String {
    (FIRST_ID + id).to_string()
}

#[derive(Debug, Default)]
pub struct Batch {
    bytes: Vec<u8>,
    /// Where an id goes, and the number of its job on the tape.
    ids: Vec<(usize, u64)>,
    pub requests: usize,
    pub replies: usize,
    /// Jobs whose last request is here.
    pub jobs: u64,
    /// Whether it leaves no job half done.
    pub ends_job: bool,
}

impl Batch {
    pub fn put(&self, out: &mut Vec<u8>, id_of: impl Fn(u64) -> u64) {
        let start = out.len();
        out.extend_from_slice(&self.bytes);
        let mut digits = itoa::Buffer::new();
        for &(at, job) in &self.ids {
            let id = digits.format(FIRST_ID + id_of(job));
            out[start + at..][..ID.len()].copy_from_slice(id.as_bytes());
        }
    }
}

#[derive(Debug)]
pub struct Tape {
    pub batches: Vec<Batch>,
    pub jobs: u64,
    pipeline: usize,
}

impl Tape {
    pub fn new(pipeline: usize) -> Self {
        Self { batches: Vec::new(), jobs: 0, pipeline }
    }

    pub fn command(&mut self, words: &[&str]) {
        self.request(&[words]);
    }

    /// Commands that always go out together.
    pub fn request(&mut self, commands: &[&[&str]]) {
        if self.batches.last().is_none_or(|batch| batch.requests == self.pipeline) {
            self.batches.push(Batch::default());
        }
        let batch = self.batches.last_mut().expect("one was just added");
        for words in commands {
            batch.bytes.extend(resp::command(&[], words.len()));
            for word in *words {
                resp::put_bulk(&mut batch.bytes, word.as_bytes());
                let start = batch.bytes.len() - word.len() - 2;
                batch.ids.extend(word.find('\0').map(|at| (start + at, self.jobs)));
            }
        }
        batch.requests += 1;
        batch.replies += commands.len();
        batch.ends_job = false;
    }

    pub fn end_job(&mut self) {
        let batch = self.batches.last_mut().expect("a job has a request");
        batch.jobs += 1;
        batch.ends_job = true;
        self.jobs += 1;
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_job_keeps_its_id_across_batches() {
        let mut tape = Tape::new(3);
        for _ in 0..3 {
            tape.command(&[&format!("a{ID}")]);
            tape.request(&[&[ID], &["b"]]);
            tape.end_job();
        }
        let shape = |batch: &Batch| (batch.requests, batch.replies, batch.jobs, batch.ends_job);
        let shapes: Vec<_> = tape.batches.iter().map(shape).collect();
        assert_eq!(shapes, [(3, 4, 1, false), (3, 5, 2, true)]);
        let mut out = Vec::new();
        tape.batches.iter().for_each(|batch| batch.put(&mut out, |job| 70 + job));
        let words = (70..73).map(id_text).flat_map(|id| [format!("a{id}"), id, "b".to_owned()]);
        assert_eq!(out, words.flat_map(|word| resp::command(&[&word], 0)).collect::<Vec<_>>());
    }
}
