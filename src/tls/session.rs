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

#[cfg(test)]
mod tests {
    use std::os::unix::net::UnixStream;

    use rustls::SupportedCipherSuite::{self, Tls12, Tls13};
    use rustls::crypto::ring::cipher_suite::{
        TLS_ECDHE_ECDSA_WITH_AES_128_GCM_SHA256, TLS13_AES_256_GCM_SHA384,
    };
    use rustls::crypto::{CipherSuiteCommon, CryptoProvider};
    use rustls::{ALL_VERSIONS, RootCertStore, Tls12CipherSuite, Tls13CipherSuite};

    use super::*;

    /// A server and its client, whose keys are used up after a few records.
    fn short_lived(suite: SupportedCipherSuite) -> [Session; 2] {
        let worn = |it: &CipherSuiteCommon| CipherSuiteCommon { confidentiality_limit: 8, ..*it };
        let cipher_suites = vec![match suite {
            Tls12(it) => {
                Tls12(Box::leak(Tls12CipherSuite { common: worn(&it.common), ..*it }.into()))
            }
            Tls13(it) => {
                Tls13(Box::leak(Tls13CipherSuite { common: worn(&it.common), ..*it }.into()))
            }
        }];
        let usual = Arc::unwrap_or_clone(crate::tls::provider());
        let provider = Arc::new(CryptoProvider { cipher_suites, ..usual });
        let own = rcgen::generate_simple_self_signed(["a".to_owned()]).unwrap();
        let mut roots = RootCertStore::empty();
        roots.add(own.cert.der().clone()).unwrap();
        let server = ServerConfig::builder_with_provider(provider.clone())
            .with_protocol_versions(ALL_VERSIONS)
            .unwrap()
            .with_no_client_auth()
            .with_single_cert(
                vec![own.cert.into()],
                own.signing_key.serialize_der().try_into().unwrap(),
            );
        let client = ClientConfig::builder_with_provider(provider)
            .with_protocol_versions(ALL_VERSIONS)
            .unwrap()
            .with_root_certificates(roots)
            .with_no_client_auth();
        let mut server = server.unwrap();
        server.send_tls13_tickets = 0;
        let mut server = Session::server(&server.into()).unwrap();
        let mut client = Session::client(&client.into(), "a").unwrap();
        let (near, far) = UnixStream::pair().unwrap();
        std::thread::scope(|scope| {
            scope.spawn(|| server.shake_hands(&mut &far).unwrap());
            client.shake_hands(&mut &near).unwrap();
        });
        [server, client]
    }

    #[test]
    fn tls_1_3_renews_its_keys_in_mid_reply_without_a_word_from_the_reader() {
        let [mut server, mut client] = short_lived(TLS13_AES_256_GCM_SHA384);
        for length in [1, 200_000, 3, 20_000].repeat(40) {
            let (reply, mut records, mut plain) = (vec![length as u8; length], vec![], vec![]);
            server.encrypt(&reply, &mut records).unwrap();
            assert!(!client.decrypt(&records, &mut plain).unwrap() && plain == reply);
        }
    }

    #[test]
    fn tls_1_2_ends_with_a_notice_when_its_key_is_used_up() {
        let [mut server, mut client] = short_lived(TLS_ECDHE_ECDSA_WITH_AES_128_GCM_SHA256);
        let (mut records, mut plain) = (Vec::new(), Vec::new());
        let sent = (0..20).take_while(|_| server.encrypt(b"x", &mut records).is_ok()).count();
        records.extend(server.finish(b""));
        assert!(client.decrypt(&records, &mut plain).unwrap());
        assert!((1..20).contains(&sent) && plain.len() == sent);
    }
}
