//! The scenarios: queue workloads that account for every job.
//!
//! `options` becomes a `plan`; each thread's `driver` moves bytes for connections that play a
//! `role`; `audit` then looks for every job in the `ledger`.

mod audit;
mod driver;
mod job;
mod keys;
mod ledger;
mod options;
mod plan;
mod role;
mod stage;
mod worker;

use std::io;

use self::driver::Driver;
use self::ledger::{Account, Ledger};
pub use self::options::Options;
use self::options::Scenario;
use self::plan::Plan;
use self::stage::Stage;
use crate::control::Control;
use crate::options::name_of;
use crate::report::Report;
use crate::tally::Tally;
use crate::timing::{Stopwatch, Task, Usage};

pub fn run(options: Options) -> io::Result<Report> {
    let plan = &Plan::new(options).map_err(io::Error::other)?;
    let common = &plan.options.common;
    let mut control = Control::connect(common)?;
    control.check_keys_are_free(&audit::all_keys(plan))?;
    let report = load_and_audit(&mut control, plan);
    // After a failure, the old connection may be in the middle of a reply.
    let removed =
        Control::connect(common).and_then(|mut fresh| audit::remove_keys(&mut fresh, plan));
    report.and_then(|report| removed.map(|()| report))
}

fn load_and_audit(control: &mut Control, plan: &Plan) -> io::Result<Report> {
    let stopwatch = Stopwatch::new(&plan.options.common)?;
    let stage = Stage::new(plan);
    audit::prepare(control, &stage)?;
    let drivers = (0..plan.threads).map(|thread| Driver::connect(&stage, thread));
    let mut drivers = drivers.collect::<io::Result<Vec<_>>>()?;
    drivers.iter_mut().try_for_each(Driver::start_workers)?;
    let threads = drivers.iter_mut().map(|driver| Box::new(|| driver.run()) as Task).collect();
    let is_finite = plan.options.scenario.is_finite();
    let usage = stopwatch
        .time(&stage.clock, is_finite, threads, || audit::release_workers(control, plan))?;

    let (mut ledger, mut tally) = (Ledger::default(), Tally::default());
    for (thread_ledger, thread_tally) in drivers.iter().map(Driver::results) {
        ledger.absorb(thread_ledger);
        tally.absorb(thread_tally);
    }
    drop(drivers);
    audit::settle(control, &stage, &mut ledger)?;
    Ok(report(plan, &tally, &usage, &ledger.close(stage.jobs_issued())))
}

fn report(plan: &Plan, tally: &Tally, usage: &Usage, account: &Account) -> Report {
    let scenario = plan.options.scenario;
    let latency_of = match scenario {
        Scenario::Redeliver => "end of lease to worker",
        scenario if scenario.has_producers() => "push to worker",
        _ => "round trip of a pipeline",
    };
    let mut report = Report::new(&name_of(&scenario), latency_of, tally, usage, plan.threads);
    for (name, count) in [
        ("worker_deaths", tally.worker_deaths),
        ("pushed", account.pushed),
        ("completed", account.completed),
        ("dead_lettered", account.dead_lettered),
        ("in_place", account.in_place),
        ("lost", account.lost),
        ("doubled", account.doubled),
    ] {
        report.add(name, count);
    }
    report.with_faults(account.faults())
}
