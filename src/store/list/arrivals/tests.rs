//! Seeded comparisons of two lists with a model that has each element's time.

use std::collections::VecDeque;

use fastrand::Rng;

use crate::store::list::{End, List, Tick};

#[derive(Clone, Default)]
struct Pair {
    list: List,
    model: VecDeque<(Vec<u8>, u64)>,
}

#[track_caller]
fn check_age(list: &List, arrived_ms: Option<u64>, now_ms: u64) {
    let exact_ms = arrived_ms.map_or(0, |at_ms| now_ms - at_ms);
    let (told_ms, allowed) = (list.oldest_ms(now_ms), exact_ms..exact_ms + 768.max(exact_ms / 50));
    assert!(allowed.contains(&told_ms), "{told_ms} is not in {allowed:?}");
}

impl Pair {
    fn pop(&mut self, end: End) {
        let job = if end == End::Left { self.model.pop_front() } else { self.model.pop_back() };
        assert_eq!(self.list.pop(end, <[u8]>::to_vec), job.map(|(job, _)| job));
    }

    fn change(&mut self, rng: &mut Rng, most: usize, now_ms: u64) {
        let (now, end) = (Tick::at(now_ms), rng.choice([End::Left, End::Right]).unwrap());
        let new_job = |rng: &mut Rng| format!("{:x<1$}", rng.u64(..), most.min(90)).into_bytes();
        let at = rng.usize(..self.model.len().max(1));
        let old = self.model.get(at).map(|(job, _)| job.clone());
        match (rng.u8(..12), old) {
            (0..5, _) | (_, None) => {
                for _ in 0..rng.usize(1..=most) {
                    let job = new_job(rng);
                    self.list.push(end, &job, now);
                    self.model.insert(end as usize * self.model.len(), (job, now_ms));
                }
            }
            (5, _) => (0..rng.usize(..most)).for_each(|_| self.pop(end)),
            (6, _) => {
                let count = rng.usize(..=2 * most).min(self.model.len());
                self.list.trim(end, count);
                let start = end as usize * (self.model.len() - count);
                self.model.drain(start..start + count);
            }
            (7 | 8, Some(old)) => {
                assert_eq!(self.list.remove(&old, end, 1), 1);
                self.model.remove(at);
            }
            (9, Some(old)) => {
                let job = new_job(rng);
                assert!(self.list.insert_beside(&old, end, &job, now));
                self.model.insert(at + end as usize, (job, now_ms));
            }
            (10, _) => {
                self.model[at].0 = new_job(rng);
                assert!(self.list.set(at, &self.model[at].0));
            }
            _ => {
                let saved = std::mem::take(&mut self.list);
                saved.chunks().for_each(|it| self.list.append_chunk(&it[..], now).unwrap());
                self.list.set_arrivals(&saved.arrivals());
            }
        }
    }

    fn give_tail(&mut self, other: &mut Self, count: usize, now_ms: u64) {
        self.list.give_tail(&mut other.list, count, Tick::at(now_ms));
        let tail = self.model.drain(self.model.len() - count..).rev();
        tail.for_each(|(job, _)| other.model.push_front((job, now_ms)));
    }

    /// Checks the age that is told for each tail or each head of the list.
    fn drain(mut self, end: End, now_ms: u64) {
        let mut times = Vec::from_iter(self.model.iter().map(|(_, at_ms)| *at_ms));
        if end == End::Left {
            times.reverse();
        }
        (1..times.len()).for_each(|at| times[at] = times[at].min(times[at - 1]));
        while let Some(oldest_ms) = times.pop() {
            check_age(&self.list, Some(oldest_ms), now_ms);
            self.pop(end);
        }
        assert_eq!((self.list.len(), self.list.arrivals()), (0, Vec::new()));
    }
}

#[test]
fn the_oldest_age_is_right_after_any_change() {
    for seed in 0..40 {
        println!("seed {seed}");
        let rng = &mut Rng::with_seed(seed);
        let (most, steps) = [(2, 30), (3, 400), (20, 200), (300, 100)][seed as usize % 4];
        // The ticks wrap during the run.
        let (mut pairs, mut now_ms) = (<[Pair; 2]>::default(), (1 << 40) - 20_000);
        for _ in 0..steps {
            let longest_ms = rng.choice([1, 1, 300, 3000, 3000, 3000, 400_000]).unwrap();
            now_ms += rng.u64(..longest_ms);
            pairs.rotate_left(rng.usize(..2));
            let [one, other] = &mut pairs;
            one.change(rng, most, now_ms);
            if most > 3 && rng.u8(..10) == 0 && !one.model.is_empty() {
                let (before, count) = (one.clone(), rng.usize(1..=one.model.len()));
                one.give_tail(other, count, now_ms);
                before.drain(End::Right, now_ms);
            }
            for Pair { list, model } in &pairs {
                check_age(list, model.iter().map(|(_, at_ms)| *at_ms).min(), now_ms);
            }
        }
        let [one, other] = pairs;
        one.drain(End::Left, now_ms);
        other.drain(End::Right, now_ms);
    }
}

#[test]
fn a_backlog_of_a_day_has_few_runs_and_every_age_within_two_percent() {
    let (mut pair, day_ms) = (Pair::default(), 86_400_000);
    for now_ms in (0..day_ms).step_by(9000) {
        let job = format!("{now_ms:064}").into_bytes();
        pair.list.push(End::Left, &job, Tick::at(now_ms));
        pair.model.push_front((job, now_ms));
    }
    assert!(pair.list.runs().count() < 600, "{}", pair.list.runs().count());
    pair.drain(End::Right, day_ms);
}

#[test]
fn a_long_tail_moves_without_a_copy_and_can_be_searched_where_it_goes() {
    let (job, now) = (|n: usize| format!("{n:064}").into_bytes(), Tick::default());
    let [mut dead, mut queue] = <[List; 2]>::default();
    (0..3000).for_each(|n| queue.push(End::Left, &job(n), now));
    (3000..30_000).for_each(|n| dead.push(End::Left, &job(n), now));
    for list in [&mut dead, &mut queue] {
        assert_eq!(list.remove(b"nothing, which starts an index", End::Left, 1), 0);
    }
    let places = |list: &List| Vec::from_iter(list.chunks().map(|chunk| chunk.as_ptr()));
    let before = places(&dead);
    dead.give_tail(&mut queue, 2000, now);
    dead.give_tail(&mut queue, 25_000, now);
    let after = places(&queue);
    assert!(before.iter().filter(|place| !after.contains(place)).count() < 5);
    assert!(dead.is_empty());
    for n in (0..30_000).step_by(37) {
        assert_eq!(queue.remove(&job(n), End::Left, 1), 1);
    }
    let rest = std::iter::from_fn(|| queue.pop(End::Right, <[u8]>::to_vec));
    assert!(rest.eq((0..30_000).filter(|n| n % 37 != 0).map(job)));
}
