//! The binary against a mock server: its exit status, its report and what it leaves behind.

mod mock;
mod replay;

use std::process::Command;

use mock::{Fault, Mock};

const SCENARIOS: [&str; 6] =
    ["reliable", "wake", "poll", "rotate --jobs 50", "deep-ack --jobs 50", "drain --jobs 50"];

struct Outcome {
    status: i32,
    stdout: String,
    stderr: String,
}

impl Outcome {
    fn count(&self, name: &str) -> u64 {
        let (_, rest) = self.stdout.split_once(&format!("\"{name}\": ")).unwrap();
        rest.split(',').next().unwrap().parse().unwrap()
    }
}

fn run(port: u16, line: &str) -> Outcome {
    let output = Command::new(env!("CARGO_BIN_EXE_shuntd-loadgen"))
        .args(format!("{line} --port {port} --duration 0.05 --warmup 0 --json").split(' '))
        .output()
        .unwrap();
    Outcome {
        status: output.status.code().unwrap(),
        stdout: String::from_utf8(output.stdout).unwrap(),
        stderr: String::from_utf8(output.stderr).unwrap(),
    }
}

/// A starved machine may end so short a run before its first push; such a run is made again.
fn loadgen(port: u16, line: &str) -> Outcome {
    let mut outcomes = (0..100).map(|_| run(port, &format!("{line} --workers 6")));
    outcomes.find(|outcome| !outcome.stdout.contains("\"pushed\": 0,")).unwrap()
}

fn assert_every_scenario_fails(fault: Fault, message: &str) {
    for scenario in SCENARIOS {
        let outcome = loadgen(Mock::start(Some(fault)).1, scenario);
        assert_eq!(outcome.status, 1, "{scenario}: {}", outcome.stderr);
        assert!(outcome.stderr.contains(message), "{scenario}: {}", outcome.stderr);
        assert!(outcome.stdout.contains("\"accounted_for\": false"));
    }
}

#[test]
fn a_lost_job_fails_the_run() {
    assert_every_scenario_fails(Fault::Lose, "1 jobs lost");
}

#[test]
fn a_doubled_job_fails_the_run() {
    assert_every_scenario_fails(Fault::Double, "1 jobs doubled");
}

#[test]
fn a_damaged_job_fails_the_run() {
    assert_every_scenario_fails(Fault::Damage, "1 jobs damaged");
}

#[test]
fn a_sound_server_passes_and_keeps_only_the_keys_of_others() {
    let (mock, port) = Mock::start(None);
    mock.state.lock().unwrap().list("run:other").push_back("kept".to_owned());
    let variants = [
        "reliable --pipeline 4 --queues 3 --threads 2 --roam",
        "reliable --pipeline 3 --threads 3 --shared-processing",
        "reliable --batch 5 --rate 2000",
        "poll --queues 20",
        "rotate --queues 10 --jobs 3 --pipeline 8 --payload 100000",
        "deep-ack --queues 2 --threads 3 --jobs 100 --pipeline 7",
        "drain --jobs 1500 --batch 7 --pipeline 2",
    ];
    for line in SCENARIOS.into_iter().chain(variants) {
        let outcome = loadgen(port, &format!("{line} --prefix run"));
        assert_eq!(outcome.status, 0, "{line}: {}", outcome.stderr);
        let state = mock.state.lock().unwrap();
        assert_eq!(state.lists.values().flatten().collect::<Vec<_>>(), ["kept"], "{line}");
    }
}

#[test]
fn jobs_in_flight_stay_within_the_bound() {
    let (mock, port) = Mock::start(None);
    assert_eq!(loadgen(port, "reliable --producers 30 --in-flight 5").status, 0);
    assert!((1..=5).contains(&mock.state.lock().unwrap().most_jobs));
}

#[test]
fn a_key_that_exists_is_refused_and_kept() {
    let (mock, port) = Mock::start(None);
    mock.state.lock().unwrap().list("mine:q:0").push_back("kept".to_owned());
    let outcome = loadgen(port, "reliable --prefix mine");
    assert_eq!(outcome.status, 2);
    assert!(outcome.stderr.contains("exist already"));
    assert_eq!(*mock.state.lock().unwrap().list("mine:q:0"), ["kept"]);
}

#[test]
fn jobs_of_workers_that_always_die_are_completed_or_dead_lettered() {
    let (mock, port) = Mock::start(None);
    let outcome = loadgen(port, "reliable --lease-ms 10 --max-deliveries 2 --die 1");
    assert_eq!(outcome.status, 0, "{}", outcome.stderr);
    assert_eq!(
        outcome.count("completed") + outcome.count("dead_lettered"),
        outcome.count("pushed")
    );
    assert!(mock.state.lock().unwrap().settings.is_empty());
}

#[test]
fn redelivered_jobs_are_completed_and_held_ones_stay() {
    let outcome = loadgen(Mock::start(None).1, "redeliver --lease-ms 10 --held 100");
    assert_eq!(outcome.status, 0, "{}", outcome.stderr);
    assert_eq!(outcome.count("in_place"), 100);
    assert_eq!(outcome.count("completed"), outcome.count("pushed") - 100);
}

#[test]
fn a_lease_that_never_runs_out_fails_the_run() {
    let (mock, port) = Mock::start(None);
    mock.state.lock().unwrap().forgets_leases = true;
    let outcome = loadgen(port, "redeliver --lease-ms 10");
    assert_eq!(outcome.status, 1);
    assert!(outcome.stderr.contains("stranded"), "{}", outcome.stderr);
}

#[test]
fn an_error_reply_ends_the_run_in_the_server_s_words() {
    let outcome = loadgen(Mock::start(None).1, "reliable --password unknown");
    assert_eq!(outcome.status, 2);
    assert!(outcome.stderr.contains("ERR unknown command"));
}
