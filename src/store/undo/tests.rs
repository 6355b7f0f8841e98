use std::num::NonZeroU64;

use fastrand::Rng;

use super::*;
use crate::heap::allocated_here_bytes;
use crate::store::list::{End, List};
use crate::store::queue::Delayed;
use crate::store::stream::BatchLimits;
use crate::store::{Contents, Hash, Kind, Set, Stream, Text, Typed, Word, Zset};

const KINDS: [Kind; 6] =
    [Kind::Hash, Kind::Set, Kind::Zset, Kind::String, Kind::List, Kind::Stream];
const KEYS: [&[u8]; 8] = [b"hash", b"set", b"zset", b"text", b"list", b"stream", b"other", b"last"];

/// Adds a member, in the way of the type. A string gets its bytes at an offset.
fn add(store: &mut Store, key: &[u8], kind: Kind, member: &[u8], n: usize) {
    let _ = match kind {
        Kind::Hash => {
            store.upsert(key, |hash: &mut Hash| hash.insert(member, Word::Int(n as i64)) | true)
        }
        Kind::Set => store.upsert(key, |set: &mut Set| set.insert(member)),
        Kind::Zset => store.upsert(key, |zset: &mut Zset| {
            zset.insert(member, (n % 9) as f64);
            true
        }),
        Kind::String => store.edit_bytes(key, n..n + member.len(), |text| {
            text.resize(text.len().max(n + member.len()), 0);
            text[n..][..member.len()].copy_from_slice(member);
            true
        }),
        Kind::List => store.upsert(key, |list: &mut List| {
            list.push(End::Left, member, Default::default());
            true
        }),
        Kind::Stream => store.upsert(key, |stream: &mut Stream| {
            let id = stream.last_id.offset(1).unwrap();
            stream.push(id, &[b"job", member], BatchLimits::default());
            true
        }),
    };
}

fn remove(store: &mut Store, key: &[u8], kind: Kind, member: &[u8], n: usize) {
    let _ = match kind {
        Kind::Hash => store.update(key, |hash: &mut Hash| hash.remove(member)),
        Kind::Set => store.update(key, |set: &mut Set| set.remove(member)),
        Kind::Zset => store.update(key, |zset: &mut Zset| {
            zset.remove(member) || zset.remove_range(0..zset.size().min(n % 40)) > 0
        }),
        Kind::String => store.update(key, |text: &mut Text| text.edit(Vec::pop).is_some()),
        Kind::List => store.update(key, |list: &mut List| {
            list.remove(member, End::Left, 1) > 0 || list.pop(End::Right, |_| ()).is_some()
        }),
        Kind::Stream => store.update(key, |stream: &mut Stream| {
            stream.remove_oldest(stream.size().min(n % 40));
            true
        }),
    };
}

fn delay(store: &mut Store, key: &[u8], member: &[u8], n: usize) {
    let job = Delayed { bytes: member.to_vec(), end: End::Left, deliveries: 0 };
    store.edit_queue(key, |queue| {
        queue.delay(n as u64, job);
        queue.remember(member, n as u64);
    });
}

fn change(store: &mut Store, undo: &mut Undo, rng: &mut Rng) {
    let (at, other) = (rng.usize(..KEYS.len()), rng.choice(KEYS).unwrap());
    let (key, kind) = (KEYS[at], KINDS[at % KINDS.len()]);
    [key, other].iter().for_each(|key| undo.note_use(store, 0, key, true));
    let (draw, expires_at_ms) = (rng.u8(..60), NonZeroU64::new(store.now_ms + rng.u64(..3)));
    let mut member = || {
        let n = rng.usize(..300);
        (format!("{n:x>0$}", [5, 70, 5, 600][n % 7 % 4]).into_bytes(), rng.usize(..6000))
    };
    let (one, n) = member();
    match draw {
        0 | 1 => _ = store.delete(key),
        2 => _ = store.take(key).map(|entry| store.put(other, entry)),
        3 => _ = store.entry(key).map(Entry::cloned).map(|entry| store.put(other, entry)),
        4 => store.put(key, Entry::new(Text::default().into_value())),
        5..8 => store.set_expiry(key, expires_at_ms),
        8 => _ = store.update(key, |text: &mut Text| Some(std::mem::take(text))),
        9 => _ = store.update(key, |zset: &mut Zset| zset.remove_range(0..zset.size())),
        10 => delay(store, key, &one, n),
        11..17 => (0..n % 150).map(|_| member()).for_each(|(it, n)| add(store, key, kind, &it, n)),
        17..38 => add(store, key, kind, &one, n),
        _ => remove(store, key, kind, &one, n),
    }
}

/// It has the members by position too, since a scan relies on those, and looks each one up.
fn words(value: &Value) -> Vec<Vec<u8>> {
    let pair = |(name, value): (Word, Word)| [name.text(), value.text()].concat();
    match value {
        Value::String(text) => vec![text.to_vec()],
        Value::List(list) => list.iter().map(|element| element.text().into()).collect(),
        Value::Hash(hash) => {
            assert!(hash.iter().all(|(name, value)| hash.get(&name.text()) == Some(value)));
            hash.iter().map(pair).collect()
        }
        Value::Set(set) => {
            assert!(set.iter().all(|(name, _)| set.contains(&name.text())));
            set.iter().map(pair).collect()
        }
        Value::Zset(zset) => {
            assert!(zset.iter().all(|(name, score)| zset.score(name) == Some(score)));
            let all = zset.iter().chain(zset.unsorted(0..zset.size()));
            all.map(|(name, score)| [name, &score.to_le_bytes()].concat()).collect()
        }
        Value::Stream(stream) => {
            let mut words = vec![format!("{:?}", stream.last_id).into_bytes()];
            stream.entries().iter().for_each(|it| it.for_each_word(|word| words.push(word.into())));
            words
        }
    }
}

fn contents(store: &Store, key: &[u8]) -> impl PartialEq + use<> {
    let entry = store.peek(0, key).map(|it| (it.value.kind(), words(it.value), it.expires_at_ms));
    let queue = store.queue(key).map(|queue| {
        let jobs = Vec::from_iter(queue.delayed().map(|(due_ms, job)| (due_ms, job.clone())));
        (jobs, Vec::from_iter(queue.ids().map(|(id, until_ms)| (id.to_vec(), until_ms))))
    });
    (entry, queue)
}

#[test]
fn a_store_that_takes_changes_back_ends_as_one_that_never_made_them() {
    let mut large_rounds = [0; KINDS.len()];
    for seed in 0..12 {
        let (mut store, mut plain, mut rng) = (Store::new(1), Store::new(1), Rng::with_seed(seed));
        let mut undo = Undo::default();
        for round in 1..100 {
            (store.now_ms, plain.now_ms) = (round, round);
            let (steps, mut same_rng) = (rng.usize(..16), rng.clone());
            undo.begin(&mut store);
            (0..steps).for_each(|_| change(&mut store, &mut undo, &mut rng));
            if round % 3 == 0 {
                undo.commit(&mut store);
                (0..steps).for_each(|_| change(&mut plain, &mut Undo::default(), &mut same_rng));
            } else {
                undo.roll_back(&mut store);
            }
            for key in KEYS {
                let is_same = contents(&store, key) == contents(&plain, key);
                assert!(is_same, "seed {seed}, round {round}, {}", key.escape_ascii());
                let value = store.peek(0, key).map(|entry| entry.value);
                if let Some(large) = value.filter(|it| it.leaves_a_trail() || it.allocations() > 2)
                {
                    large_rounds[large.kind() as usize] += 1;
                }
            }
        }
    }
    assert!(large_rounds.iter().all(|rounds| *rounds > 100), "{large_rounds:?}");
}

/// The bytes allocated for each of some attempts that add one member to a value of `len`.
fn bytes_per_attempt(len: usize, add: impl Fn(&mut Store, &[u8], usize)) -> u64 {
    const ATTEMPTS: usize = 1000;
    let (mut store, mut undo) = (Store::new(1), Undo::default());
    let add = |store: &mut Store, n: usize| add(store, format!("job:{n:06}").as_bytes(), n * 10);
    (0..len).for_each(|n| add(&mut store, n));
    let before_bytes = allocated_here_bytes();
    for n in len..len + ATTEMPTS {
        undo.begin(&mut store);
        undo.note_use(&store, 0, b"key", true);
        add(&mut store, n);
        undo.commit(&mut store);
    }
    (allocated_here_bytes() - before_bytes) / ATTEMPTS as u64
}

#[test]
fn an_attempt_that_adds_a_member_to_a_large_value_copies_little() {
    for kind in KINDS {
        // These copy the chunks at their ends, or their last block and the path to it.
        let (len, most_bytes) = match kind {
            Kind::List => (300_000, 6000),
            Kind::Stream => (50_000, 12_000),
            _ => (20_000, 600),
        };
        let bytes = bytes_per_attempt(len, |store, member, n| add(store, b"key", kind, member, n));
        assert!(bytes < most_bytes, "{bytes} bytes for a {}", kind.name());
    }
    let bytes = bytes_per_attempt(20_000, |store, member, n| delay(store, b"key", member, n));
    assert!(bytes < 12_000, "{bytes} bytes for a delayed job");
}
