//! Directories that earlier builds wrote. They must never be made again.
//!
//! Each got the commands of `every-type.txt`, and from version 2 on those of `version-2.txt`, with
//! the prefix `saved:`; then a `SAVE`, the same with `logged:`, and `kill -9`.

use std::fs;
use std::process::Command;

use super::every_type::{verify, write};
use super::{crash_into, files, logged};
use crate::harness::Server;
use crate::queues::check_stats;

const NEW_IN_VERSION_2: [(&str, &str); 10] = [
    ("BITPOS @bits 1", ":9"),
    ("PFCOUNT @visitors", ":3"),
    ("XPENDING @events workers", "[:2 1-1 2-1 [[first 1] [second 1]]]"),
    ("XGROUP CREATECONSUMER @events workers idle", ":0"),
    ("XREADGROUP GROUP workers idle STREAMS @events >", "[[@events [[3-1 [f 3]]]]]"),
    ("QUEUE.GET @slow", "[lease :10000000000000 backoff [:10000000000000 :20000000000000]]"),
    ("QUEUE.NACK @trying held", ":1"),
    ("LMPOP 2 @slow @list RIGHT", "[@list [c]]"),
    ("QUEUE.RESUME @slow", "+OK"),
    ("RPOP @slow 2", "[ready]"),
];

fn verify_version_2(server: &mut Server) {
    let mut client = crash_into(server, 2);
    for prefix in ["saved:", "logged:"] {
        verify(&mut client, prefix);
        check_stats(&mut client, &format!("{prefix}slow"), [1, 1, 1, 0, 1, 0]);
        for (command, reply) in NEW_IN_VERSION_2 {
            client.check(command.replace('@', prefix), reply.replace('@', prefix));
        }
    }
}

#[test]
fn a_directory_of_format_version_1_opens_and_goes_on_in_version_2() {
    let mut server = logged("no").start();
    server.replace_data("format-1");
    write(&mut crash_into(&mut server, 2), "new:");
    let versions = |ending| -> Vec<_> {
        files(&server, ending).iter().map(|path| fs::read(path).unwrap()[8]).collect()
    };
    assert_eq!(
        [".checkpoint", ".log", ".manifest"].map(versions),
        [&[1][..], &[1, 1, 1, 2, 2], &[2]]
    );
    let mut client = crash_into(&mut server, 3);
    ["saved:", "logged:", "new:"].into_iter().for_each(|prefix| verify(&mut client, prefix));
}

#[test]
fn a_directory_of_format_version_2_opens() {
    let mut server = logged("no").start();
    server.replace_data("format-2");
    verify_version_2(&mut server);
}

#[test]
fn a_members_directory_of_format_version_2_opens() {
    let mut server = logged("no").start();
    server.replace_data("format-2-member");
    let left = Command::new(env!("CARGO_BIN_EXE_shuntd")).arg("leave").arg(server.dir()).output();
    assert!(left.as_ref().unwrap().status.success(), "{left:?}");
    verify_version_2(&mut server);
}
