//! Seeded comparisons of the list with a `VecDeque`.

use std::collections::VecDeque;
use std::ops::ControlFlow;

use fastrand::Rng;

use super::*;

type Model = VecDeque<Vec<u8>>;

const NOW: Tick = Tick(0);

fn any_end(rng: &mut Rng) -> End {
    if rng.bool() { End::Left } else { End::Right }
}

/// One of `distinct` values, whose lengths straddle the limits of the packing, or a number.
fn any_value(rng: &mut Rng, distinct: usize) -> Vec<u8> {
    let n = rng.usize(..distinct);
    if n % 9 == 1 {
        let numbers = ["10", "-1", "7", "-0", "007", "70000", "-9223372036854775808"];
        return rng.choice(numbers).unwrap().into();
    }
    let len = if n == 500 { 70_000 } else { [64, 0, 0, 5, 128, 126, 127, 64, 300][n % 9] };
    n.to_le_bytes().into_iter().cycle().take(len).collect()
}

fn text(word: Word) -> Vec<u8> {
    word.text().into()
}

fn job(n: usize) -> Vec<u8> {
    format!("{n:064}").into_bytes()
}

fn jobs(count: usize) -> List {
    let mut list = List::default();
    (0..count).for_each(|n| list.push(End::Left, &job(n), NOW));
    list
}

fn model_positions(model: &Model, value: &[u8], from: End, within: usize) -> Vec<usize> {
    let nth = |nth| if from == End::Left { nth } else { model.len() - 1 - nth };
    (0..model.len().min(within)).map(nth).filter(|at| model[*at] == value).collect()
}

fn model_pop(model: &mut Model, end: End) -> Option<Vec<u8>> {
    if end == End::Left { model.pop_front() } else { model.pop_back() }
}

fn change_both(rng: &mut Rng, distinct: usize, list: &mut List, model: &mut Model) {
    let (end, value) = (any_end(rng), any_value(rng, distinct));
    match rng.u8(..20) {
        0..4 => {
            for _ in 0..rng.usize(..100) {
                let value = any_value(rng, distinct);
                list.push(end, &value, NOW);
                model.insert(if end == End::Left { 0 } else { model.len() }, value);
            }
        }
        4..7 => {
            for _ in 0..rng.usize(..60) {
                assert_eq!(list.pop(end, <[u8]>::to_vec), model_pop(model, end));
            }
        }
        7..14 => {
            let most = [1, 1, 2, 7, usize::MAX][rng.usize(..5)];
            let mut doomed = model_positions(model, &value, end, usize::MAX);
            doomed.truncate(most);
            doomed.sort_unstable();
            doomed.iter().rev().for_each(|at| drop(model.remove(*at)));
            assert_eq!(list.remove(&value, end, most), doomed.len());
        }
        14..16 => {
            let pivot = any_value(rng, distinct);
            for _ in 0..rng.usize(..80) {
                let at = model.iter().position(|element| *element == pivot);
                at.inspect(|at| model.insert(at + end as usize, value.clone()));
                assert_eq!(list.insert_beside(&pivot, end, &value, NOW), at.is_some());
            }
        }
        16..19 => {
            let at = rng.usize(..model.len() + 2);
            assert_eq!(list.set(at, &value), model.get_mut(at).map(|old| *old = value).is_some());
        }
        _ => {
            let count = if rng.u8(..20) == 0 { model.len() + 1 } else { rng.usize(..200) };
            list.trim(end, count);
            (0..count).for_each(|_| drop(model_pop(model, end)));
        }
    }
}

fn compare_reads(rng: &mut Rng, distinct: usize, list: &mut List, model: &Model) {
    assert_eq!(list.len(), model.len());
    let start = rng.usize(..model.len() + 2);
    assert!(
        list.iter_from(start).map(text).take(70).eq(model.iter().skip(start).take(70).cloned())
    );
    let (value, from) = (any_value(rng, distinct), any_end(rng));
    let within = if rng.bool() { usize::MAX } else { rng.usize(1..model.len() + 2) };
    let mut found = Vec::new();
    list.positions(&value, from, within, |position| {
        found.push(position);
        ControlFlow::Continue(())
    });
    assert_eq!(found, model_positions(model, &value, from, within));
}

fn reloaded(list: &List) -> List {
    let mut copy = match list.terms().len() {
        0 => List::default(),
        _ => List::with_terms(list.terms().map(|(terms, _)| terms.clone())),
    };
    list.chunks().for_each(|chunk| copy.append_chunk(&chunk, NOW).unwrap());
    copy
}

#[test]
fn behaves_as_a_deque_and_leaves_its_clones_alone() {
    for seed in 0..24 {
        println!("seed {seed}");
        let rng = &mut Rng::with_seed(seed);
        let distinct = [3, 40, 1000][seed as usize % 3];
        let (mut list, mut model) = (List::default(), Model::new());
        for _ in 0..8 {
            let (clone, model_then) = (list.clone(), model.clone());
            for _ in 0..60 {
                change_both(rng, distinct, &mut list, &mut model);
                compare_reads(rng, distinct, &mut list, &model);
            }
            assert!(list.iter().map(text).eq(model.clone()));
            assert!(clone.iter().map(text).eq(model_then));
            if rng.u8(..4) == 0 {
                list = reloaded(&list);
            }
        }
    }
}

#[test]
fn a_short_list_behaves_as_a_deque_before_and_after_it_takes_chunks() {
    let mut packed_steps = 0;
    for seed in 0..600 {
        println!("seed {seed}");
        let rng = &mut Rng::with_seed(seed);
        let distinct = [4, 9][seed as usize % 2];
        let mut model: Model = (0..rng.usize(..30)).map(|_| any_value(rng, distinct)).collect();
        let mut list = List::default();
        model.iter().for_each(|value| list.push(End::Right, value, NOW));
        while list.as_chunked().is_none() {
            list = if rng.bool() { reloaded(&list) } else { list };
            change_both(rng, distinct, &mut list, &mut model);
            compare_reads(rng, distinct, &mut list, &model);
            assert!(list.iter().map(text).eq(model.clone()));
            packed_steps += 1;
        }
    }
    assert!(packed_steps > 2000, "{packed_steps}");
}

#[test]
fn only_searches_index_a_list_and_a_drain_frees_everything() {
    let is_indexed = |list: &List| {
        list.as_chunked().unwrap().middle.as_ref().is_some_and(|it| it.index.is_some())
    };
    let mut list = jobs(5000);
    assert_eq!(list.remove(&job(0), End::Right, 1), 1);
    assert!(!is_indexed(&list));
    assert_eq!(list.remove(&job(1), End::Left, 1), 1);
    assert!(is_indexed(&list));
    let mut rest: Vec<_> = (2..5000).collect();
    Rng::with_seed(1).shuffle(&mut rest);
    rest.into_iter().for_each(|n| assert_eq!(list.remove(&job(n), End::Left, 1), 1));
    assert!(list.is_empty() && list.as_chunked().unwrap().middle.is_none());
}

#[test]
fn a_job_of_64_bytes_packs_into_66_in_full_chunks() {
    // The first chunk, at the right, grew by doubling.
    let list = jobs(99 * 54 + 62);
    let sizes: Vec<usize> = list.chunks().map(|chunk| chunk.len()).collect();
    assert_eq!(sizes, [&[54 * 66; 99][..], &[62 * 66]].concat());
}

#[test]
fn a_damaged_chunk_is_refused_or_loads_as_a_sound_list() {
    let mut list = List::default();
    [0, 3, 127, 9].into_iter().for_each(|len| list.push(End::Right, &vec![b'x'; len], NOW));
    list.push_tagged(End::Right, b"again", Tag::returned(2), NOW);
    let packed = list.chunks().next().unwrap();
    assert_eq!(List::default().append_chunk(&packed[..packed.len() - 1], NOW), Err(Malformed));
    for (at, byte) in (0..packed.len()).flat_map(|at| [0, 1, 0x7f, 0x80, 0xff].map(|it| (at, it))) {
        let (mut damaged, mut list) = (packed.to_vec(), List::default());
        damaged[at] = byte;
        if list.append_chunk(&damaged, NOW).is_ok() {
            let forwards: Vec<_> = list.iter().map(text).collect();
            let backwards = std::iter::from_fn(|| list.pop(End::Right, <[u8]>::to_vec));
            assert!(backwards.eq(forwards.into_iter().rev()));
        }
    }
}

#[test]
fn an_excerpt_has_the_elements_of_any_range_and_few_others() {
    let mut rng = Rng::with_seed(5);
    for len in [1, 40, 300, 5000] {
        let mut list = List::default();
        for n in 0..len {
            list.push(any_end(&mut rng), format!("{n:060}").as_bytes(), NOW);
        }
        for _ in 0..500 {
            let start = rng.usize(..len);
            let count = rng.usize(1..=len - start).min(rng.choice([1, 30, len]).unwrap());
            let (excerpt, skipped) = list.excerpt(start..start + count);
            let kept = excerpt.iter_from(start - skipped).take(count);
            assert!(kept.eq(list.iter_from(start).take(count)), "{count} from {start} of {len}");
            assert!(excerpt.len() < count + 300);
        }
    }
}
