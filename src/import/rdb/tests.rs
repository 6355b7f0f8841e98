//! What no server at hand writes, and damage. tests/interop compares real dumps with their source.

use super::*;

const DUMPS: [&[u8]; 3] = [
    include_bytes!("../../../tests/fixtures/dumps/redis-6.2.rdb"),
    include_bytes!("../../../tests/fixtures/dumps/valkey-8.1.rdb"),
    include_bytes!("../../../tests/fixtures/dumps/valkey-9.1-fields.rdb"),
];

fn sealed(version: &str, records: &[u8]) -> Vec<u8> {
    let body = [version.as_bytes(), records, &[END]].concat();
    [&body[..], &CHECKSUM.checksum(&body).to_le_bytes()].concat()
}

/// The keys with their items, and the losses.
fn events(dump: &[u8], len: Option<u64>) -> Fallible<Vec<String>> {
    let mut lines = Vec::new();
    read(&mut &*dump, len, &mut |event| {
        lines.extend(event.loss().or_else(|| match event {
            Event::Begin(key, kind) => {
                Some(format!("{} {} {:?}", kind.name(), key.name.escape_ascii(), key.expires_ms))
            }
            Event::Part(_, Part::Item(words)) => Some(words.join(&b' ').escape_ascii().to_string()),
            Event::ModuleData(name) => Some(name.into()),
            _ => None,
        }));
        Ok(())
    })?;
    Ok(lines)
}

fn described(records: &[u8]) -> String {
    events(&sealed("REDIS0014", records), None).map_or_else(|error| error, |it| it.join(", "))
}

#[test]
fn the_encodings_of_old_versions_are_read() {
    assert_eq!(described(b"\xfd\x02\0\0\0\x01\x01l\x02\x01a\xc0\xff"), "list l Some(2000), a, -1");
    let scores = b"\x03\x01z\x03\x01a\x031.5\x01b\xfe\x01c\xff";
    assert_eq!(described(scores), "zset z None, 1.5 a, inf b, -inf c");
    let ziplist = b"\x0a\x01l\x0e\x0e\0\0\0\x0a\0\0\0\x01\0\0\x01a\xff";
    assert_eq!(described(ziplist), "list l None, a");
    assert_eq!(events(b"REDIS0004\0\x01k\x01v\xff", None).unwrap(), ["string k None", "v"]);
}

#[test]
fn hints_are_skipped_and_an_expiry_belongs_to_one_key() {
    let records = b"\xf4\x05\x01\0\xfc\x07\0\0\0\0\0\0\0\xf8\x41\0\xf9\xff\0\x01a\0\0\x01b\x01v";
    assert_eq!(described(records), "string a Some(7), , string b None, v");
}

#[test]
fn what_a_module_wrote_is_named_and_passed_over() {
    let id = b"\x81\x45\xe2\x52\x38\xdf\x91\x2c\x03";
    let fields = b"\x01\x05\x02\x05\x03abcd\x04abcdefgh\x05\x02hi\0";
    let metadata = [b"\xf3\x01spec", &fields[..]].concat();
    let records = [&b"\xf7"[..], id, fields, b"\x07\x01j", id, fields, &metadata, b"\0\x01k\x01v"];
    assert_eq!(
        described(&records.concat()),
        "ReJSON-RL, db 0: \"j\" not copied: shuntd has no type ReJSON-RL, key metadata, \
         string k None, v"
    );
}

#[test]
fn what_redis_8_adds_to_a_stream_is_named_only_if_it_is_used() {
    let (counters, id) = ([0; 9], [1; 16]);
    let unused = [b"\x1b\x01s", &counters[..], b"\x01\x01g\0\0\0\0\0\0", b"\x05\x05\0\0\0"];
    assert_eq!(described(&unused.concat()), "stream s None");
    let producer = [b"\x1a\x01s", &counters[..], b"\0\x05\x05\x01\x01p\x01\x01i\x01\x01\0\0"];
    assert!(described(&producer.concat()).ends_with("knows a repeated XADD"));
    let group = [b"\x01\x01g\0\0\0\x01", &id[..], &[0; 9], b"\0\x01", &id].concat();
    let released = [b"\x1b\x01s", &counters[..], &group, b"\x05\x05\0\0\0"];
    assert!(described(&released.concat()).ends_with("XNACK has released"));
}

#[test]
fn an_unknown_version_or_type_is_named() {
    assert!(events(&sealed("REDIS0015", b""), None).unwrap_err().contains("version 15"));
    assert!(events(&sealed("VALKEY081", b""), None).unwrap_err().contains("version 81"));
    assert!(events(b"*2\r\n$6\r\nSELECT", None).unwrap_err().contains("not a dump"));
    assert_eq!(described(b"\x1c\x01a"), "db 0: \"a\" has type 28, which shuntd cannot read");
    assert_eq!(described(b"\xf2"), "the dump has a record of unknown type 242");
}

#[test]
fn a_length_that_lies_takes_no_memory() {
    let huge = b"\x81\x7f\xff\xff\xff\xff\xff\xff\xff";
    for start in [&b"\0"[..], b"\0\x01k", b"\x02\x01k", b"\x0f\x01k", b"\0\x01k\xc3\x02"] {
        let dump = sealed("REDIS0009", &[start, huge, b"\0a"].concat());
        for len in [None, Some(dump.len() as u64)] {
            assert!(events(&dump, len).is_err());
        }
    }
}

#[test]
fn a_long_compressed_string_comes_in_pages() {
    let (repeats, run) = (12_000_u32, Vec::from_iter((0..8192_u32).map(|n| (n % 251) as u8)));
    let mut packed = Vec::from_iter(run.chunks(32).flat_map(|it| [&[31], it].concat()));
    // 264 bytes from as far back as can be.
    packed.extend([0xff; 3].repeat(repeats as usize));
    let len = 8192 + 264 * repeats;
    let lengths = [packed.len() as u32, len].map(|it| [&[0x80][..], &it.to_be_bytes()].concat());
    let dump = sealed("REDIS0009", &[b"\0\x01k\xc3", &lengths.concat()[..], &packed].concat());
    let mut pages = Vec::new();
    let outcome = read(&mut &*dump, None, &mut |event| {
        if let Event::Part(_, Part::Item([page])) = event {
            pages.push(page.to_vec());
        }
        Ok(())
    });
    assert_eq!(outcome, Ok(true));
    assert!(pages.iter().all(|page| page.len() < 1 << 21));
    assert!(pages.concat().iter().eq(run.iter().cycle().take(len as usize)));
}

#[test]
fn a_dump_that_is_changed_or_cut_anywhere_is_refused() {
    let mut random = fastrand::Rng::with_seed(1);
    for dump in DUMPS {
        assert_eq!(read(&mut &*dump, None, &mut |_| Ok(())), Ok(true));
        for round in 0..1500 {
            let mut damaged = dump.to_vec();
            let at = random.usize(..dump.len());
            match round % 4 {
                0 => damaged.truncate(at),
                1 => damaged[at] ^= 1 << random.u8(..8),
                2 => damaged[at] = random.choice([0, 0x3f, 0x80, 0x81, 0xc3, 0xf0, 0xff]).unwrap(),
                _ => damaged.insert(at, random.u8(..)),
            }
            let mut rest = &damaged[..];
            let outcome = read(&mut rest, None, &mut |_| Ok(()));
            // A byte that was made the end leaves the rest unread, which both callers refuse.
            let is_accepted = outcome.is_ok() && rest.is_empty();
            assert_eq!(is_accepted, damaged == dump, "round {round}");
        }
    }
}
