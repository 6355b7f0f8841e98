//! How a group forms, and how its members change.

use std::fs;
use std::os::unix::fs::PermissionsExt;
use std::path::Path;
use std::process::Command;

use super::rig::{Group, Seat};
use crate::harness::{Server, Setup};

const QUICK: &[&str] = &["--failover-timeout", "300"];

fn contents(dir: &Path) -> Vec<(std::ffi::OsString, Vec<u8>)> {
    let files = fs::read_dir(dir).unwrap().map(Result::unwrap);
    let mut files = Vec::from_iter(files.map(|it| (it.file_name(), fs::read(it.path()).unwrap())));
    files.retain(|(name, _)| name != "shuntd.lock");
    files.sort();
    files
}

/// Runs a single server in the member's place, gives it a key, and stops it.
fn fill(seat: &Seat, key: &str) -> Server {
    let mut server = seat.alone(Setup::new()).spawn();
    crate::harness::wait_until("it takes the key", || {
        let reply = seat.connect().and_then(|mut it| it.try_call(format!("SET {key} value")));
        reply.is_ok_and(|reply| reply.to_string() == "+OK")
    });
    assert!(server.terminate().success());
    server
}

fn group_with_data(filled: &[usize]) -> Group {
    let seats = Vec::from_iter((0..3).map(|_| Seat::reserve()));
    let start = |(at, seat): (usize, &Seat)| {
        let setup = seat.setup(&seats, QUICK);
        if !filled.contains(&at) {
            return setup.spawn();
        }
        let mut server = fill(seat, &format!("key{at}"));
        server.setup = setup;
        server.respawn();
        server
    };
    Group { servers: seats.iter().enumerate().map(start).collect(), seats }
}

fn run_tool(server: &Server, args: &[&str]) -> String {
    let mut command = Command::new(env!("CARGO_BIN_EXE_shuntd"));
    let output = command.args(args).arg(server.dir()).output().unwrap();
    String::from_utf8([output.stdout, output.stderr].concat()).unwrap()
}

#[test]
fn a_single_server_becomes_a_group_and_a_survivor_a_single_server() {
    let mut group = group_with_data(&[2]);
    group.wait_whole();
    group.check(0, "SET later value", "+OK");
    group.wait_whole();
    assert!(run_tool(&group.servers[0], &["leave"]).contains("in use"));
    group.servers.iter_mut().for_each(Server::kill);

    let (before, server) = (contents(&group.servers[0].dir()), &mut group.servers[0]);
    server.setup = group.seats[0].alone(Setup::new());
    server.respawn();
    assert_eq!(server.wait_exit().code(), Some(1));
    assert!(server.output().contains("shuntd leave"));
    assert!(
        run_tool(server, &["leave", "--dry-run"]).contains("acknowledged without it is missing")
    );
    assert!(contents(&server.dir()) == before);

    let manifest = server.dir().join("shuntd.manifest");
    fs::set_permissions(&manifest, fs::Permissions::from_mode(0o664)).unwrap();
    assert!(run_tool(server, &["leave"]).contains("is now a single server's"));
    assert_eq!(fs::metadata(&manifest).unwrap().permissions().mode() & 0o777, 0o664);
    server.respawn();
    crate::harness::wait_until("it has both keys", || {
        let reply = group.seats[0].connect().and_then(|mut it| it.try_call("EXISTS key2 later"));
        reply.is_ok_and(|reply| reply.to_string() == ":2")
    });
}

#[test]
fn check_verifies_a_members_directory_and_never_repairs_it() {
    let mut group = group_with_data(&[0]);
    group.check(0, "SET later value", "+OK");
    group.wait_whole();
    assert!(run_tool(&group.servers[0], &["check"]).contains("in use"));
    group.servers.iter_mut().for_each(Server::kill);
    let server = &group.servers[0];
    let (verdict, mut files) = (run_tool(server, &["check"]), contents(&server.dir()));
    assert!(verdict.contains("is sound") && verdict.contains("has 2 keys"), "{verdict}");

    assert_eq!(files.len(), 3, "a checkpoint, a segment and the manifest");
    for at in 0..files.len() {
        let path = server.dir().join(&files[at].0);
        files[at].1[42] ^= 1;
        fs::write(&path, &files[at].1).unwrap();
        let verdict = run_tool(server, &["check", "--repair"]);
        assert!(verdict.contains(&format!("{} is damaged", path.display())), "{verdict}");
        assert!(verdict.contains("an empty directory") && contents(&server.dir()) == files);
        files[at].1[42] ^= 1;
        fs::write(&path, &files[at].1).unwrap();
    }
}

#[test]
fn the_data_of_the_last_release_seeds_a_group() {
    let seats = Vec::from_iter((0..3).map(|_| Seat::reserve()));
    let mut single = Setup::new().args(["--appendonly", "yes"]).spawn();
    single.replace_data("format-1");
    single.restart();
    let keys = single.connect().call("DBSIZE").to_string();
    assert_ne!(keys, ":0");
    single.replace_data("format-1");
    single.setup = seats[0].setup(&seats, QUICK);
    single.respawn();
    let others = seats[1..].iter().map(|seat| seat.setup(&seats, QUICK).spawn());
    let mut group = Group { servers: [single].into_iter().chain(others).collect(), seats };
    group.wait_whole();
    group.servers[0].kill();
    group.check(1, "DBSIZE", &keys);
}

#[test]
fn two_members_with_unrelated_data_are_refused_and_named() {
    let mut group = group_with_data(&[0, 2]);
    let names = [0, 2].map(|at| group.seats[at].address());
    // On a busy machine one may go before the other has heard it.
    let refuses = |server: &Server| server.output().contains("hold unrelated data");
    crate::harness::wait_until("one refuses", || group.servers.iter().any(refuses));
    let server = group.servers.iter_mut().find(|it| refuses(it)).unwrap();
    assert_eq!(server.wait_exit().code(), Some(1));
    let line = server.output().lines().last().unwrap().to_owned();
    assert!(names.iter().all(|name| line.contains(name)), "{line}");
    assert!(group.seats[1].report().contains("group_role:waiting"));
}

#[test]
fn a_member_rejoins_from_an_empty_directory_and_from_an_old_copy() {
    let mut group = Group::start(QUICK);
    group.servers[0].kill();
    let old = contents(&group.servers[0].dir());
    group.servers[0].respawn();
    group.check(1, "SET first value", "+OK");
    group.wait_whole();

    group.wipe(0);
    old.iter()
        .for_each(|(name, bytes)| fs::write(group.servers[0].dir().join(name), bytes).unwrap());
    group.servers[0].respawn();
    group.wait_output(0, "old copy");
    group.wait_whole();

    for at in [1, 2] {
        group.check(0, "SAVE", "+OK");
        group.wipe(at);
        group.servers[at].respawn();
        group.wait_output(at, "fetching a checkpoint");
        group.wait_whole();
    }
    group.servers[0].kill();
    group.check(1, "GET first", "value");
}

#[test]
fn two_empty_members_do_not_outvote_the_one_with_the_data() {
    let mut group = Group::start(QUICK);
    group.check(0, "SET key value", "+OK");
    group.wait_whole();
    group.servers[2].kill();
    for at in [0, 1] {
        group.wipe(at);
    }
    group.servers.iter_mut().for_each(Server::respawn);
    crate::harness::wait_until("the empty ones say why they wait", || {
        group.seats[..2].iter().all(|seat| seat.report().contains("has no leader to take"))
    });
    assert!(group.connect(0).call("GET key").to_string().starts_with("-CLUSTERDOWN"));
}

#[test]
fn the_directory_of_another_member_or_group_is_refused() {
    let (mut ours, mut theirs) = (Group::start(QUICK), Group::start(QUICK));
    ours.servers.iter_mut().for_each(Server::kill);
    theirs.servers[0].kill();
    let before = contents(&ours.servers[0].dir());
    ours.servers[0].setup = theirs.servers[0].setup.clone();
    ours.servers[0].respawn();
    assert_eq!(ours.servers[0].wait_exit().code(), Some(1));
    ours.wait_output(0, &format!("the directory of the member {}", ours.seats[0].address()));
    assert!(contents(&ours.servers[0].dir()) == before);

    // A new group at the same addresses.
    let old = contents(&ours.servers[1].dir());
    ours.servers[0].setup = ours.seats[0].setup(&ours.seats, QUICK);
    (0..3).for_each(|at| ours.wipe(at));
    ours.servers.iter_mut().for_each(Server::respawn);
    ours.wait_whole();
    ours.wipe(1);
    old.iter()
        .for_each(|(name, bytes)| fs::write(ours.servers[1].dir().join(name), bytes).unwrap());
    ours.servers[1].respawn();
    assert_eq!(ours.servers[1].wait_exit().code(), Some(1));
    ours.wait_output(1, "has the data of another group than");
}

#[test]
fn an_operator_grows_the_group_to_five_and_shrinks_it() {
    let mut group = Group::steady();
    let follower = group.others(group.leader())[0];
    let (leader, old) = (group.seats[group.leader()].address(), group.seats[follower].address());
    group.check(0, "SET key value", "+OK");
    group.check(0, &format!("GROUP ADD {old}"), "-ERR it is a member already");
    group.check(0, &format!("GROUP REMOVE {leader}"), "-ERR it leads; run GROUP HANDOVER first");
    group.check(
        0,
        &format!("GROUP REMOVE {old}"),
        "-ERR three voters must stay; add its replacement first",
    );
    group.check(
        0,
        "GROUP ADD nowhere",
        "-ERR an address is HOST:PORT, with an IPv6 host in brackets",
    );

    group.seats.extend([Seat::reserve(), Seat::reserve()]);
    for at in [3, 4] {
        let setup = group.seats[at].setup(&group.seats, &["--failover-timeout", "4000"]);
        group.servers.push(setup.spawn());
        group.check(0, &format!("GROUP ADD {}", group.seats[at].address()), "+OK");
    }
    group.wait_whole();
    group.check(4, "WAIT 0 0", ":2");

    for at in group.others(group.leader()).into_iter().take(2).rev() {
        group.check(
            4.min(group.seats.len() - 1),
            &format!("GROUP REMOVE {}", group.seats[at].address()),
            "+OK",
        );
        group.servers.remove(at);
        group.seats.remove(at);
    }
    group.wait_whole();
    group.check(2, "WAIT 0 0", ":1");
    group.check(2, "GET key", "value");
}
