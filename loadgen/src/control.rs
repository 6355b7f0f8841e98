//! A plain blocking connection, for everything before and after the measured load.

use std::io::{self, Read, Write};
use std::net::TcpStream;
use std::time::Duration;

use crate::options::Common;
use crate::resp::{self, Reply};
use crate::skim::Skimmer;
use crate::tls::Session;

pub const REPLY_TIMEOUT: Duration = Duration::from_secs(30);
const COMMANDS_PER_WRITE: usize = 256;
const BYTES_PER_WRITE: usize = 1 << 20;

pub struct Control {
    stream: TcpStream,
    session: Option<Session>,
    input: Vec<u8>,
}

impl Control {
    /// Returns once the server has answered on the connection.
    pub fn connect(options: &Common) -> io::Result<Self> {
        let (host, port) = (options.host.as_str(), options.port);
        let mut stream = TcpStream::connect((host, port)).map_err(|error| {
            io::Error::new(error.kind(), format!("cannot connect to {host}:{port}: {error}"))
        })?;
        stream.set_nodelay(true)?;
        stream.set_read_timeout(Some(REPLY_TIMEOUT))?;
        stream.set_write_timeout(Some(REPLY_TIMEOUT))?;
        let session = options.tls.connect(host, &mut stream)?;
        let mut control = Self { stream, session, input: Vec::new() };
        match &options.password {
            Some(password) => control.call(&["AUTH", password])?,
            None => control.call(&["PING"])?,
        }
        Ok(control)
    }

    pub fn into_parts(self) -> (TcpStream, Option<Session>) {
        (self.stream, self.session)
    }

    pub fn call(&mut self, words: &[&str]) -> io::Result<()> {
        self.send_all([resp::command(words, 0)])
    }

    pub fn send_all(&mut self, commands: impl IntoIterator<Item = Vec<u8>>) -> io::Result<()> {
        self.pipeline(commands, |_| Ok(()))
    }

    /// Sends `name key` for each key, and adds up the integer replies.
    pub fn sum(&mut self, name: &str, keys: &[String]) -> io::Result<i64> {
        let mut sum = 0;
        let commands = keys.iter().map(|key| resp::command(&[name, key], 0));
        self.pipeline(commands, |reply| reply.integer().map(|value| sum += value))?;
        Ok(sum)
    }

    /// Sends the commands in bounded groups, and hands over each reply in order.
    pub fn pipeline(
        &mut self,
        commands: impl IntoIterator<Item = Vec<u8>>,
        mut on_reply: impl FnMut(Reply) -> io::Result<()>,
    ) -> io::Result<()> {
        let mut commands = commands.into_iter().peekable();
        let (mut output, mut awaited) = (Vec::new(), 0);
        while let Some(command) = commands.next() {
            output.extend_from_slice(&command);
            awaited += 1;
            let is_full = awaited == COMMANDS_PER_WRITE || output.len() >= BYTES_PER_WRITE;
            if is_full || commands.peek().is_none() {
                self.write(&output)?;
                self.receive(awaited, &mut on_reply)?;
                output.clear();
                awaited = 0;
            }
        }
        Ok(())
    }

    fn receive(
        &mut self,
        mut awaited: usize,
        on_reply: &mut impl FnMut(Reply) -> io::Result<()>,
    ) -> io::Result<()> {
        while awaited > 0 {
            self.read_more()?;
            let mut used = 0;
            while awaited > 0
                && let Some((reply, length)) = resp::parse(&self.input[used..])?
            {
                on_reply(reply)?;
                used += length;
                awaited -= 1;
            }
            self.input.drain(..used);
        }
        Ok(())
    }

    /// Sends requests whose replies `skim` takes later.
    pub fn write(&mut self, requests: &[u8]) -> io::Result<()> {
        let Some(session) = &mut self.session else {
            return self.stream.write_all(requests);
        };
        let mut records = Vec::new();
        session.encrypt(requests, &mut records)?;
        self.stream.write_all(&records)
    }

    /// Waits for the replies to all that `write` has sent, which may be anything but errors.
    pub fn skim(&mut self, replies: usize) -> io::Result<()> {
        let mut skimmer = Skimmer::default();
        skimmer.awaited = replies;
        while skimmer.awaited > 0 {
            self.read_more()?;
            let used = skimmer.skim(&self.input)?;
            self.input.drain(..used);
        }
        Ok(())
    }

    fn read_more(&mut self) -> io::Result<()> {
        let mut chunk = [0; 1 << 14];
        match self.stream.read(&mut chunk) {
            Ok(0) => return Err(closed()),
            Ok(length) => match &mut self.session {
                Some(session) => session.decrypt(&chunk[..length], &mut self.input)?,
                None => self.input.extend_from_slice(&chunk[..length]),
            },
            Err(error) if error.kind() == io::ErrorKind::Interrupted => {}
            Err(error) if error.kind() == io::ErrorKind::WouldBlock => return Err(silent()),
            Err(error) => return Err(error),
        }
        Ok(())
    }

    /// Fails if a key that the run would use, and later remove, is somebody else's.
    pub fn check_keys_are_free(&mut self, keys: &[String]) -> io::Result<()> {
        match self.sum("EXISTS", keys)? {
            0 => Ok(()),
            count => Err(io::Error::other(format!(
                "{count} keys of this run exist already; choose another --prefix"
            ))),
        }
    }
}

pub fn unasked() -> io::Error {
    io::Error::other("the server sent a reply without a request")
}

pub fn closed() -> io::Error {
    io::Error::new(io::ErrorKind::UnexpectedEof, "the server closed a connection")
}

pub fn silent() -> io::Error {
    io::Error::new(io::ErrorKind::TimedOut, "the server left a request unanswered")
}
