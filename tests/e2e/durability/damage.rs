//! Files that were cut short, changed or lost, and `shuntd check`.

use std::fs::{self, Permissions};
use std::os::unix::fs::{MetadataExt, PermissionsExt, chown};
use std::path::{Path, PathBuf};
use std::process::Command;

use super::{crash_into, files, logged, size_bytes};
use crate::harness::{Server, wait_until};

/// A stopped server with one list, whose jobs 0 to 9 are in a checkpoint and 10 to 19 each in a
/// frame of the log that is returned.
pub fn stopped(is_clean: bool) -> (Server, PathBuf) {
    let mut server = logged("no").shards(2).start();
    let mut client = server.connect();
    for n in 0..20 {
        client.check(format!("RPUSH q {n}"), format!(":{}", n + 1));
        if n == 9 {
            client.check("SAVE", "+OK");
        }
    }
    if is_clean {
        server.terminate();
    }
    server.kill();
    let log = files(&server, ".log").into_iter().max_by_key(size_bytes).unwrap();
    (server, log)
}

/// The hub logs every write until the gather of the start has ended.
fn with_a_key_in_each_log(mode: &str) -> (Server, [String; 2]) {
    let server = logged(mode).shards(2).start();
    let (keys, mut client) = (server.keys_apart(), server.connect());
    wait_until("the second log is in use", || {
        client.check(format!("SET {} x", keys[1]), "+OK");
        client.check(format!("DEL {}", keys[1]), ":1");
        size_bytes(&files(&server, "-001.log")[0]) > 16
    });
    (server, keys)
}

pub fn edit(path: &Path, change: impl FnOnce(&mut Vec<u8>)) {
    let mut bytes = fs::read(path).unwrap();
    change(&mut bytes);
    fs::write(path, bytes).unwrap();
}

pub fn flip_middle(path: &Path) {
    edit(path, |bytes| {
        let middle = bytes.len() / 2;
        bytes[middle] ^= 0x10;
    });
}

pub fn contents(server: &Server) -> Vec<(PathBuf, Vec<u8>)> {
    files(server, "").into_iter().map(|path| (path.clone(), fs::read(path).unwrap())).collect()
}

/// Whether `shuntd check` succeeded, and what it wrote.
pub fn check(server: &Server, flags: &[&str]) -> (bool, String) {
    check_path(&server.dir(), flags)
}

pub fn check_path(path: &Path, flags: &[&str]) -> (bool, String) {
    let mut command = Command::new(env!("CARGO_BIN_EXE_shuntd"));
    let output = command.arg("check").args(flags).arg(path).output().unwrap();
    (output.status.success(), String::from_utf8([output.stdout, output.stderr].concat()).unwrap())
}

/// Both a start and a check must fail, say `complaint` of `path`, and change nothing.
#[track_caller]
pub fn assert_refused(server: &mut Server, path: &Path, complaint: &str) {
    let (before, expected) = (contents(server), format!("{} {complaint}", path.display()));
    server.respawn();
    assert_eq!(server.wait_exit().code(), Some(1));
    assert!(server.output().contains(&expected), "{}", server.output());
    let (is_sound, report) = check(server, &[]);
    assert!(!is_sound && report.contains(&expected), "{report}");
    assert!(contents(server) == before);
}

#[test]
fn a_torn_or_padded_tail_is_dropped_with_a_log_line() {
    type Tear = fn(&mut Vec<u8>);
    let tears: [(Tear, usize); 4] = [
        (|bytes| bytes.truncate(bytes.len() - 3), 19),
        (|bytes| drop(bytes.splice(bytes.len() - 9.., [0; 4096])), 19),
        (|bytes| bytes.extend([0; 4096]), 20),
        (|bytes| bytes.extend(b"*3\r\n$5\r\nRPUSH\r\n$1\r\nq\r\n$20\r\nhalf"), 20),
    ];
    for (tear, kept) in tears {
        let (mut server, log) = stopped(false);
        edit(&log, tear);
        let (is_sound, report) = check(&server, &[]);
        assert!(is_sound && report.contains("unfinished tail"), "{report}");
        crash_into(&mut server, 3).check("RPUSH q next", format!(":{}", kept + 1));
        let output = server.output();
        assert!(output.contains("dropped") && output.contains(log.to_str().unwrap()), "{output}");
        crash_into(&mut server, 1).check("LRANGE q -2 -1", format!("[{} next]", kept - 1));
        assert!(!server.output().contains("dropped"));
    }
}

#[test]
fn a_write_is_dropped_with_the_one_on_another_shard_that_it_followed() {
    let (mut server, [body, queue]) = with_a_key_in_each_log("no");
    let mut client = server.connect();
    client.check(format!("SET {body} x"), "+OK");
    client.check(format!("LPUSH {queue} job"), ":1");
    server.kill();
    edit(&files(&server, "-000.log")[0], |bytes| bytes.truncate(bytes.len() - 1));
    crash_into(&mut server, 2).check(format!("EXISTS {body} {queue}"), ":0");
}

#[test]
fn losing_synced_writes_is_damage_even_at_the_end_of_a_file() {
    let (mut server, [first, second]) = with_a_key_in_each_log("always");
    let mut client = server.connect();
    for key in [&first, &second, &second] {
        client.call(format!("INCR {key}")).int();
    }
    server.kill();
    let log = files(&server, "-000.log").remove(0);
    edit(&log, |bytes| bytes.truncate(bytes.len() - 1));
    assert_refused(&mut server, &log, "is damaged at offset ");
}

#[test]
fn a_flipped_byte_in_a_log_is_refused_however_the_server_ended() {
    for is_clean in [true, false] {
        let (mut server, log) = stopped(is_clean);
        flip_middle(&log);
        assert_refused(&mut server, &log, "is damaged at offset ");
    }
}

#[test]
fn after_a_clean_stop_zeros_in_the_last_write_do_not_hide_damage() {
    let mut server = logged("no").shards(1).start();
    server.connect().call_args(&[&b"RPUSH"[..], b"q", &[0; 2000]]).int();
    server.terminate();
    let log = files(&server, ".log").remove(0);
    flip_middle(&log);
    assert_refused(&mut server, &log, "is damaged at offset 16");
}

#[test]
fn any_file_that_is_damaged_missing_or_newer_is_refused() {
    let (mut server, _) = stopped(true);
    for (path, bytes) in contents(&server) {
        edit(&path, |bytes| bytes[8] += 1);
        assert_refused(&mut server, &path, "has format version 3");
        edit(&path, |bytes| bytes[8] = 1);
        assert_refused(&mut server, &path, "is damaged at offset ");
        fs::remove_file(&path).unwrap();
        assert_refused(&mut server, &path, "is missing");
        fs::write(&path, &bytes).unwrap();
        edit(&path, |bytes| *bytes.last_mut().unwrap() ^= 1);
        assert_refused(&mut server, &path, "is damaged at offset ");
        fs::write(&path, &bytes).unwrap();
    }
    crash_into(&mut server, 2).check("LLEN q", ":20");
}

#[test]
fn repair_keeps_a_copy_and_the_writes_before_the_damage() {
    let (mut server, log) = stopped(false);
    flip_middle(&log);
    let before = contents(&server);
    let (is_repaired, report) = check(&server, &["--repair"]);
    assert!(is_repaired && report.contains("dropping: "), "{report}");
    for (path, bytes) in before {
        let copy = server.dir().join("before-repair-1").join(path.file_name().unwrap());
        assert!(fs::read(copy).unwrap() == bytes);
    }
    assert!(check(&server, &[]).0);
    crash_into(&mut server, 2).check_list("q", "[0 1 2 3 4 5 6 7 8 9 10 11 12 13]");
}

#[test]
fn repair_finishes_when_nobody_reads_its_report() {
    let (server, log) = stopped(false);
    flip_middle(&log);
    let (reader, unread) = std::io::pipe().unwrap();
    drop(reader);
    let mut repair = Command::new(env!("CARGO_BIN_EXE_shuntd"));
    repair.args(["check", "--repair"]).arg(server.dir()).stdout(unread);
    assert!(repair.status().unwrap().success());
    assert!(check(&server, &[]).0);
}

#[test]
fn repair_loses_nothing_when_only_the_manifest_is_gone() {
    let (mut server, _) = stopped(false);
    crash_into(&mut server, 3).check("RPUSH q 20", ":21");
    server.kill();
    fs::remove_file(server.dir().join("shuntd.manifest")).unwrap();
    assert!(check(&server, &["--repair"]).0);
    crash_into(&mut server, 2).check("LLEN q", ":21");
}

#[test]
fn check_leaves_a_sound_directory_alone_and_refuses_one_in_use() {
    let (mut server, _) = stopped(true);
    let before = contents(&server);
    let (is_sound, report) = check(&server, &["--repair"]);
    assert!(is_sound && report.contains("is sound: 1 keys after 10 log records"), "{report}");
    assert!(contents(&server) == before);
    server.restart();
    let (is_sound, report) = check(&server, &[]);
    assert!(!is_sound && report.contains("in use"), "{report}");
}

#[test]
fn repair_names_the_keys_whose_writes_it_drops() {
    let mut server = logged("no").shards(1).start();
    let mut client = server.connect();
    let spoilt = format!("SET spoilt {}", "v".repeat(2000));
    for command in ["SET kept 1", &spoilt, "SELECT 3", "MSET one 1 two 2", "FLUSHDB"] {
        client.check(command, "+OK");
    }
    server.kill();
    flip_middle(&files(&server, ".log")[0]);
    let expected = [
        "lost 1 of flushdb",
        "lost writes to key \"spoilt\" in database 0",
        "lost writes to key \"one\" in database 3",
        "lost writes to key \"two\" in database 3",
    ];
    for flags in [&[][..], &["--repair"]] {
        let report = check(&server, flags).1;
        assert_eq!(
            report.lines().filter(|it| it.starts_with("lost")).collect::<Vec<_>>(),
            expected
        );
    }
}

#[test]
fn repair_names_every_key_that_a_damaged_checkpoint_loses_or_cuts() {
    let mut server = logged("no").shards(1).start();
    let mut client = server.connect();
    let keys: Vec<_> = (0..300).map(|n| format!("k{n}")).collect();
    let fields: String = (0..5).map(|n| format!(" {n} {}", "v".repeat(400))).collect();
    client.check("SELECT 2", "+OK");
    keys.iter().for_each(|key| client.check(format!("HSET {key}{fields}"), ":5"));
    client.check("SAVE", "+OK");
    server.kill();
    edit(&files(&server, ".checkpoint")[0], |bytes| {
        let middle = bytes.len() / 2;
        let in_a_value = bytes[middle..].windows(9).position(|it| it == [b'v'; 9]).unwrap();
        bytes[middle + in_a_value] ^= 1;
    });
    assert!(check(&server, &["--repair"]).0);
    let list = fs::read_to_string(server.dir().join("before-repair-1/lost-keys.txt")).unwrap();
    let mut client = crash_into(&mut server, 2);
    client.check("SELECT 2", "+OK");
    for key in keys {
        let is_named = |what| list.contains(&format!("{what} \"{key}\" in database 2\n"));
        match client.call(format!("HLEN {key}")).int() {
            5 => assert!(!is_named("lost key"), "{key}"),
            len => assert!(is_named("part of key") || len == 0 && is_named("lost key"), "{key}"),
        }
    }
    assert!(list.contains("lost key") && list.matches("part of key").count() == 1, "{list}");
}

#[test]
fn repair_keeps_the_owner_and_the_permissions() {
    let (server, log) = stopped(false);
    flip_middle(&log);
    fs::remove_file(server.dir().join("shuntd.lock")).unwrap();
    // Only root can give the files away. For any other user they stay that user's.
    for path in files(&server, "").iter().chain([&server.dir()]) {
        chown(path, Some(4321), Some(8765)).ok();
        fs::set_permissions(path, Permissions::from_mode(0o700)).unwrap();
    }
    let access =
        |path: &Path| fs::metadata(path).map(|it| (it.uid(), it.gid(), it.mode())).unwrap();
    let before = access(&log);
    assert!(check(&server, &["--repair"]).0);
    let made = ["shuntd.lock", "shuntd.manifest", "before-repair-1/lost-keys.txt"];
    for path in
        made.map(|name| server.dir().join(name)).iter().chain(&files(&server, ".checkpoint"))
    {
        assert_eq!(access(path), before, "{path:?}");
    }
    assert_eq!(access(&server.dir().join("before-repair-1")).0, before.0);
}
