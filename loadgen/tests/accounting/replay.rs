//! `replay` on the mixes that need only lists. The tests in `bench` run the rest on a real server.

use crate::mock::{Fault, Mock};
use crate::run;

#[test]
fn a_sound_server_passes_and_keeps_only_the_keys_of_others() {
    let (mock, port) = Mock::start(None);
    mock.state.lock().unwrap().list("run:other").push_back("kept".to_owned());
    for line in [
        "spread --pipeline 7",
        "roaming --pipeline 16 --threads 2 --timeline",
        "bound --queues 1 --rate 500",
        "spread roaming bound --burst 0.01 --side PING",
    ] {
        let outcome = run(port, &format!("replay {line} --connections 4 --prefix run"));
        assert_eq!(outcome.status, 0, "{line}: {}", outcome.stderr);
        let state = mock.state.lock().unwrap();
        assert_eq!(state.lists.values().flatten().collect::<Vec<_>>(), ["kept"], "{line}");
    }
}

#[test]
fn a_job_too_many_fails_the_run() {
    for mix in ["spread", "roaming"] {
        let outcome =
            run(Mock::start(Some(Fault::Double)).1, &format!("replay {mix} --connections 2"));
        assert_eq!(outcome.status, 1, "{mix}: {}", outcome.stderr);
        assert!(outcome.stderr.contains(&format!("{mix} left")), "{}", outcome.stderr);
    }
}

#[test]
fn a_lost_job_fails_the_run() {
    let outcome = run(Mock::start(Some(Fault::Lose)).1, "replay spread --connections 2");
    assert_eq!(outcome.status, 1, "{}", outcome.stderr);
    assert!(outcome.stdout.contains("\"accounted_for\": false"));
}

#[test]
fn a_key_that_exists_is_refused_and_kept() {
    let (mock, port) = Mock::start(None);
    mock.state.lock().unwrap().list("mine:0:q:5").push_back("kept".to_owned());
    let outcome = run(port, "replay spread --prefix mine");
    assert_eq!(outcome.status, 2);
    assert!(outcome.stderr.contains("exist already"));
    assert_eq!(*mock.state.lock().unwrap().list("mine:0:q:5"), ["kept"]);
}

#[test]
fn options_that_cannot_work_are_refused() {
    let (_, port) = Mock::start(None);
    for (line, why) in [
        ("wake spread", "wake takes no other mix"),
        ("spread bound --connections 1", "needs a connection"),
        ("spread --burst 0", "must be above 0"),
        ("spread --payload 100000000", "would exceed 1 GiB"),
    ] {
        let outcome = run(port, &format!("replay {line}"));
        assert_eq!(outcome.status, 2, "{line}");
        assert!(outcome.stderr.contains(why), "{line}: {}", outcome.stderr);
    }
}
