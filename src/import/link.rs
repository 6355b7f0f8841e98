//! A blocking, pipelining RESP2 connection to another server.

use std::io::{self, BufRead, BufReader, ErrorKind, Read, Write};
use std::net::TcpStream;
use std::os::unix::net::UnixStream;
use std::time::Duration;

use socket2::Socket;

use super::address::{Address, Endpoint};
use crate::resp::number::parse_int;
use crate::resp::{Args, encode_command};
use crate::tls::Stream;

const PATIENCE: Duration = Duration::from_secs(120);
const FLUSH_BYTES: usize = 64 << 10;
const MAX_LINE_BYTES: u64 = 64 << 10;
const MAX_DEPTH: usize = 8;

/// An error is text for the user.
pub type Fallible<T = ()> = Result<T, String>;

/// Takes a command.
pub type Out<'a> = &'a mut dyn FnMut(Args) -> Fallible;

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Answer {
    Nil,
    Int(i64),
    Text(Vec<u8>),
    List(Vec<Answer>),
    Error(String),
}

impl Answer {
    /// Every string and number inside, in order.
    pub fn into_words(self) -> Vec<Vec<u8>> {
        match self {
            Self::Text(text) => vec![text],
            Self::List(items) => items.into_iter().flat_map(Self::into_words).collect(),
            other => Vec::from_iter(other.to_word()),
        }
    }

    /// A string, or a number's digits.
    pub fn to_word(&self) -> Option<Vec<u8>> {
        match self {
            Self::Text(text) => Some(text.clone()),
            Self::Int(number) => Some(number.to_string().into()),
            Self::Nil | Self::List(_) | Self::Error(_) => None,
        }
    }

    pub fn to_text(&self) -> String {
        String::from_utf8_lossy(&self.to_word().unwrap_or_default()).into_owned()
    }

    pub fn items(&self) -> &[Self] {
        if let Self::List(items) = self { items } else { &[] }
    }

    /// The value after `name` in a list of names and values, or nil.
    pub fn field(&self, name: &str) -> &Self {
        let is_named =
            |[key, _]: &&[Self; 2]| matches!(key, Self::Text(it) if it == name.as_bytes());
        self.items().as_chunks().0.iter().find(is_named).map_or(&Self::Nil, |[_, value]| value)
    }
}

pub struct Link {
    pub endpoint: Endpoint,
    reader: BufReader<Stream>,
    unsent: Vec<u8>,
    unanswered: usize,
    /// Once the connection has failed, no answer can be matched to its command.
    failure: Option<String>,
}

impl Link {
    pub fn open(address: &Address) -> Fallible<Self> {
        let endpoint = address.endpoint.clone();
        let stream = connect(address).map_err(|error| explain(&endpoint, &error))?;
        let mut link = Self::over(endpoint, stream);
        if !address.credentials.is_empty() {
            let credentials = address.credentials.iter().map(Vec::as_slice);
            link.call(&[&b"AUTH"[..]].into_iter().chain(credentials).collect::<Vec<_>>())?;
        }
        link.call(&[b"PING"])?;
        Ok(link)
    }

    fn over(endpoint: Endpoint, stream: Stream) -> Self {
        let reader = BufReader::new(stream);
        Self { endpoint, reader, unsent: Vec::new(), unanswered: 0, failure: None }
    }

    /// Queues a command, whose answer must be received later.
    pub fn send(&mut self, args: Args) -> Fallible {
        encode_command(args, &mut self.unsent);
        self.unanswered += 1;
        if self.unsent.len() >= FLUSH_BYTES { self.flush() } else { Ok(()) }
    }

    pub fn receive(&mut self) -> Fallible<Answer> {
        self.flush()?;
        self.unanswered -= 1;
        read_answer(&mut self.reader, 0).map_err(|error| self.fail(&error))
    }

    /// Receives all the answers that are due, and fails if one is an error.
    pub fn settle(&mut self) -> Fallible {
        let mut refusal = None;
        while self.unanswered > 0 {
            if let Answer::Error(text) = self.receive()? {
                refusal.get_or_insert(text);
            }
        }
        refusal.map_or(Ok(()), Err)
    }

    /// Runs a command that has to succeed.
    pub fn call(&mut self, args: Args) -> Fallible<Answer> {
        self.send(args)?;
        match self.receive()? {
            Answer::Error(text) => {
                Err(format!("{} refused {}: {text}", self.endpoint, args[0].escape_ascii()))
            }
            answer => Ok(answer),
        }
    }

    pub fn select(&mut self, db: u32) -> Fallible {
        self.call(&[b"SELECT", db.to_string().as_bytes()]).map(drop)
    }

    pub fn has_failed(&self) -> bool {
        self.failure.is_some()
    }

    /// The next line that is not empty, as it is. A source sends empty ones while it makes a dump.
    pub fn line(&mut self) -> Fallible<String> {
        self.flush()?;
        let mut line = Vec::new();
        while line.trim_ascii().is_empty() {
            line = read_line(&mut self.reader).map_err(|error| self.fail(&error))?;
        }
        Ok(String::from_utf8_lossy(line.trim_ascii()).into_owned())
    }

    /// Reads what has arrived, and gives 0 if nothing does within `limit`.
    pub fn read_within(&mut self, bytes: &mut [u8], limit: Duration) -> Fallible<usize> {
        self.flush()?;
        let mut read = || {
            self.reader.get_ref().socket.set_read_timeout(Some(limit))?;
            let outcome = self.reader.read(bytes);
            self.reader.get_ref().socket.set_read_timeout(Some(PATIENCE))?;
            match outcome {
                Ok(0) => Err(closed()),
                Err(it) if matches!(it.kind(), ErrorKind::WouldBlock | ErrorKind::Interrupted) => {
                    Ok(0)
                }
                other => other,
            }
        };
        read().map_err(|error| self.fail(&error))
    }

    pub fn flush(&mut self) -> Fallible {
        self.failure.clone().map_or(Ok(()), Err)?;
        let stream = self.reader.get_mut();
        let sent = stream.write_all(&self.unsent).and_then(|()| stream.flush());
        self.unsent.clear();
        sent.map_err(|error| self.fail(&error))
    }

    fn fail(&mut self, error: &io::Error) -> String {
        self.failure.insert(explain(&self.endpoint, error)).clone()
    }
}

/// For what is not an answer. The end of the connection is a failure.
impl Read for Link {
    fn read(&mut self, bytes: &mut [u8]) -> io::Result<usize> {
        let error = match self.reader.read(bytes) {
            Ok(0) if !bytes.is_empty() => closed(),
            Err(error) if error.kind() != ErrorKind::Interrupted => error,
            other => return other,
        };
        Err(io::Error::other(self.fail(&error)))
    }
}

fn explain(endpoint: &Endpoint, error: &io::Error) -> String {
    match error.kind() {
        // That is how a blocking socket reports its timeout.
        ErrorKind::WouldBlock => format!("{endpoint}: no answer for {} s", PATIENCE.as_secs()),
        _ => format!("{endpoint}: {error}"),
    }
}

fn closed() -> io::Error {
    io::Error::new(ErrorKind::UnexpectedEof, "the connection was closed")
}

fn read_line(reader: &mut impl BufRead) -> io::Result<Vec<u8>> {
    let mut line = Vec::new();
    let len = reader.take(MAX_LINE_BYTES).read_until(b'\n', &mut line)?;
    if line.ends_with(b"\n") || len as u64 == MAX_LINE_BYTES { Ok(line) } else { Err(closed()) }
}

fn connect(address: &Address) -> io::Result<Stream> {
    let mut session = None;
    let socket = match &address.endpoint {
        Endpoint::Tcp(place) => {
            session = address.tls.as_ref().map(|tls| tls.session(&place.host)).transpose()?;
            let stream = TcpStream::connect((&*place.host, place.port))?;
            stream.set_nodelay(true)?;
            Socket::from(stream)
        }
        Endpoint::Unix(path) => Socket::from(UnixStream::connect(path)?),
    };
    socket.set_read_timeout(Some(PATIENCE))?;
    socket.set_write_timeout(Some(PATIENCE))?;
    let mut stream = Stream::new(socket, session);
    stream.shake_hands().map(|()| stream)
}

fn read_answer(reader: &mut BufReader<Stream>, depth: usize) -> io::Result<Answer> {
    let malformed = || io::Error::other("the answer is not in Redis's protocol");
    let line = read_line(reader)?;
    let [marker, rest @ .., b'\r', b'\n'] = &line[..] else {
        return Err(malformed());
    };
    match (marker, parse_int(rest)) {
        (b'+', _) => Ok(Answer::Text(rest.to_vec())),
        (b'-', _) => Ok(Answer::Error(String::from_utf8_lossy(rest).into_owned())),
        (b':', Some(value)) => Ok(Answer::Int(value)),
        (b'$' | b'*', Some(-1)) => Ok(Answer::Nil),
        (b'$', Some(len @ 0..)) => {
            let mut text = Vec::new();
            if reader.take(len as u64 + 2).read_to_end(&mut text)? != len as usize + 2 {
                return Err(closed());
            }
            text.truncate(len as usize);
            Ok(Answer::Text(text))
        }
        (b'*', Some(len @ 0..)) if depth < MAX_DEPTH => {
            let items = (0..len).map(|_| read_answer(reader, depth + 1));
            items.collect::<io::Result<_>>().map(Answer::List)
        }
        _ => Err(malformed()),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_server_that_is_silent_is_said_to_be() {
        let (ours, _theirs) = UnixStream::pair().unwrap();
        ours.set_read_timeout(Some(Duration::from_millis(1))).unwrap();
        let mut link = Link::over(Endpoint::Unix("old".into()), Socket::from(ours).into());
        assert_eq!(link.call(&[b"PING"]), Err("old: no answer for 120 s".into()));
        assert!(link.has_failed());
    }
}
