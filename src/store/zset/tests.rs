//! Sorted sets against a sorted vector, packed and large.

use fastrand::Rng;

use super::*;

type Model = Vec<(f64, Vec<u8>)>;

fn any_score(rng: &mut Rng) -> f64 {
    let odd = [0.5, -0.0, f64::INFINITY, f64::NEG_INFINITY, i64::MAX as f64, -1e19, 1.7e12];
    match rng.u8(..3) {
        0 => rng.choice(odd).unwrap(),
        1 => rng.i8(-2..3).into(),
        _ => (rng.i64(..) >> rng.u8(..64)) as f64,
    }
}

fn owned<'a>(members: impl Iterator<Item = Scored<'a>>) -> Model {
    members.map(|(member, score)| (score, member.to_vec())).collect()
}

fn any_ranks(rng: &mut Rng, len: usize, most: usize) -> Range<usize> {
    let start = rng.usize(..=len);
    start..start + rng.usize(..=most.min(len - start))
}

fn change_both(rng: &mut Rng, member: Vec<u8>, adds: bool, zset: &mut Zset, model: &mut Model) {
    let at = model.iter().position(|(_, other)| *other == member);
    assert_eq!(zset.rank(&member), at.map(|at| (at, model[at].0)));
    assert_eq!(zset.score(&member), at.map(|at| model[at].0));
    if adds {
        let item = (any_score(rng), member);
        zset.insert(&item.1, item.0);
        at.map(|at| model.remove(at));
        model.insert(model.partition_point(|other| *other < item), item);
    } else if rng.u8(..8) > 0 {
        assert_eq!(zset.remove(&member), at.map(|at| model.remove(at)).is_some());
    } else {
        let ranks = any_ranks(rng, model.len(), 5);
        assert_eq!(zset.remove_range(ranks.clone()), model.drain(ranks).len());
    }
    let score = any_score(rng);
    assert_eq!(zset.count_by_score(|it| it < score), model.partition_point(|it| it.0 < score));
}

#[test]
fn agrees_with_a_sorted_vector_and_leaves_clones_and_excerpts_alone() {
    for seed in 0..40 {
        println!("seed {seed}");
        let rng = &mut Rng::with_seed(seed);
        let (names, longest) =
            ([6, 100, 200, 1200][seed as usize % 4], [64, 700][seed as usize / 20]);
        let (mut zset, mut model, mut is_large) = (Zset::default(), Model::new(), false);
        for add_percent in [90, 50, 5, 70] {
            let (clone, then) = (zset.clone(), model.clone());
            let parts = [10, usize::MAX].map(|most| any_ranks(rng, model.len(), most));
            let excerpts = parts.map(|ranks| (zset.excerpt(ranks.clone()), ranks));
            for _ in 0..names * 2 {
                let n = rng.usize(..names);
                let member = format!("{n:x>0$}", [0, 9, longest][n % 3]).into_bytes();
                let adds = rng.u8(..100) < add_percent;
                is_large |= adds && member.len() > 64;
                change_both(rng, member, adds, &mut zset, &mut model);
                is_large |= model.len() > 128;
                assert_eq!(zset.encoding() == Encoding::Table, is_large);
            }
            let mut unsorted = owned(zset.unsorted(0..zset.size()));
            unsorted.sort_by(|one, other| one.partial_cmp(other).unwrap());
            assert!(
                owned(zset.iter()) == model && unsorted == model && owned(clone.iter()) == then
            );
            for ((excerpt, skipped), ranks) in excerpts {
                let mut kept =
                    owned(excerpt.walk(ranks.start - skipped..ranks.end - skipped, true));
                kept.reverse();
                assert_eq!(kept, then[ranks.clone()]);
                assert_eq!(owned(clone.walk(ranks.clone(), false)), kept);
                assert!(excerpt.size() <= ranks.len() + 128);
            }
        }
    }
}

#[test]
fn members_of_one_score_are_counted_by_name() {
    for len in [0, 1, 100, 1000] {
        let names: Vec<_> = (0..len).map(|n| format!("{n:04}").into_bytes()).collect();
        let zset: Zset = names.iter().rev().map(|name| (&name[..], 0.0)).collect();
        assert!(names.iter().map(|name| zset.count_by_name(|it| it < &name[..])).eq(0..len));
    }
}
