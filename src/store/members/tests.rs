//! Hashes and sets against a plain vector, through every layout.

use std::collections::BTreeSet;

use fastrand::Rng;

use super::*;

type Pairs = Vec<(Vec<u8>, Vec<u8>)>;

/// What one run draws its names and values from.
struct Mix {
    names: u64,
    integer_percent: u8,
    /// One word in this many is too long for a listpack.
    long_one_in: u32,
}

impl Mix {
    fn of(rng: &mut Rng) -> Self {
        Self {
            names: rng.choice([4, 24, 60, 200, 900]).unwrap(),
            integer_percent: rng.choice([0, 50, 99, 100]).unwrap(),
            long_one_in: rng.choice([5, 200, u32::MAX, u32::MAX]).unwrap(),
        }
    }

    fn word(&self, seed: u64) -> Vec<u8> {
        let mut rng = Rng::with_seed(seed);
        if rng.u8(..100) < self.integer_percent {
            return (rng.i64(..) >> rng.u8(..64)).to_string().into_bytes();
        }
        let lens: &[usize] = match rng.u32(..self.long_one_in) {
            0 => &[65, 126, 127, 128, 300, 600, 9000],
            _ => &[0, 1, 2, 7, 20, 63, 64, 64],
        };
        (0..lens[rng.usize(..lens.len())]).map(|_| rng.choice(*b"-01\x80\xff").unwrap()).collect()
    }
}

fn pairs<const PAIRED: bool>(members: &Members<PAIRED>, positions: Range<usize>) -> Pairs {
    members
        .range(positions)
        .map(|(name, value)| (name.text().into(), value.text().into()))
        .collect()
}

/// Redis's rules for when it converts a collection.
fn encoding_after(old: Encoding, model: &Pairs, most_short: usize) -> Encoding {
    let is_short = |(name, value): &(Vec<u8>, Vec<u8>)| name.len().max(value.len()) <= 64;
    match old {
        Encoding::Intset if model.iter().all(|(name, _)| parse_int(name).is_some()) => {
            if model.len() <= 512 { old } else { Encoding::Table }
        }
        Encoding::Table => old,
        _ if model.len() <= most_short && model.iter().all(is_short) => Encoding::Listpack,
        _ => Encoding::Table,
    }
}

fn run<const PAIRED: bool>(insert: fn(&mut Members<PAIRED>, &[u8], &[u8]) -> bool) {
    let mut met = BTreeSet::new();
    for seed in 0..150 {
        let mut rng = Rng::with_seed(seed);
        let (mix, mut members, mut model) = (Mix::of(&mut rng), Members::default(), Pairs::new());
        let mut encoding = Encoding::Table;
        for insert_percent in [90, 20] {
            let (clone, then) = (members.clone(), pairs(&members, 0..model.len()));
            for _ in 0..mix.names * 2 {
                if model.is_empty() {
                    members = Members::default();
                    encoding = if PAIRED { Encoding::Listpack } else { Encoding::Intset };
                }
                let name = mix.word(seed << 32 | rng.u64(..mix.names));
                let value = if PAIRED { mix.word(rng.u64(..)) } else { Vec::new() };
                let at = model.iter().position(|(other, _)| *other == name);
                let stored = members.get(&name).map(Word::text);
                assert_eq!(stored.as_deref(), at.map(|at| &model[at].1[..]), "seed {seed}");
                if rng.u8(..100) >= insert_percent {
                    assert_eq!(members.remove(&name), at.map(|at| model.remove(at)).is_some());
                    continue;
                }
                assert_eq!(insert(&mut members, &name, &value), at.is_none(), "seed {seed}");
                match at {
                    Some(at) => model[at].1 = value,
                    None => model.push((name, value)),
                }
                encoding = encoding_after(encoding, &model, Members::<PAIRED>::MOST_SHORT);
                assert_eq!(members.encoding(), encoding, "seed {seed}");
                if encoding == Encoding::Intset {
                    let last = model.pop().unwrap();
                    let at = model.partition_point(|it| parse_int(&it.0) < parse_int(&last.0));
                    model.insert(at, last);
                }
            }
            let (mut all, mut expected) = (pairs(&members, 0..members.size()), model.clone());
            let start = rng.usize(..=all.len());
            let part = start..rng.usize(start..=all.len());
            assert_eq!(pairs(&members, part.clone()), all[part], "seed {seed}");
            if encoding == Encoding::Table {
                all.sort();
                expected.sort();
            }
            assert!(all == expected && pairs(&clone, 0..clone.size()) == then, "seed {seed}");
            met.insert(match &members.0 {
                Form::Packed(packed) => Some(packed.header().layout as u8),
                Form::Table(_) => None,
            });
        }
    }
    assert_eq!(met.len(), if PAIRED { 3 } else { 4 }, "a layout was never reached");
}

#[test]
fn a_hash_has_the_fields_order_and_encoding_of_redis() {
    run(|hash: &mut Hash, name, value| hash.insert_all(&[[name, value], [name, value]]) == 1);
}

#[test]
fn a_set_has_the_members_order_and_encoding_of_redis() {
    run(|set: &mut Set, name, _| set.insert(name));
}

#[test]
fn the_fullest_listpack_holds_all_its_fields() {
    let names: Vec<_> = (0..SHORT_FIELDS).map(|n| format!("{n:x>64}").into_bytes()).collect();
    let mut hash = Hash::default();
    hash.insert_all(&names.iter().map(|name| [&name[..]; 2]).collect::<Vec<_>>());
    assert_eq!(hash.encoding(), Encoding::Listpack);
    assert!(names.iter().all(|name| hash.get(name) == Some(Word::Bytes(name))));
}
