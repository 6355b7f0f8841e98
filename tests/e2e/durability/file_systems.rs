//! File systems that lack a call, or share only some locks.

use std::fs::{self, File};

use seccompiler::{BpfProgram, SeccompAction, SeccompFilter};

use super::damage::check;
use super::{RESERVE, crash_into, logged, size_bytes};

/// Runs `body` on a thread in which, as in its child processes, these system calls give `errno`.
fn with_calls_failing(calls: &[i64], errno: i32, body: impl FnOnce() + Send) {
    let filter = SeccompFilter::new(
        calls.iter().map(|call| (*call, Vec::new())).collect(),
        SeccompAction::Allow,
        SeccompAction::Errno(errno as u32),
        std::env::consts::ARCH.try_into().unwrap(),
    );
    let program = BpfProgram::try_from(filter.unwrap()).unwrap();
    std::thread::scope(|scope| {
        scope.spawn(|| {
            seccompiler::apply_filter(&program).unwrap();
            body();
        });
    });
}

/// A file is synced with `fdatasync`, so only a directory sees a failing `fsync`.
#[test]
fn a_lacking_call_stops_nothing() {
    let cases = [
        (libc::SYS_fsync, libc::EINVAL),
        (libc::SYS_fallocate, libc::ENOSYS),
        (libc::SYS_fallocate, libc::EOPNOTSUPP),
        (libc::SYS_fstatfs, libc::ENOSYS),
    ];
    for (call, errno) in cases {
        with_calls_failing(&[call], errno, || {
            let home = tempfile::tempdir().unwrap();
            let dir = home.path().join("not/made");
            let mut server = logged("always").args(["--dir".as_ref(), dir.as_os_str()]).start();
            let mut client = server.connect();
            client.send_all(["RPUSH q a", "SAVE", "RPUSH q b"]);
            client.expect_all([":1", "+OK", ":2"]);
            assert_eq!(size_bytes(&dir.join(RESERVE)) > 0, call == libc::SYS_fsync);
            crash_into(&mut server, 2).check_list("q", "[a b]");
        });
    }
}

#[test]
fn a_sync_that_fails_stops_the_start() {
    for call in [libc::SYS_fsync, libc::SYS_fdatasync] {
        with_calls_failing(&[call], libc::EIO, || {
            let mut server = logged("no").spawn();
            assert_eq!(server.wait_exit().code(), Some(1));
            assert!(server.output().contains("Input/output error"), "{}", server.output());
        });
    }
}

/// Another NFS host shows only by the file's lock, and a build of format 1 only by the directory's.
#[test]
fn the_lock_is_on_the_directory_and_on_a_file() {
    let mut server = logged("no").start();
    for path in [server.dir(), server.dir().join("shuntd.lock")] {
        let rival = File::open(path).unwrap();
        assert!(matches!(rival.try_lock_shared(), Err(fs::TryLockError::WouldBlock)));
        server.kill();
        rival.lock().unwrap();
        server.respawn();
        assert_eq!(server.wait_exit().code(), Some(1));
        assert!(server.output().contains("in use by another shuntd"), "{}", server.output());
        assert!(check(&server, &[]).1.contains("in use by another shuntd"));
        rival.unlock().unwrap();
        server.restart();
    }
}
