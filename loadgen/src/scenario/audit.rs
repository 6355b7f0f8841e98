//! The run's keys from first to last: fill them, release the workers parked on them, look in them
//! for the jobs that are left, and remove them.

use std::io;
use std::thread;
use std::time::{Duration, Instant};

use super::job;
use super::ledger::{Fate, Ledger};
use super::options::Scenario;
use super::plan::Plan;
use super::stage::Stage;
use crate::control::Control;
use crate::resp;

const PAGE_BYTES: usize = 1 << 16;
const HELD_LEASE_MS: &str = "86400000";
/// How long past its lease a job may stay in a processing list before it counts as stranded.
const LEASE_GRACE: Duration = Duration::from_secs(2);

pub fn all_keys(plan: &Plan) -> Vec<String> {
    let single = vec![plan.keys.sweep(), plan.keys.held_source()];
    [plan.processing_lists(), plan.held_lists(), plan.queue_lists(), plan.dead_lists(), single]
        .concat()
}

fn page_jobs(plan: &Plan) -> usize {
    PAGE_BYTES.div_ceil(plan.options.common.payload)
}

pub fn prepare(control: &mut Control, stage: &Stage) -> io::Result<()> {
    let plan = stage.plan;
    let filled = (0..plan.queues).map(|queue| match plan.options.scenario {
        Scenario::DeepAck => plan.keys.processing(queue),
        _ => plan.keys.queue(queue),
    });
    control.send_all(filled.flat_map(|key| pushes(stage, key, plan.preload)))?;
    if let Some(lease_ms) = plan.lease_ms {
        let deliveries = plan.options.max_deliveries.map(|count| count.to_string());
        for queue in 0..plan.queues {
            let (key, dead, lease_ms) =
                (plan.keys.queue(queue), plan.keys.dead(queue), lease_ms.to_string());
            let mut words = vec!["QUEUE.SET", &key, "LEASE", &lease_ms];
            if let Some(deliveries) = &deliveries {
                words.extend(["MAXDELIVERIES", deliveries, "DEADLETTER", &dead]);
            }
            control.call(&words)?;
        }
    }
    hold_leases(control, stage)
}

fn pushes<'a>(stage: &'a Stage, key: String, jobs: usize) -> impl Iterator<Item = Vec<u8>> + 'a {
    let page = page_jobs(stage.plan);
    (0..jobs).step_by(page).map(move |done| {
        let count = page.min(jobs - done);
        let mut command = resp::command(&["LPUSH", &key], count);
        stage.put_new_jobs(&mut command, count, 0);
        command
    })
}

fn hold_leases(control: &mut Control, stage: &Stage) -> io::Result<()> {
    let (plan, jobs) = (stage.plan, stage.plan.options.held);
    if jobs == 0 {
        return Ok(());
    }
    let (source, lists) = (plan.keys.held_source(), plan.held_lists());
    control.call(&["QUEUE.SET", &source, "LEASE", HELD_LEASE_MS])?;
    control.send_all(pushes(stage, source.clone(), jobs))?;
    let moves: Vec<_> =
        lists.iter().map(|list| resp::move_command(&source, list, 1, false)).collect();
    control.send_all((0..jobs).map(|job| moves[job * moves.len() / jobs].clone()))
}

/// Pushes enough fillers to answer every blocking move that can still be on its way.
pub fn release_workers(control: &mut Control, plan: &Plan) -> io::Result<()> {
    let fillers = |key: &String, count: usize| {
        let mut command = resp::command(&["LPUSH", key], count);
        (0..count).for_each(|_| resp::put_bulk(&mut command, job::FILLER));
        command
    };
    if plan.options.scenario.parks_workers() {
        for queue in &plan.queue_lists() {
            let round = fillers(queue, plan.round_jobs());
            control.send_all(std::iter::repeat_n(round, plan.workers_per_queue()))?;
        }
    }
    control.send_all(plan.dead_lists().iter().map(|dead| fillers(dead, plan.threads)))
}

/// Enters every job that is still on the server, once all the other connections are done.
pub fn settle(control: &mut Control, stage: &Stage, ledger: &mut Ledger) -> io::Result<()> {
    let plan = stage.plan;
    let mut processing = plan.processing_lists();
    if !plan.options.scenario.has_producers() {
        let lists = [processing, plan.queue_lists(), plan.held_lists()].concat();
        return enter_lists(control, stage, ledger, lists, Fate::InPlace);
    }
    if let Some(lease_ms) = plan.lease_ms {
        let deadline = Instant::now() + Duration::from_millis(lease_ms) + LEASE_GRACE;
        while control.sum("LLEN", &processing)? > 0 && Instant::now() < deadline {
            thread::sleep(Duration::from_millis(10));
        }
        // So that nothing moves behind the back of the audit.
        control.send_all(
            plan.queue_lists().iter().map(|key| resp::command(&["QUEUE.UNSET", key], 0)),
        )?;
    }
    for queue in plan.queue_lists() {
        finish_queue(control, stage, ledger, &queue)?;
    }
    processing.push(plan.keys.sweep());
    enter_lists(control, stage, ledger, processing, Fate::Stranded)?;
    enter_lists(control, stage, ledger, plan.dead_lists(), Fate::DeadLettered)?;
    enter_lists(control, stage, ledger, plan.held_lists(), Fate::InPlace)
}

/// Does a worker's job for what is left in `queue`.
fn finish_queue(
    control: &mut Control,
    stage: &Stage,
    ledger: &mut Ledger,
    queue: &str,
) -> io::Result<()> {
    let sweep = stage.plan.keys.sweep();
    let length = control.sum("LLEN", &[queue.to_owned()])?.max(0) as usize;
    let take = resp::move_command(queue, &sweep, 1, false);
    let (mut jobs, mut acks) = (Vec::new(), Vec::new());
    control.pipeline(std::iter::repeat_n(take, length), |reply| {
        for element in reply.elements()? {
            jobs.push(stage.identify(element, ledger));
            let mut ack = resp::command(&["LREM", &sweep, "-1"], 1);
            resp::put_bulk(&mut ack, element);
            acks.push(ack);
        }
        Ok(())
    })?;
    let mut jobs = jobs.into_iter();
    control.pipeline(acks, |reply| {
        if let (1, Some(job)) = (reply.integer()?, jobs.next().flatten()) {
            ledger.enter(job.id, Fate::Completed);
        }
        Ok(())
    })
}

/// Reads all the lists a page at a time, side by side.
fn enter_lists(
    control: &mut Control,
    stage: &Stage,
    ledger: &mut Ledger,
    mut lists: Vec<String>,
    fate: Fate,
) -> io::Result<()> {
    let page = page_jobs(stage.plan);
    let mut offset = 0;
    while !lists.is_empty() {
        let (first, last) = (offset.to_string(), (offset + page - 1).to_string());
        let ranges = lists.iter().map(|key| resp::command(&["LRANGE", key, &first, &last], 0));
        let mut was_full = Vec::new();
        control.pipeline(ranges, |reply| {
            let mut count = 0;
            for element in reply.elements()? {
                count += 1;
                if let Some(job) = stage.identify(element, ledger) {
                    ledger.enter(job.id, fate);
                }
            }
            was_full.push(count == page);
            Ok(())
        })?;
        let mut was_full = was_full.into_iter();
        lists.retain(|_| was_full.next() == Some(true));
        offset += page;
    }
    Ok(())
}

/// Processing lists go first, so that no lease can bring a queue back.
pub fn remove_keys(control: &mut Control, plan: &Plan) -> io::Result<()> {
    control.sum("DEL", &all_keys(plan))?;
    let mut leased = plan.lease_ms.map_or(Vec::new(), |_| plan.queue_lists());
    leased.extend((plan.options.held > 0).then(|| plan.keys.held_source()));
    control.send_all(leased.iter().map(|key| resp::command(&["QUEUE.UNSET", key], 0)))
}
