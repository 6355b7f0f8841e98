//! A disk that really fills: a small tmpfs, which needs the right to make a user namespace.

use std::fs::File;
use std::io::{self, Read};
use std::path::PathBuf;
use std::process::{Child, Command, Stdio};

use tempfile::TempDir;

use super::logged;
use crate::harness::{Client, Server, wait_until};

/// It is mounted in the namespace of a child, and ends with that child.
struct SmallDisk {
    holder: Child,
    path: PathBuf,
    _mount_point: TempDir,
}

impl SmallDisk {
    fn new(size: &str) -> Self {
        let mount_point = TempDir::new().unwrap();
        let script = format!("mount -t tmpfs -o size={size} tmpfs \"$0\" && echo && exec cat");
        let mut holder = Command::new("unshare")
            .args(["--map-root-user", "--mount", "sh", "-c", &script])
            .arg(mount_point.path())
            .stdin(Stdio::piped())
            .stdout(Stdio::piped())
            .spawn()
            .unwrap();
        holder.stdout.take().unwrap().read_exact(&mut [0]).expect("a tmpfs can be mounted");
        let path = format!("/proc/{}/root{}", holder.id(), mount_point.path().display()).into();
        Self { holder, path, _mount_point: mount_point }
    }

    fn serve(&self, shards: usize) -> Server {
        let dir = self.path.join("data");
        logged("everysec").shards(shards).args(["--dir".as_ref(), dir.as_os_str()]).start()
    }

    /// Takes every free byte, as another program might.
    fn fill(&self) {
        let filler = File::options().append(true).create(true).open(self.path.join("filler"));
        let error = io::copy(&mut io::repeat(1), &mut filler.unwrap()).unwrap_err();
        assert_eq!(error.kind(), io::ErrorKind::StorageFull);
    }
}

impl Drop for SmallDisk {
    fn drop(&mut self) {
        self.holder.wait().unwrap();
    }
}

fn job(number: usize) -> String {
    format!("{number}:{}", "j".repeat(20_000))
}

/// Returns how many were accepted.
fn push_until_refused(client: &mut Client) -> usize {
    let mut pushes = (0..2000).map(|number| client.call(format!("LPUSH q {}", job(number))));
    let is_refusal = |reply: String| reply.starts_with("-MISCONF");
    pushes.position(|reply| is_refusal(reply.to_string())).expect("the disk fills")
}

/// A write may be refused while a checkpoint is making room.
#[track_caller]
fn insist(client: &mut Client, command: &str) -> String {
    let mut reply = String::new();
    wait_until("a write is accepted", || {
        reply = client.call(command).to_string();
        !reply.starts_with("-MISCONF")
    });
    reply
}

#[test]
fn workers_drain_a_full_disk_although_each_acknowledgement_logs_its_job() {
    for (shards, has_rival) in [(1, true), (4, false)] {
        let disk = SmallDisk::new("24m");
        let server = disk.serve(shards);
        let mut client = server.connect();
        let jobs = push_until_refused(&mut client);
        assert!(jobs > 200, "{jobs}");
        if has_rival {
            disk.fill();
        }
        for number in 0..jobs {
            assert!(insist(&mut client, "RPOPLPUSH q working") == job(number));
            assert_eq!(insist(&mut client, &format!("LREM working 1 {}", job(number))), ":1");
        }
        assert_eq!(insist(&mut client, "LPUSH q again"), ":1");
        wait_until("the log is well", || client.info("aof_last_write_status") == "ok");
    }
}

#[test]
fn with_no_free_byte_the_server_starts_pops_flushes_and_saves() {
    for is_clean in [true, false] {
        let disk = SmallDisk::new("24m");
        let mut server = disk.serve(2);
        let mut client = server.connect();
        client.check("CONFIG SET auto-aof-rewrite-percentage 0", "+OK");
        disk.fill();
        let jobs = push_until_refused(&mut client);
        assert_eq!(client.info("aof_last_write_status"), "err");
        assert!(client.call("RPOP q").to_string() == job(0));
        if is_clean {
            assert_eq!(server.terminate().code(), Some(0));
        }
        server.kill();
        disk.fill();
        let server = disk.serve(4);
        let mut client = server.connect();
        client.check("LLEN q", format!(":{}", jobs - 1));
        assert!(client.call("RPOP q").to_string() == job(1));
        client.send_all(["SAVE", "FLUSHALL", "SAVE"]);
        client.expect_all(["+OK"; 3]);
        assert_eq!(insist(&mut client, "LPUSH q again"), ":1");
    }
}

#[test]
fn a_backup_is_restored_where_no_copy_of_it_fits() {
    let source = logged("no").start();
    source.connect().check("SETRANGE large 2999999 x", ":3000000");
    source.connect().check("SAVE", "+OK");
    let (backup, disk) = (super::files(&source, ".checkpoint").remove(0), SmallDisk::new("5m"));
    std::fs::create_dir(disk.path.join("data")).unwrap();
    std::fs::copy(&backup, disk.path.join("data").join(backup.file_name().unwrap())).unwrap();
    let server = disk.serve(1);
    let mut client = server.connect();
    client.check("STRLEN large", ":3000000");
    client.check("DEL large", ":1");
    assert_eq!(insist(&mut client, "SET small 1"), "+OK");
}
