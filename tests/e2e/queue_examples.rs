//! Runs the `redis-cli` sessions in docs/queues.md.

use crate::harness::{Reply, on_each_setup};

const MANUAL: &str = include_str!("../../docs/queues.md");

/// A reply as `redis-cli` prints it.
fn printed(reply: &Reply) -> String {
    match reply {
        _ if reply.is_nil() => "(nil)\n".to_owned(),
        Reply::Bulk(_) => format!("\"{}\"\n", reply.text()),
        Reply::Array(items) => {
            (1..).zip(items).map(|(nth, item)| format!("{nth}) {}", printed(item))).collect()
        }
        Reply::Line(line) if line.starts_with(':') => format!("(integer) {}\n", reply.int()),
        _ => format!("{}\n", reply.to_string().trim_start_matches('+')),
    }
}

#[test]
fn the_examples_in_the_manual_print_what_it_says() {
    let sessions = MANUAL.split("```console\n").skip(1);
    let sessions: Vec<_> = sessions.map(|rest| rest.split_once("```").unwrap().0).collect();
    assert!(sessions.len() >= 3);
    on_each_setup(|server| {
        let mut client = server.connect();
        for session in &sessions {
            client.check("FLUSHALL", "+OK");
            let commands = session.lines().filter_map(|line| line.strip_prefix("> "));
            let run = |command| format!("> {command}\n{}", printed(&client.call(command)));
            assert_eq!(commands.map(run).collect::<String>(), *session);
        }
    });
}
