use std::collections::BTreeMap;

use fastrand::Rng;

use super::*;

type Words = Vec<Vec<u8>>;

fn id(ms: u64) -> StreamId {
    StreamId { ms, sequence: 0 }
}

fn unpack(entry: StreamEntry) -> (StreamId, Words) {
    let mut words = Vec::new();
    entry.for_each_word(|word| words.push(word.to_vec()));
    (entry.id, words)
}

fn random_words(rng: &mut Rng) -> Words {
    let ints = [0, 7, -1, (1 << 62) - 1, 1 - (1 << 62), 1 << 62, i64::MIN, i64::MAX];
    let word = |rng: &mut Rng| match rng.u16(..2000) {
        0 => vec![b'x'; rng.usize(..70_000)],
        1..600 => rng.choice(ints).unwrap().to_string().into(),
        600..800 => rng.choice(["", "-0", "01", "+1", "1 "]).unwrap().into(),
        _ => (0..rng.usize(..80)).map(|_| rng.u8(..)).collect(),
    };
    match rng.bool() {
        true => vec![b"job".into(), word(rng), b"5".into(), word(rng)],
        false => (0..2 * rng.usize(1..4)).map(|_| word(rng)).collect(),
    }
}

#[test]
fn entries_agree_with_a_vector_and_leave_their_clones_alone() {
    let (mut rng, mut stream) = (Rng::with_seed(2), Stream::default());
    let mut model: Vec<(StreamId, Words)> = Vec::new();
    for add_percent in [95, 30, 70, 0] {
        let (old_stream, old_model) = (stream.clone(), model.clone());
        for _ in 0..2500 {
            let some_id = |rng: &mut Rng| {
                let known = rng.choice(&model).map_or(StreamId::MIN, |(id, _)| *id);
                known.offset(rng.i128(-1..=1)).unwrap_or(known)
            };
            let (first, last, most) = (some_id(&mut rng), some_id(&mut rng), rng.usize(..60));
            let newest_first = rng.bool();
            let inside = |(id, _): &&(StreamId, Words)| (first..=last).contains(id);
            let mut expected: Vec<_> = model.iter().filter(inside).collect();
            newest_first.then(|| expected.reverse());
            expected.truncate(most);
            let mut span = stream.entries().span(first, last, most, newest_first);
            let skipped = rng.usize(..=expected.len());
            span.advance(skipped);
            assert_eq!(span.len(), expected.len() - skipped);
            assert!(span.iter().map(unpack).eq(expected.into_iter().skip(skipped).cloned()));

            if rng.u8(..100) < add_percent {
                let step = rng.choice([1, 1, 1, 300, 1 << 63, 1 << 64, 1 << 110]).unwrap();
                let (id, words) = (stream.last_id.offset(step).unwrap(), random_words(&mut rng));
                let slices: Vec<_> = words.iter().map(Vec::as_slice).collect();
                stream.push(id, &slices, BatchLimits::default());
                model.push((id, words));
            } else if rng.u8(..20) == 0 {
                let count = rng.usize(..30).min(model.len());
                stream.remove_oldest(count);
                model.drain(..count);
            } else {
                let at = model.iter().position(|(id, _)| *id == first);
                assert_eq!(stream.entries().get(first).map(unpack), at.map(|at| model.remove(at)));
                assert_eq!(stream.remove(first), at.is_some());
            }
            assert_eq!(stream.size(), model.len());
        }
        assert_eq!(stream.batches().round_down(usize::MAX), model.len());
        assert!(stream.entries().iter().map(unpack).eq(model.clone()));
        assert!(old_stream.entries().iter().map(unpack).eq(old_model));
    }
}

#[test]
fn removed_entries_give_their_bytes_back() {
    let mut stream = Stream::default();
    (1..=1000).for_each(|ms| stream.push(id(ms), &[b"f", &[0; 1000]], BatchLimits::default()));
    (1..=1000).filter(|ms| ms % 16 != 0).for_each(|ms| assert!(stream.remove(id(ms))));
    assert!(stream.size_bytes() < stream.size() * 2200, "{} bytes", stream.size_bytes());
}

#[test]
fn an_entry_is_pending_for_the_consumer_that_got_it_last_and_no_other() {
    let (mut rng, mut group, mut owners) = (Rng::with_seed(3), Group::default(), BTreeMap::new());
    for step in 0..20_000 {
        let (id, name) = (id(rng.u64(..500)), [rng.u8(..5)]);
        match rng.u16(..500) {
            0 => {
                let held = owners.extract_if(.., |_, owner| *owner == name).count();
                assert_eq!(group.remove_consumer(&name).unwrap_or(0), held);
            }
            1..200 => assert_eq!(group.acknowledge(id), owners.remove(&id).is_some()),
            _ => {
                group.see(&name, step);
                group.assign(id, &name, Delivery { at_ms: step, count: 1 }, None);
                owners.insert(id, name);
            }
        }
    }
    let listed = group.consumers().iter().flat_map(|(name, consumer)| {
        let entries = group.pending_of(consumer, StreamId::MIN);
        entries.inspect(|(_, it)| assert_eq!(it.consumer, *name)).map(|(id, _)| (id, [name[0]]))
    });
    let mut listed: Vec<_> = listed.collect();
    listed.sort();
    assert_eq!(group.pending().len(), owners.len());
    assert_eq!(listed, Vec::from_iter(owners));
}
