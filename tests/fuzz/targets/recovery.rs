//! Recovery of a checkpoint and the logs after it never panics, whatever their records say and
//! however their bytes are damaged, and it replays intact logs in full.
//!
//! The frames get correct checksums before any damage, or nothing would get past those.

#![no_main]

use std::io;

use shuntd::command::{Flags, named};
use shuntd::log::{CheckpointId, Disk, FileKind, Frame, Generation, Manifest, Run};
use shuntd::persist::load;
use shuntd::resp::number::parse_int;
use shuntd_fuzz::disk::MemoryDisk;
use shuntd_fuzz::words::{KEYS, add_command, pick};

const SALT: u32 = 7;
const SHARDS: usize = 2;
const GENERATION: Generation = Generation(1);
const NOW_MS: u64 = 1 << 40;
/// Every one in `src/persist/tag.rs`.
const CHECKPOINT_TAGS: &[u8] = b"kstlahmzxbXgcpdiPq";
const NUMBERS: [[u8; 8]; 6] = [
    0u64.to_le_bytes(),
    1u64.to_le_bytes(),
    5u64.to_le_bytes(),
    NOW_MS.to_le_bytes(),
    i64::MAX.to_le_bytes(),
    u64::MAX.to_le_bytes(),
];

/// A file under construction.
struct Draft {
    bytes: Vec<u8>,
    salt: u32,
    frames: u64,
}

impl Draft {
    fn new(kind: FileKind, salt: u32) -> Self {
        Self { bytes: kind.header(salt), salt, frames: 0 }
    }

    /// Frames any bytes, which the server's own writer would not.
    fn add(&mut self, body: &[u8]) {
        self.frames += 1;
        let empty = Frame::default().seal(self.frames, self.salt).to_vec();
        let body = [body, &empty[24..]].concat();
        let (len, checksum) = (body.len() as u64, crc32fast::hash(&body));
        let header = [&empty[..8], &len.to_le_bytes(), &checksum.to_le_bytes()].concat();
        let mut hasher = crc32fast::Hasher::new_with_initial(self.salt);
        hasher.update(&header);
        self.bytes.extend([&header[..], &hasher.finalize().to_le_bytes(), &body].concat());
    }
}

fn record(args: &[&[u8]], now_ms: u64) -> Vec<u8> {
    let mut frame = Frame::default();
    frame.record(0, shuntd::log::Time::both(now_ms), args);
    let sealed = frame.seal(1, SALT);
    sealed[24..sealed.len() - 1].to_vec()
}

fn raw<'a>(input: &mut &'a [u8]) -> Option<&'a [u8]> {
    let len = usize::from(*input.split_off_first()? % 32);
    input.split_off(..len)
}

fn checkpoint_record(input: &mut &[u8]) -> Option<Vec<u8>> {
    let mut args = vec![std::slice::from_ref(pick(CHECKPOINT_TAGS, input)?)];
    for _ in 0..input.split_off_first()? % 9 {
        args.push(match input.split_off_first()? % 3 {
            0 => pick(&KEYS, input)?.as_bytes(),
            1 => pick(&NUMBERS, input)?,
            _ => raw(input)?,
        });
    }
    Some(record(&args, 0))
}

/// Recovery would rightly build it, since `proto-max-bulk-len` may have allowed it at the time.
/// An offset past any address space stays in: that has to fail cleanly.
fn is_huge_string(words: &[&[u8]]) -> bool {
    let is_huge = |word: &&[u8]| {
        let offset = parse_int(word.strip_prefix(b"#").unwrap_or(word));
        offset.is_some_and(|it| (1 << 20..1 << 60).contains(&it))
    };
    matches!(words[0], b"setrange" | b"setbit" | b"bitfield") && words.iter().any(is_huge)
}

struct Drafts {
    checkpoint: Draft,
    logs: [Draft; SHARDS],
    /// How many commands the logs hold, while they hold nothing odd.
    commands: Option<u64>,
}

impl Drafts {
    fn add(&mut self, input: &mut &[u8]) -> Option<()> {
        let choice = *input.split_off_first()?;
        let log = &mut self.logs[usize::from(choice) % SHARDS];
        let stamped = |body: &[u8], stamp: &[u8]| [body, stamp, &[stamp.len() as u8, 0]].concat();
        match choice >> 4 {
            0..6 => self.checkpoint.add(&checkpoint_record(input)?),
            6 => self.checkpoint.add(raw(input)?),
            7 | 8 => {
                self.commands = None;
                let body = if choice >> 4 == 7 { raw(input)? } else { &[] };
                log.add(&stamped(body, raw(input)?));
            }
            later => {
                let mut words = Vec::new();
                add_command(input, &mut words)?;
                if named(&words[..1])?.has(Flags::WRITE) && !is_huge_string(&words) {
                    log.add(&stamped(&record(&words, NOW_MS + u64::from(later) * 100), &[0]));
                    self.commands = self.commands.map(|count| count + 1);
                }
            }
        }
        Some(())
    }
}

fn write(mut input: &[u8]) -> io::Result<(MemoryDisk, Option<u64>)> {
    let run = Run { generations: GENERATION.0..=GENERATION.0, starts: vec![0; SHARDS], ends: None };
    let checkpoint = Some(CheckpointId { generation: GENERATION, salt: SALT });
    let manifest = Manifest { salt: SALT, checkpoint, leftover: None, runs: vec![run] };
    let mut drafts = Drafts {
        checkpoint: Draft::new(FileKind::Checkpoint, SALT),
        logs: std::array::from_fn(|shard| {
            Draft::new(FileKind::Log, manifest.log_salt(GENERATION, shard))
        }),
        commands: Some(0),
    };
    while drafts.add(&mut input).is_some() {}
    drafts.checkpoint.add(&[]);
    let disk = MemoryDisk::default();
    disk.create(&GENERATION.checkpoint_name())?.write_at(0, &drafts.checkpoint.bytes)?;
    for (shard, log) in drafts.logs.iter().enumerate() {
        disk.create(&GENERATION.log_name(shard))?.write_at(0, &log.bytes)?;
    }
    manifest.write(&disk)?;
    Ok((disk, drafts.commands))
}

fn damage(disk: &MemoryDisk, [choice, low, high, byte]: [u8; 4]) -> io::Result<()> {
    let names = disk.list()?;
    let name = &names[usize::from(choice) % names.len()];
    let file = disk.open(name)?;
    let offset = u64::from(u16::from_le_bytes([low, high])) % (file.size_bytes()? + 1);
    match choice >> 5 {
        0 => disk.remove(name),
        1 | 2 => file.truncate(offset),
        3 => file.write_at(offset, &vec![0; usize::from(byte) * 4]),
        _ => file.write_at(offset, &[byte]),
    }
}

libfuzzer_sys::fuzz_target!(|input: &[u8]| {
    let Some((harms, input)) = input
        .split_first()
        .and_then(|(count, rest)| rest.split_at_checked(usize::from(count % 4) * 4))
    else {
        return;
    };
    let (disk, commands) = write(input).expect("memory does not fail");
    for harm in harms.as_chunks().0 {
        damage(&disk, *harm).expect("memory does not fail");
    }
    let loaded = load(&disk, SALT, 3, |_, _| {});
    if let ([], Some(commands)) = (harms, commands) {
        assert_eq!(loaded.expect("the files are there").records, commands);
    }
});
