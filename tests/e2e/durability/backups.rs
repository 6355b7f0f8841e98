//! Backups that are restored well, or put where they would be lost or ignored.

use std::fs::{self, Permissions};
use std::os::unix::fs::{MetadataExt, PermissionsExt};
use std::path::{Path, PathBuf};

use super::damage::{assert_refused, check_path, contents, flip_middle, stopped};
use super::{crash_into, files, logged};
use crate::harness::Server;

const UNLISTED: &str = "is not part of this directory's data, and may be a backup";

/// Pushes a job, takes a checkpoint, and returns its path and bytes.
fn back_up(server: &Server, job: &str) -> (PathBuf, Vec<u8>) {
    let mut client = server.connect();
    client.call(format!("RPUSH q {job}")).int();
    client.check("SAVE", "+OK");
    let path = files(server, ".checkpoint").pop().unwrap();
    (path.clone(), fs::read(path).unwrap())
}

fn empty(server: &mut Server) {
    server.kill();
    fs::remove_dir_all(server.dir()).unwrap();
    fs::create_dir(server.dir()).unwrap();
}

#[test]
fn a_checkpoint_alone_is_restored_and_its_backup_is_not_touched() {
    let mut server = logged("everysec").start();
    let (path, bytes) = back_up(&server, "a");
    server.connect().check("RPUSH q later", ":2");
    empty(&mut server);
    let backup = server.dir().with_file_name("backup");
    fs::write(&backup, bytes).unwrap();
    fs::set_permissions(&backup, Permissions::from_mode(0o400)).unwrap();
    fs::hard_link(&backup, &path).unwrap();
    crash_into(&mut server, 2).check("RPUSH q b", ":2");
    assert_eq!(fs::metadata(backup).unwrap().nlink(), 1, "the server has written its own copy");
    crash_into(&mut server, 3).check_list("q", "[a b]");
}

#[test]
fn an_older_checkpoint_that_is_put_back_stops_the_start() {
    let mut server = logged("no").start();
    let backups = ["a", "b", "c"].map(|job| back_up(&server, job));
    server.kill();
    for (path, bytes) in &backups[..2] {
        fs::write(path, bytes).unwrap();
        assert_refused(&mut server, path, UNLISTED);
        assert!(server.output().contains("put it alone in an empty directory"));
        fs::remove_file(path).unwrap();
    }
    let (own, bytes) = &backups[2];
    let other = logged("no").start();
    fs::write(own, back_up(&other, "x").1).unwrap();
    assert_refused(&mut server, own, "is not the checkpoint that this directory's logs follow");
    fs::write(own, bytes).unwrap();
    crash_into(&mut server, 2).check_list("q", "[a b c]");
}

#[test]
fn a_running_server_neither_removes_nor_replaces_a_backup() {
    let server = logged("no").start();
    let (old, bytes) = back_up(&server, "a");
    back_up(&server, "b");
    let next = old.with_file_name("shuntd-00000004.checkpoint");
    [&old, &next].into_iter().for_each(|path| fs::write(path, &bytes).unwrap());
    let mut client = server.connect();
    client.check("SAVE", "-ERR the checkpoint failed; see the server's output");
    client.check("SAVE", "+OK");
    assert!([old, next].iter().all(|path| fs::read(path).unwrap() == bytes));
}

#[test]
fn a_backup_from_another_directory_stops_the_start() {
    let (source, _) = stopped(true);
    let backup = files(&source, ".checkpoint").remove(0);
    let mut server = logged("no").start();
    server.terminate();
    let copy = server.dir().join(backup.file_name().unwrap());
    fs::copy(backup, &copy).unwrap();
    assert_refused(&mut server, &copy, UNLISTED);
}

#[test]
fn an_older_directory_copied_over_a_newer_one_stops_the_start() {
    let (mut server, _) = stopped(true);
    let older = contents(&server);
    server.setup = server.setup.clone().shards(1);
    server.restart();
    server.connect().check("RPUSH q 20", ":21");
    server.terminate();
    older.iter().for_each(|(path, bytes)| fs::write(path, bytes).unwrap());
    let newest = files(&server, ".log").pop().unwrap();
    assert_refused(&mut server, &newest, "holds writes that are later than the manifest");
}

#[test]
fn a_checkpoint_under_another_name_does_not_start_an_empty_server() {
    let mut server = logged("no").start();
    let (_, bytes) = back_up(&server, "a");
    for name in
        ["backup.checkpoint", "dump.rdb", "shuntd-2.checkpoint", "shuntd-00000000.checkpoint"]
    {
        empty(&mut server);
        let path = server.dir().join(name);
        fs::write(&path, &bytes).unwrap();
        server.respawn();
        assert_eq!(server.wait_exit().code(), Some(1));
        assert!(server.output().contains(&format!("{name} looks like a checkpoint")));
        fs::rename(path, server.dir().join("shuntd-00000001.checkpoint")).unwrap();
        crash_into(&mut server, 2).check_list("q", "[a]");
    }
    fs::write(server.dir().join("spare.checkpoint"), bytes).unwrap();
    server.restart();
    assert!(server.output().contains("spare.checkpoint is not loaded"));
}

#[test]
fn check_verifies_a_checkpoint_or_a_folder_of_them() {
    let (server, folder) = (logged("no").start(), tempfile::tempdir().unwrap());
    let paths = ["monday", "shuntd-00000003.checkpoint"].map(|name| {
        let (in_use, bytes) = back_up(&server, name);
        assert!(check_path(&in_use, &[]).0);
        fs::write(folder.path().join(name), bytes).unwrap();
        folder.path().join(name)
    });
    let says = |path: &Path, is_sound: bool, words: &[&str]| {
        let (verdict, report) = check_path(path, &[]);
        assert!(verdict == is_sound && words.iter().all(|it| report.contains(it)), "{report}");
    };
    let sound = ["monday is a sound checkpoint: 1 keys", "3.checkpoint is a sound checkpoint"];
    says(folder.path(), true, &sound);
    says(&paths[0], true, &sound[..1]);
    flip_middle(&paths[0]);
    says(&paths[0], false, &["monday is damaged at offset"]);
    says(folder.path(), false, &["monday is damaged at offset", sound[1], "1 of 2 files"]);
    assert_eq!(fs::read_dir(folder.path()).unwrap().count(), 2);
}
