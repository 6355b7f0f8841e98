//! Starting as Redis is started, and what the process tells its supervisor.

use std::fs::{self, File};
use std::os::unix::fs::MetadataExt;
use std::os::unix::net::UnixDatagram;
use std::path::Path;
use std::process::{Child, Command, Stdio};

use nix::sys::signal::{Signal, kill};
use nix::unistd::Pid;
use tempfile::TempDir;

use crate::harness::{Client, PATIENCE, Port, Setup, wait_until};

const SHUNTD: &str = env!("CARGO_BIN_EXE_shuntd");
const NO_AUTH: &str = "-NOAUTH Authentication required.";

/// A server with its own arguments, environment and input, in a directory that has some files.
struct Launch {
    command: Command,
    process: Option<Child>,
    home: TempDir,
    port: Port,
}

impl Launch {
    fn new(program: &str, files: &[(&str, &str)]) -> Self {
        let (mut command, home) = (Command::new(program), TempDir::new().unwrap());
        for (name, text) in files {
            let path = home.path().join(name);
            fs::create_dir_all(path.parent().unwrap()).unwrap();
            fs::write(path, text).unwrap();
        }
        let output = File::create(home.path().join("output")).unwrap();
        command.current_dir(home.path()).stdin(Stdio::null());
        command.stdout(output.try_clone().unwrap()).stderr(output);
        Self { command, process: None, home, port: Port::reserve() }
    }

    fn spawn(&mut self, args: &[&str]) -> &mut Child {
        let port = format!("--port={}", self.port.number());
        self.process.insert(self.command.args(args).args([&port, "--shards=2"]).spawn().unwrap())
    }

    fn serve(&mut self, args: &[&str]) -> Client {
        self.spawn(args);
        wait_until("the server is ready", || {
            assert_eq!(
                self.process.as_mut().unwrap().try_wait().unwrap(),
                None,
                "{}",
                self.output()
            );
            self.output().contains("ready to accept connections")
        });
        Client::connect(self.port.address()).unwrap()
    }

    fn output(&self) -> String {
        fs::read_to_string(self.home.path().join("output")).unwrap()
    }
}

impl Drop for Launch {
    fn drop(&mut self) {
        if let Some(process) = &mut self.process {
            process.kill().unwrap();
            process.wait().unwrap();
        }
    }
}

fn signal(pid: u32, signal: Signal) {
    kill(Pid::from_raw(pid.try_into().unwrap()), signal).unwrap();
}

#[test]
fn a_file_among_the_flags_is_read_or_refused() {
    let files = [("locked", "requirepass secret")];
    for args in
        [&["--hz", "10", "locked"][..], &["--include", "locked"], &["--bind=127.0.0.1", "locked"]]
    {
        Launch::new(SHUNTD, &files).serve(args).check("PING", NO_AUTH);
    }
    for args in
        [&["--save", "60", "1", "locked"][..], &["--hz", "locked"], &["--bind", "::1", "locked"]]
    {
        let mut launch = Launch::new(SHUNTD, &files);
        let process = launch.spawn(args);
        wait_until("the server exits", || process.try_wait().unwrap().is_some());
        assert!(launch.output().contains("file before the flags"), "{}", launch.output());
    }
}

#[test]
fn what_charts_and_compose_files_pass_starts_the_server() {
    let main = "dir data\ninclude conf.d/*.conf\ninclude none/*.conf\ninclude in-dir.conf\n\
                maxmemory-policy allkeys-lru\nuser default on nopass ~* &* +@all\n\
                prefetch-batch-max-size 16\nlog-format logfmt\noom-score-adj-values 0 200 800";
    let files = [
        ("main.conf", main),
        ("conf.d/1.conf", "timeout 1000\nmaxclients 1"),
        ("conf.d/2.conf", "maxclients 20"),
        ("conf.d/.hidden.conf", "nonsense"),
        ("data/in-dir.conf", "tcp-keepalive 30"),
        ("input", "slowlog-max-len 4\nhttp-timeout 1"),
    ];
    let mut launch = Launch::new(SHUNTD, &files);
    launch.command.stdin(File::open(launch.home.path().join("input")).unwrap());
    launch.serve(&["main.conf", "--HTTP-timeout 50", "--save", "--appendonly no", "-"]).check(
        "CONFIG GET timeout maxclients tcp-keepalive slowlog-max-len http-timeout maxmemory-policy",
        "[timeout 1000 maxclients 20 tcp-keepalive 30 slowlog-max-len 4 http-timeout 50 \
         maxmemory-policy noeviction]",
    );
    for said in ["no file matches none/*.conf", "nothing is kept", env!("CARGO_PKG_VERSION")] {
        assert!(launch.output().contains(said), "{}", launch.output());
    }
}

#[test]
fn the_images_entry_point_lets_a_file_override_its_defaults() {
    let files = [("my.conf", "dir mine\nbind 127.0.0.1\nrequirepass secret")];
    let mut launch = Launch::new(concat!(env!("CARGO_MANIFEST_DIR"), "/deploy/entrypoint"), &files);
    let programs = Path::new(SHUNTD).parent().unwrap().display();
    launch.command.env("PATH", format!("{programs}:/usr/bin:/bin"));
    let mut client = launch.serve(&["redis-server", "my.conf", "--timeout", "900"]);
    client.check("PING", NO_AUTH);
    client.check("AUTH secret", "+OK");
    client.check("CONFIG GET dir bind timeout", "[dir mine bind 127.0.0.1 timeout 900]");
}

#[test]
fn the_version_the_help_and_a_tools_stray_argument() {
    let run = |args: &[&str]| {
        let output = Command::new(SHUNTD).args(args).output().unwrap();
        (
            output.status.success(),
            String::from_utf8([output.stdout, output.stderr].concat()).unwrap(),
        )
    };
    assert_eq!(run(&["-v"]), (true, format!("shuntd {}\n", env!("CARGO_PKG_VERSION"))));
    let (_, help) = run(&["--help"]);
    assert!(help.split("\n\n").any(|it| it.starts_with("Access:") && it.contains("--requirepass")));
    let (is_ok, error) = run(&["import", "redis://:secret@127.0.0.1"]);
    assert!(
        !is_ok && error.contains("unexpected argument") && !error.contains("secret"),
        "{error}"
    );
}

#[test]
fn systemd_hears_of_readiness_only_after_a_recovery_that_succeeds() {
    let home = TempDir::new().unwrap();
    let (path, data) = (home.path().join("notify"), home.path().join("data"));
    let systemd = UnixDatagram::bind(&path).unwrap();
    systemd.set_read_timeout(Some(PATIENCE)).unwrap();
    let hear = || {
        let mut message = [0; 64];
        let len = systemd.recv(&mut message).unwrap();
        String::from_utf8_lossy(&message[..len]).into_owned()
    };
    let start = |databases| {
        let mut launch = Launch::new(SHUNTD, &[]);
        launch.command.env("NOTIFY_SOCKET", &path);
        launch.spawn(&["--dir", data.to_str().unwrap(), "--databases", databases]);
        launch
    };
    let mut launch = start("2");
    assert_eq!(hear(), "READY=1");
    let mut client = Client::connect(launch.port.address()).unwrap();
    client.check("SELECT 1", "+OK");
    client.check("SET k v", "+OK");
    client.send("SHUTDOWN");
    assert_eq!(hear(), "STOPPING=1");
    launch.process.as_mut().unwrap().wait().unwrap();

    let mut launch = start("1");
    assert_eq!(hear(), "STOPPING=1");
    assert_eq!(launch.process.as_mut().unwrap().wait().unwrap().code(), Some(1));
    assert!(!launch.output().contains("ready to accept"), "{}", launch.output());
}

#[test]
fn a_rotated_logfile_is_reopened_with_or_without_sighup() {
    let home = TempDir::new().unwrap();
    let (log, old) = (home.path().join("log"), home.path().join("log.1"));
    let mut server = Setup::new().args(["--logfile", log.to_str().unwrap()]).start();
    fs::rename(&log, &old).unwrap();
    signal(server.pid(), Signal::SIGHUP);
    wait_until("the file is there again", || log.exists());
    server.connect().check("PING", "+PONG");
    fs::rename(&log, &old).unwrap();
    assert!(server.terminate().success());
    assert!(fs::read_to_string(&log).unwrap().contains("stopped"));
    assert_eq!(fs::read_to_string(&old).unwrap(), "");
}

#[test]
fn the_unix_socket_gets_its_group() {
    let (own, all) = (nix::unistd::getegid(), nix::unistd::getgroups().unwrap());
    let other = all.into_iter().find(|group| *group != own).unwrap_or(own).as_raw();
    let group = if nix::unistd::geteuid().is_root() { 4242 } else { other };
    let mut launch = Launch::new(SHUNTD, &[]);
    launch.serve(&["--unixsocket", "socket", "--unixsocketgroup", &group.to_string()]);
    assert_eq!(launch.home.path().join("socket").metadata().unwrap().gid(), group);
}
