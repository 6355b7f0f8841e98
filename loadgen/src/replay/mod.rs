//! `shuntd-loadgen replay`: load that costs the generator little more than its system calls.
//!
//! Each `mix` is recorded on a `tape` for every connection, and a `player` on each thread sends
//! the tapes in a circle. The clients in `paced` run beside them.

mod mix;
mod options;
mod paced;
mod player;
mod tape;

use std::io;

use self::mix::Workload;
use self::options::Mix;
pub use self::options::Options;
use self::paced::{Side, Wake};
use self::player::{Client, Player};
use crate::control::Control;
use crate::options::name_of;
use crate::report::Report;
use crate::tally::Tally;
use crate::timing::{Clock, Stopwatch, Task, Usage};

struct Run<'a> {
    options: &'a Options,
    workloads: Vec<Workload>,
    sides: Vec<Side>,
    clients: Vec<Client>,
}

pub fn run(options: &Options) -> io::Result<Report> {
    options.check().map_err(io::Error::other)?;
    let prefix = options.common.prefix_or_random();
    let places = 0..options.mixes.len();
    let sides = options.side.iter().enumerate();
    let mut run = Run {
        options,
        workloads: places.map(|place| Workload::new(options, &prefix, place)).collect(),
        sides: sides.map(|(number, command)| Side::new(&prefix, number, command)).collect(),
        clients: Vec::new(),
    };
    let mut control = Control::connect(&options.common)?;
    run.workloads.iter().try_for_each(|workload| control.check_keys_are_free(&workload.keys()))?;
    run.sides.iter().try_for_each(|side| control.check_keys_are_free(&side.keys))?;
    let report = run.load_and_audit(&mut control);
    let removed = if options.keep_keys { Ok(()) } else { run.remove_keys() };
    report.and_then(|report| removed.map(|()| report))
}

impl Run<'_> {
    fn load_and_audit(&mut self, control: &mut Control) -> io::Result<Report> {
        let stopwatch = Stopwatch::new(&self.options.common)?;
        let (report, mut faults) = match self.options.mixes[..] {
            [Mix::Wake] => (self.wake(stopwatch)?, Vec::new()),
            _ => self.prepare(control).and_then(|()| self.play(stopwatch))?,
        };
        for (place, workload) in self.workloads.iter().enumerate() {
            // A reset deletes an unknown number of jobs.
            if !self.clients_of(place).any(|client| client.was_reset) {
                let jobs = self.clients_of(place).map(|client| client.jobs_sent).sum();
                faults.extend(workload.audit(control, jobs)?);
            }
        }
        Ok(report.with_faults(faults))
    }

    fn clients_of(&self, place: usize) -> impl Iterator<Item = &Client> {
        self.clients.iter().filter(move |client| client.place == place)
    }

    fn prepare(&mut self, control: &mut Control) -> io::Result<()> {
        for (place, workload) in self.workloads.iter_mut().enumerate() {
            workload.load_scripts(control)?;
            for number in 0..workload.clients {
                self.clients.push(Client::new(self.options, workload, place, number));
            }
            workload.fill(control)?;
        }
        Ok(())
    }

    fn wake(&self, stopwatch: Stopwatch) -> io::Result<Report> {
        let (clock, mut tally) = (Clock::default(), Tally::default());
        let mut wake = Wake::connect(self.options, &self.workloads[0])?;
        let task: Task = Box::new(|| wake.run(self.options, &clock, &mut tally));
        let timed = Timed::run(self.options, &self.sides, stopwatch, &clock, vec![task])?;
        Ok(timed.report(self.options, "enqueue to worker", &tally))
    }

    fn play(&mut self, stopwatch: Stopwatch) -> io::Result<(Report, Vec<String>)> {
        let (options, clock) = (self.options, Clock::default());
        let threads = options.common.threads.get();
        let mut shares: Vec<_> = (0..threads).map(|_| Vec::new()).collect();
        for (index, client) in self.clients.iter_mut().enumerate() {
            shares[index % threads].push(client);
        }
        let players = shares.into_iter().map(|clients| Player::connect(options, &clock, clients));
        let mut players = players.collect::<io::Result<Vec<_>>>()?;
        let tasks = players.iter_mut().map(|player| Box::new(|| player.run()) as Task).collect();
        let timed = Timed::run(options, &self.sides, stopwatch, &clock, tasks)?;

        let (mut tally, mut timeline) = (Tally::default(), Vec::new());
        for player in &players {
            tally.absorb(&player.tally);
            timeline.resize(timeline.len().max(player.timeline.len()), 0);
            timeline.iter_mut().zip(&player.timeline).for_each(|(sum, count)| *sum += count);
        }
        let mut report = timed.report(options, "round trip of a pipeline", &tally);
        if options.timeline {
            report.add("timeline", format!("{timeline:?}"));
        }
        let nils: u64 = players.iter().map(Player::nils).sum();
        let fault = (nils > 0).then(|| format!("{nils} requests found no job where one had to be"));
        Ok((report, Vec::from_iter(fault)))
    }

    fn remove_keys(&self) -> io::Result<()> {
        // After a failure, the old connection may be in the middle of a reply.
        let mut control = Control::connect(&self.options.common)?;
        for (place, workload) in self.workloads.iter().enumerate() {
            let id_bound = self.clients_of(place).map(|client| client.id_bound).max();
            workload.remove_keys(&mut control, id_bound.unwrap_or(0))?;
        }
        self.sides.iter().try_for_each(|side| side.remove_keys(&mut control))
    }
}

/// What was measured around the mixes.
struct Timed {
    usage: Usage,
    sides: Tally,
}

impl Timed {
    /// Runs the tasks with the side clients beside them.
    fn run(
        options: &Options,
        sides: &[Side],
        stopwatch: Stopwatch,
        clock: &Clock,
        tasks: Vec<Task>,
    ) -> io::Result<Self> {
        let mut tallies: Vec<_> = sides.iter().map(|_| Tally::default()).collect();
        let mut tasks: Vec<Task> = tasks;
        for (side, tally) in sides.iter().zip(&mut tallies) {
            tasks.push(Box::new(|| side.run(options, clock, tally)));
        }
        let usage = stopwatch.time(clock, false, tasks, || Ok(()))?;
        let mut sides = Tally::default();
        tallies.iter().for_each(|tally| sides.absorb(tally));
        Ok(Self { usage, sides })
    }

    fn report(&self, options: &Options, latency_of: &str, tally: &Tally) -> Report {
        let name = options.mixes.iter().map(name_of).collect::<Vec<_>>().join(" ");
        let threads = options.common.threads.get();
        let mut report = Report::new(&name, latency_of, tally, &self.usage, threads);
        if !options.side.is_empty() {
            report.add_rate("side_per_s", self.sides.requests, &self.usage);
            report.add_quantiles("side_latency", &self.sides.latency_ns);
        }
        report
    }
}
