//! The steady state of a push, pop or move allocates nothing.

use std::sync::Arc;

use shuntd::config::Config;
use shuntd::control::{Control, Peer};
use shuntd::heap::allocated_here_bytes;
use shuntd::ids::ShardId;
use shuntd::resp::encode_command;
use shuntd::shard::Shard;

const JOB: &str = "0123456789012345678901234567890123456789012345678901234567890123";
const ROUNDS: usize = 20_000;

fn encode(lines: &[&str]) -> Vec<u8> {
    let mut bytes = Vec::new();
    for line in lines {
        let line = line.replace("JOB", JOB);
        encode_command(&line.split(' ').map(str::as_bytes).collect::<Vec<_>>(), &mut bytes);
    }
    bytes
}

/// The bytes allocated by `ROUNDS` of the commands, after as many to warm up.
fn steady_allocation(shards: usize, backlog: usize, lines: &[&str]) -> u64 {
    let config = Config { appendonly: false, ..Config::default() };
    let mut shard = Shard::new(ShardId::HUB, Arc::new(Control::new(config, shards, 0)), || 0);
    let conn = shard.handle_connect(Peer::default()).unwrap();
    let mut output = Vec::new();
    let mut run = |input: &[u8], times| {
        for _ in 0..times {
            shard.set_time(1);
            shard.handle_input(conn, input);
            shard.advance();
            while shard.poll_event().is_some() {}
            output.clear();
            shard.take_output(conn, &mut output);
            assert!(matches!(output[0], b':' | b'$') && !output.contains(&b'-'));
        }
    };
    let input = encode(lines);
    run(&encode(&["LPUSH {q} JOB"]), backlog);
    run(&input, ROUNDS);
    let before = allocated_here_bytes();
    run(&input, ROUNDS);
    allocated_here_bytes() - before
}

#[test]
fn pushes_pops_and_moves_allocate_nothing_in_the_steady_state() {
    let reliable = ["LPUSH {q} JOB", "BRPOPLPUSH {q} {q}:busy 0", "LREM {q}:busy 1 JOB"];
    for shards in [1, 4] {
        for backlog in [0, 10, 10_000] {
            let allocation = |lines| steady_allocation(shards, backlog, lines);
            let case = format!("{shards} shards, {backlog} jobs waiting");
            assert_eq!(allocation(&["LPUSH {q} JOB", "RPOP {q}"]), 0, "{case}");
            assert_eq!(allocation(&reliable), 0, "{case}");
            assert_eq!(steady_allocation(shards, backlog + 1, &["RPOPLPUSH {q} {q}"]), 0, "{case}");
        }
    }
}
