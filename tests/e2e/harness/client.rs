//! A small blocking client that hides nothing of the protocol.

use std::io::{self, BufReader, ErrorKind, Read, Write};
use std::net::{SocketAddr, TcpStream};

use super::tls::{Credentials, Wire};
use super::{PATIENCE, Reply, wait_until};

/// One connection. Reads and writes fail the test after [`PATIENCE`].
///
/// A `command` is split at whitespace; [`Client::call_args`] takes any bytes.
pub struct Client(BufReader<Wire>);

/// The RESP frame of one command.
pub fn encode(args: &[impl AsRef<[u8]>]) -> Vec<u8> {
    let mut frame = format!("*{}\r\n", args.len()).into_bytes();
    for arg in args {
        write!(frame, "${}\r\n", arg.as_ref().len()).unwrap();
        frame.extend_from_slice(arg.as_ref());
        frame.extend_from_slice(b"\r\n");
    }
    frame
}

fn encode_words(command: impl AsRef<str>) -> Vec<u8> {
    encode(&command.as_ref().split_whitespace().collect::<Vec<_>>())
}

impl Client {
    pub fn connect(address: SocketAddr) -> io::Result<Self> {
        Self::connect_with(address, None)
    }

    /// With TLS, if there are `credentials`. The handshake comes with the first command.
    pub fn connect_with(
        address: SocketAddr,
        credentials: Option<&Credentials>,
    ) -> io::Result<Self> {
        let stream = TcpStream::connect(address)?;
        stream.set_nodelay(true)?;
        stream.set_read_timeout(Some(PATIENCE))?;
        stream.set_write_timeout(Some(PATIENCE))?;
        Ok(Self(BufReader::new(Wire::new(stream, credentials))))
    }

    pub fn socket(&self) -> &TcpStream {
        self.0.get_ref().socket()
    }

    pub fn wire(&mut self) -> &mut Wire {
        self.0.get_mut()
    }

    #[track_caller]
    pub fn send_raw(&mut self, bytes: impl AsRef<[u8]>) {
        self.wire().write_all(bytes.as_ref()).unwrap();
    }

    #[track_caller]
    pub fn send(&mut self, command: impl AsRef<str>) {
        self.send_raw(encode_words(command));
    }

    /// Sends `commands` as one pipeline, in one write.
    #[track_caller]
    pub fn send_all(&mut self, commands: impl IntoIterator<Item = impl AsRef<str>>) {
        let frames: Vec<u8> = commands.into_iter().flat_map(encode_words).collect();
        self.send_raw(frames);
    }

    #[track_caller]
    pub fn read(&mut self) -> Reply {
        Reply::read(&mut self.0).expect("no reply")
    }

    /// Like [`Client::call`], for a server that may be gone.
    pub fn try_call(&mut self, command: impl AsRef<str>) -> io::Result<Reply> {
        self.wire().write_all(&encode_words(command))?;
        Reply::read(&mut self.0)
    }

    #[track_caller]
    pub fn call(&mut self, command: impl AsRef<str>) -> Reply {
        let command = command.as_ref();
        match self.try_call(command) {
            Ok(reply) => reply,
            Err(error) => panic!("no reply to {command}: {error}"),
        }
    }

    #[track_caller]
    pub fn call_args(&mut self, args: &[impl AsRef<[u8]>]) -> Reply {
        self.send_raw(encode(args));
        self.read()
    }

    /// Asserts the reply to `command`, in the notation of [`Reply`].
    #[track_caller]
    pub fn check(&mut self, command: impl AsRef<str>, expected: impl AsRef<str>) {
        let command = command.as_ref();
        let reply = self.call(command).to_string();
        assert_eq!(reply, expected.as_ref(), "reply to {command}");
    }

    /// Asserts the next reply, in the notation of [`Reply`].
    #[track_caller]
    pub fn expect(&mut self, expected: impl AsRef<str>) {
        assert_eq!(self.read().to_string(), expected.as_ref());
    }

    #[track_caller]
    pub fn expect_all(&mut self, expected: impl IntoIterator<Item = impl AsRef<str>>) {
        for reply in expected {
            self.expect(reply);
        }
    }

    /// Asserts the whole content of a list.
    #[track_caller]
    pub fn check_list(&mut self, key: &str, expected: &str) {
        self.check(format!("LRANGE {key} 0 -1"), expected);
    }

    /// Repeats `command` until it gives `expected`.
    #[track_caller]
    pub fn wait_for(&mut self, command: impl AsRef<str>, expected: &str) {
        let command = command.as_ref();
        wait_until(&format!("{command} gives {expected}"), || {
            self.call(command).to_string() == expected
        });
    }

    /// Runs `commands` as one pipelined transaction and gives the reply to EXEC.
    #[track_caller]
    pub fn exec(&mut self, commands: impl IntoIterator<Item = impl AsRef<str>>) -> Reply {
        let queued: Vec<_> = commands.into_iter().map(encode_words).collect();
        self.send_raw([encode(&["MULTI"]), queued.concat(), encode(&["EXEC"])].concat());
        self.expect("+OK");
        self.expect_all(vec!["+QUEUED"; queued.len()]);
        self.read()
    }

    #[track_caller]
    pub fn check_exec(
        &mut self,
        commands: impl IntoIterator<Item = impl AsRef<str>>,
        expected: impl AsRef<str>,
    ) {
        assert_eq!(self.exec(commands).to_string(), expected.as_ref());
    }

    /// Asserts the next bytes from the server.
    #[track_caller]
    pub fn expect_raw(&mut self, expected: impl AsRef<[u8]>) {
        let expected = expected.as_ref();
        let mut bytes = vec![0; expected.len()];
        let outcome = self.0.read_exact(&mut bytes);
        let printable = |bytes: &[u8]| bytes.escape_ascii().to_string();
        assert_eq!(printable(&bytes), printable(expected), "{outcome:?}");
    }

    /// Asserts that the server closes the connection and sends nothing more.
    #[track_caller]
    pub fn expect_closed(&mut self) {
        let mut rest = Vec::new();
        if let Err(error) = self.0.read_to_end(&mut rest) {
            assert_eq!(error.kind(), ErrorKind::ConnectionReset, "still open");
        }
        assert_eq!(rest.escape_ascii().to_string(), "", "bytes before the close");
    }

    /// One field of INFO, from any section.
    #[track_caller]
    pub fn info(&mut self, field: &str) -> String {
        let info = self.call("INFO everything").text();
        let mut values =
            info.lines().filter_map(|line| line.strip_prefix(field)?.strip_prefix(':'));
        match values.next() {
            Some(value) => value.to_owned(),
            None => panic!("INFO has no {field}:\n{info}"),
        }
    }
}
