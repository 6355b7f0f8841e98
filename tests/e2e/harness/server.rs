//! Starts, watches and stops server processes.

use std::env;
use std::ffi::{OsStr, OsString};
use std::fs::{self, File};
use std::path::{Path, PathBuf};
use std::process::{Child, Command, ExitStatus, Stdio};
use std::{io, thread};

use nix::sys::signal::{Signal, kill};
use nix::unistd::Pid;
use tempfile::TempDir;

use super::tls::{self, Credentials};
use super::{Client, Port, wait_until};

/// The `redis-server` to run in place of shuntd, if one is asked for.
fn reference_redis() -> Option<OsString> {
    env::var_os("E2E_REDIS")
}

/// How to start a server. By default: four shards that are all in use, `--io auto`, no log.
#[derive(Clone, Debug)]
pub struct Setup {
    shards: usize,
    io: &'static str,
    packs: bool,
    tls: bool,
    args: Vec<OsString>,
}

impl Setup {
    pub fn new() -> Self {
        Self { shards: 4, io: "auto", packs: false, tls: false, args: Vec::new() }
    }

    pub fn shards(self, shards: usize) -> Self {
        Self { shards, ..self }
    }

    pub fn io(self, io: &'static str) -> Self {
        Self { io, ..self }
    }

    /// Leaves `shard-packing` on, so that a light load stays on one shard.
    pub fn packed(self) -> Self {
        Self { packs: true, ..self }
    }

    /// Gives the server a TLS port in place of the plain one, and its clients certificates.
    pub fn tls(self) -> Self {
        Self { tls: true, ..self }
    }

    pub fn crosses_shards(&self) -> bool {
        self.shards > 1 && !self.packs
    }

    /// Adds arguments. A flag given here replaces the harness's own, so
    /// `["--appendonly", "yes"]` turns the log on.
    pub fn args(mut self, args: impl IntoIterator<Item = impl AsRef<OsStr>>) -> Self {
        let args = args.into_iter().map(|arg| arg.as_ref().to_owned());
        self.args.extend(args);
        self
    }

    /// Starts the server and waits until it serves commands.
    pub fn start(self) -> Server {
        let mut server = self.spawn();
        server.wait_ready();
        server
    }

    /// Starts the server without waiting, for one that should refuse to run.
    pub fn spawn(self) -> Server {
        let (port, home) = (Port::reserve(), TempDir::new().unwrap());
        fs::create_dir(home.path().join("data")).unwrap();
        if self.tls {
            tls::CA.write_files(home.path());
        }
        Server { process: self.launch(&port, &home), setup: self, port, home }
    }

    fn launch(&self, port: &Port, home: &TempDir) -> Child {
        let mut flags = vec![
            ("--port", if self.tls { 0 } else { port.number() }.to_string()),
            ("--dir", home.path().join("data").display().to_string()),
            ("--appendonly", "no".to_owned()),
        ];
        if self.tls {
            flags.push(("--tls-port", port.number().to_string()));
            let path = |name| home.path().join(name).display().to_string();
            flags.extend(tls::FILES.map(|(flag, name)| (flag, path(name))));
        }
        let program = reference_redis().unwrap_or_else(|| {
            flags.push(("--shards", self.shards.to_string()));
            flags.push(("--io", self.io.to_owned()));
            flags.extend((!self.packs).then(|| ("--shard-packing", "no".to_owned())));
            env!("CARGO_BIN_EXE_shuntd").into()
        });
        let mut command = Command::new(program);
        command.args(&self.args);
        for (flag, value) in flags {
            if !self.args.iter().any(|arg| arg == flag) {
                command.arg(flag).arg(value);
            }
        }
        let log = File::create(home.path().join("output")).unwrap();
        command.stdin(Stdio::null());
        command.stdout(log.try_clone().unwrap()).stderr(log);
        command.spawn().unwrap()
    }
}

/// A server process with its own port and directory. Dropping it kills the
/// process and, in a failing test, prints what the process wrote.
pub struct Server {
    /// Read again by each restart, so a test may change it in between.
    pub setup: Setup,
    process: Child,
    port: Port,
    home: TempDir,
}

impl Server {
    pub fn port(&self) -> u16 {
        self.port.number()
    }

    pub fn pid(&self) -> u32 {
        self.process.id()
    }

    pub fn shards(&self) -> usize {
        reference_redis().map_or(self.setup.shards, |_| 1)
    }

    /// The server's `--dir`.
    pub fn dir(&self) -> PathBuf {
        self.home.path().join("data")
    }

    /// Where the files of [`tls::FILES`] are.
    pub fn home(&self) -> &Path {
        self.home.path()
    }

    /// Standard output and standard error since the latest start.
    pub fn output(&self) -> String {
        let bytes = fs::read(self.home.path().join("output")).unwrap();
        String::from_utf8_lossy(&bytes).into_owned()
    }

    #[track_caller]
    pub fn connect(&self) -> Client {
        self.try_connect().unwrap()
    }

    fn try_connect(&self) -> io::Result<Client> {
        Client::connect_with(self.port.address(), self.setup.tls.then(|| &*tls::CLIENT))
    }

    #[track_caller]
    pub fn connect_with(&self, credentials: Option<&Credentials>) -> Client {
        Client::connect_with(self.port.address(), credentials).unwrap()
    }

    #[track_caller]
    pub fn wait_ready(&mut self) {
        wait_until("the server is ready", || {
            let exit = self.process.try_wait().unwrap();
            assert_eq!(exit, None, "the server stopped during start-up");
            self.try_connect()
                .and_then(|mut client| client.try_call("INFO persistence"))
                .is_ok_and(|reply| !reply.to_string().contains("\nloading:1"))
        });
    }

    #[track_caller]
    pub fn wait_exit(&mut self) -> ExitStatus {
        wait_until("the server exits", || self.process.try_wait().unwrap().is_some());
        self.process.wait().unwrap()
    }

    /// `kill -9`.
    pub fn kill(&mut self) {
        self.process.kill().unwrap();
        self.process.wait().unwrap();
    }

    /// Kills the server, and gives it a directory of `tests/fixtures` for its next start.
    pub fn replace_data(&mut self, fixture: &str) {
        self.kill();
        fs::remove_dir_all(self.dir()).unwrap();
        fs::create_dir(self.dir()).unwrap();
        let fixture =
            PathBuf::from(env!("CARGO_MANIFEST_DIR")).join("tests/fixtures").join(fixture);
        for entry in fs::read_dir(fixture).unwrap().map(Result::unwrap) {
            fs::copy(entry.path(), self.dir().join(entry.file_name())).unwrap();
        }
    }

    /// Sends SIGTERM and waits for the exit.
    #[track_caller]
    pub fn terminate(&mut self) -> ExitStatus {
        self.signal(Signal::SIGTERM);
        self.wait_exit()
    }

    pub fn signal(&self, signal: Signal) {
        kill(Pid::from_raw(self.pid().try_into().unwrap()), signal).unwrap();
    }

    /// Kills the server if it runs, and starts it again on the same port and
    /// directory without waiting for it.
    pub fn respawn(&mut self) {
        self.kill();
        self.process = self.setup.launch(&self.port, &self.home);
    }

    /// [`Server::respawn`], then waits until the server is ready.
    #[track_caller]
    pub fn restart(&mut self) {
        self.respawn();
        self.wait_ready();
    }

    /// Waits until exactly `count` clients are parked.
    #[track_caller]
    pub fn wait_blocked(&self, count: usize) {
        let mut client = self.connect();
        wait_until(&format!("blocked_clients is {count}"), || {
            client.info("blocked_clients") == count.to_string()
        });
    }

    /// A new client that has sent `command` and is parked on it.
    #[track_caller]
    pub fn park(&self, command: impl AsRef<str>) -> Client {
        let mut client = self.connect();
        let before: usize = client.info("blocked_clients").parse().unwrap();
        client.send(command);
        self.wait_blocked(before + 1);
        client
    }

    /// `N` keys that live on one shard, without hash tags.
    pub fn keys_together<const N: usize>(&self) -> [String; N] {
        self.keys_on([0; N])
    }

    /// `N` keys, each on another shard as far as the shards go round.
    pub fn keys_apart<const N: usize>(&self) -> [String; N] {
        self.keys_on(std::array::from_fn(|index| index % self.shards()))
    }

    fn keys_on<const N: usize>(&self, shards: [usize; N]) -> [String; N] {
        let mut client = self.connect();
        let mut candidates = (0..10_000).map(|n| format!("k{n}"));
        shards.map(|shard| {
            let lives_there = |key: &String| {
                self.shards() == 1
                    || client.call(format!("DEBUG KEYSHARD {key}")).int() == shard as i64
            };
            candidates.find(lives_there).expect("a shard owns no key")
        })
    }
}

impl Drop for Server {
    fn drop(&mut self) {
        let exit = self.process.try_wait();
        self.kill();
        if thread::panicking() {
            eprintln!("{:?}, exit {exit:?}, wrote:\n{}", self.setup, self.output());
        }
    }
}
