//! Runs commands for the dashboard as one more client of the server. They are therefore logged,
//! replicated, forwarded to a group's leader and subject to rights, like any others.

use std::io::{self, BufRead, BufReader, ErrorKind, Read, Write};
use std::os::unix::net::UnixStream;
use std::sync::Arc;
use std::time::Duration;

use serde_json::Value;
use socket2::Socket;

use super::text;
use crate::resp::number::parse_int;
use crate::resp::{Args, encode_command};
use crate::tls::Stream;

const PATIENCE: Duration = Duration::from_secs(60);

/// The rest of a longer job is not shown.
const MAX_TEXT_BYTES: u64 = 4096;

/// Hands the server a new client.
pub type Admit = Arc<dyn Fn(Stream) + Send + Sync>;

pub enum Failure {
    /// The server's error reply.
    Refused(String),
    /// The command may have run or not.
    Lost(io::Error),
}

impl From<io::Error> for Failure {
    fn from(error: io::Error) -> Self {
        Self::Lost(error)
    }
}

pub struct Console(BufReader<UnixStream>);

impl Console {
    pub fn open(admit: &Admit) -> io::Result<Self> {
        let (ours, theirs) = UnixStream::pair()?;
        ours.set_read_timeout(Some(PATIENCE))?;
        ours.set_write_timeout(Some(PATIENCE))?;
        theirs.set_nonblocking(true)?;
        admit(Socket::from(theirs).into());
        Ok(Self(BufReader::new(ours)))
    }

    pub fn call(&mut self, args: Args) -> Result<Value, Failure> {
        let mut request = Vec::new();
        encode_command(args, &mut request);
        // A server that turns the client away may close first, and still says why.
        self.0.get_ref().write_all(&request).ok();
        self.reply()
    }

    fn reply(&mut self) -> Result<Value, Failure> {
        let mut line = Vec::new();
        self.0.read_until(b'\n', &mut line)?;
        let [marker, rest @ .., b'\r', b'\n'] = &line[..] else {
            return Err(io::Error::from(ErrorKind::UnexpectedEof).into());
        };
        Ok(match (marker, parse_int(rest)) {
            (b'-', _) => return Err(Failure::Refused(text::job(rest))),
            (b':', number) => number.into(),
            (b'$', Some(len @ 0..)) => self.string(len.unsigned_abs())?.into(),
            (b'*', Some(len @ 0..)) => (0..len).map(|_| self.reply()).collect::<Result<_, _>>()?,
            (b'$' | b'*', _) => Value::Null,
            _ => text::job(rest).into(),
        })
    }

    fn string(&mut self, len: u64) -> io::Result<String> {
        let mut start = vec![0; len.min(MAX_TEXT_BYTES) as usize];
        self.0.read_exact(&mut start)?;
        let cut = len - start.len() as u64;
        io::copy(&mut (&mut self.0).take(cut + 2), &mut io::sink())?;
        let rest = if cut > 0 { format!("… and {cut} more bytes") } else { String::new() };
        Ok(text::job(&start) + &rest)
    }
}
