//! The reader of Redis's dumps ends every value that it begins, and reads the same from a file,
//! whose length it knows, as from a socket.

#![no_main]

use shuntd::import::rdb::{self, Event, Part};

/// The bytes in the items, if the dump is accepted.
fn read(dump: &[u8], len: Option<u64>) -> Option<usize> {
    let (mut is_open, mut bytes) = (false, 0);
    let outcome = rdb::read(&mut &*dump, len, &mut |event| {
        assert_eq!(is_open, matches!(event, Event::Part(..) | Event::End(_)));
        is_open = matches!(event, Event::Begin(..) | Event::Part(..));
        match event {
            Event::Part(_, Part::Item(words)) => {
                bytes += words.iter().map(|it| it.len()).sum::<usize>()
            }
            Event::Part(_, Part::Group(group)) => {
                let mut owners = group.pending.iter().filter_map(|pending| pending.consumer);
                assert!(owners.all(|owner| owner < group.consumers.len()));
            }
            _ => drop(event.loss()),
        }
        Ok(())
    });
    assert!(outcome.is_err() || !is_open);
    outcome.ok().map(|_| bytes)
}

libfuzzer_sys::fuzz_target!(|input: &[u8]| {
    // A checksum of zero is not checked, so that changed dumps can pass.
    let dump = [&input[..input.len().saturating_sub(8)], &[0; 8]].concat();
    assert_eq!(read(&dump, None), read(&dump, Some(dump.len() as u64)));
});
