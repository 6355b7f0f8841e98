//! One connection's keys and half-read records. It has no socket, and can move between threads.

use std::io::{self, BufRead, ErrorKind, Read, Write};
use std::sync::Arc;

use rustls::pki_types::ServerName;
use rustls::{
    CertificateError, ClientConfig, ClientConnection, Connection, Error, InvalidMessage,
    ServerConfig, ServerConnection,
};

/// The most that the other side may send before the handshake is over.
const MAX_HANDSHAKE_BYTES: usize = 64 * 1024;

/// Its own errors have the kind `PermissionDenied`, and end the connection.
pub struct Session {
    connection: Box<Connection>,
    handshake_bytes: usize,
}

impl Session {
    pub fn server(config: &Arc<ServerConfig>) -> io::Result<Self> {
        ServerConnection::new(config.clone()).map(Self::new).map_err(explain)
    }

    /// For a server whose certificate has to be for `host`, which is a name or an IP address.
    pub fn client(config: &Arc<ClientConfig>, host: &str) -> io::Result<Self> {
        let name = ServerName::try_from(host.to_owned())
            .map_err(|_| refusal("no certificate can be for such a host name"))?;
        ClientConnection::new(config.clone(), name).map(Self::new).map_err(explain)
    }

    fn new(connection: impl Into<Connection>) -> Self {
        Self { connection: Box::new(connection.into()), handshake_bytes: 0 }
    }

    /// Appends what `records` complete to `plain`, and returns whether the other side has said that
    /// it will send no more. What came along with the handshake comes first.
    pub fn decrypt(&mut self, mut records: &[u8], plain: &mut Vec<u8>) -> io::Result<bool> {
        loop {
            let has_ended =
                self.connection.process_new_packets().map_err(explain)?.peer_has_closed();
            let mut reader = self.connection.reader();
            while let Ok(chunk @ [_, ..]) = reader.fill_buf() {
                let count = chunk.len();
                plain.extend_from_slice(chunk);
                reader.consume(count);
            }
            if has_ended || records.is_empty() {
                return Ok(has_ended);
            }
            self.connection.read_tls(&mut records)?;
        }
    }

    /// Appends the records for `plain`, after any that are due.
    pub fn encrypt(&mut self, mut plain: &[u8], records: &mut Vec<u8>) -> io::Result<()> {
        self.flush(records)?;
        while !plain.is_empty() {
            plain = &plain[self.write(plain)?..];
            self.flush(records)?;
        }
        Ok(())
    }

    /// The last records: those that are due, those for `plain`, and the notice that no more follow.
    pub fn finish(&mut self, plain: &[u8]) -> Vec<u8> {
        let mut records = Vec::new();
        self.encrypt(plain, &mut records).ok();
        self.connection.send_close_notify();
        self.flush(&mut records).ok();
        records
    }

    /// Goes as far as the wire allows. After `WouldBlock` it can be called again.
    pub(super) fn shake_hands(&mut self, wire: &mut (impl Read + Write)) -> io::Result<()> {
        self.flush(wire)?;
        while self.connection.is_handshaking() {
            if self.handshake_bytes > MAX_HANDSHAKE_BYTES {
                return Err(refusal("the handshake is too large"));
            }
            match self.receive(wire)? {
                0 => {
                    let reason = "the connection was closed during the TLS handshake";
                    return Err(io::Error::new(ErrorKind::UnexpectedEof, reason));
                }
                count => self.handshake_bytes += count,
            }
            self.flush(wire)?;
        }
        Ok(())
    }

    /// An end without notice counts as an end: each protocol here knows where its messages stop.
    pub(super) fn read(
        &mut self,
        wire: &mut (impl Read + Write),
        plain: &mut [u8],
    ) -> io::Result<usize> {
        loop {
            match self.connection.reader().read(plain) {
                Err(error) if error.kind() == ErrorKind::WouldBlock => _ = self.receive(wire)?,
                Err(error) if error.kind() == ErrorKind::UnexpectedEof => return Ok(0),
                outcome => return outcome,
            }
        }
    }

    fn receive(&mut self, wire: &mut (impl Read + Write)) -> io::Result<usize> {
        let count = self.connection.read_tls(wire)?;
        if let Err(error) = self.connection.process_new_packets() {
            // The alert tells the other side why.
            self.flush(wire).ok();
            return Err(explain(error));
        }
        Ok(count)
    }

    /// Encrypts a bounded part of `plain`. Call [`Self::flush`] before and after.
    pub(super) fn write(&mut self, plain: &[u8]) -> io::Result<usize> {
        match self.connection.writer().write(plain)? {
            0 if !plain.is_empty() && !self.has_unsent() => Err(ErrorKind::WriteZero.into()),
            count => Ok(count),
        }
    }

    pub(super) fn flush(&mut self, wire: &mut impl Write) -> io::Result<()> {
        while self.has_unsent() {
            self.connection.write_tls(wire)?;
        }
        Ok(())
    }

    pub(super) fn has_unsent(&self) -> bool {
        self.connection.wants_write()
    }
}

fn explain(error: Error) -> io::Error {
    refusal(&match error {
        Error::InvalidMessage(InvalidMessage::InvalidContentType) => {
            "the other side sent plain text".into()
        }
        Error::InvalidCertificate(CertificateError::UnknownIssuer) => {
            "the other side's certificate is not from a trusted CA".into()
        }
        other => other.to_string(),
    })
}

fn refusal(reason: &str) -> io::Error {
    io::Error::new(ErrorKind::PermissionDenied, format!("TLS: {reason}"))
}
