//! Certificates made for the test, and a client's side of TLS on rustls's own streams.

use std::fs;
use std::io::{self, Read, Write};
use std::net::{Shutdown, TcpStream};
use std::path::Path;
use std::sync::{Arc, LazyLock};

use rcgen::{
    BasicConstraints, Certificate, CertificateParams, CertifiedIssuer, DnType, IsCa, KeyPair,
};
use rustls::pki_types::PrivateKeyDer;
use rustls::{
    ClientConfig, ClientConnection, RootCertStore, StreamOwned, SupportedProtocolVersion,
};

/// The server's flags, and the names of their files.
pub const FILES: [(&str, &str); 3] = [
    ("--tls-cert-file", "server.crt"),
    ("--tls-key-file", "server.key"),
    ("--tls-ca-cert-file", "ca.crt"),
];

/// The CA that servers and clients trust, unless a test says otherwise.
pub static CA: LazyLock<Authority> = LazyLock::new(|| Authority::new("usual"));
pub static CLIENT: LazyLock<Credentials> = LazyLock::new(|| CA.client(Some(&CA.issue())));

pub type Credentials = Arc<ClientConfig>;

pub struct Authority(CertifiedIssuer<'static, KeyPair>);

pub struct Identity(Certificate, KeyPair);

impl Authority {
    pub fn new(name: &str) -> Self {
        let mut params = CertificateParams::default();
        params.is_ca = IsCa::Ca(BasicConstraints::Unconstrained);
        params.distinguished_name.push(DnType::CommonName, name);
        Self(CertifiedIssuer::self_signed(params, KeyPair::generate().unwrap()).unwrap())
    }

    /// For a server on loopback, or a client.
    pub fn issue(&self) -> Identity {
        self.issue_for("127.0.0.1", 4000)
    }

    pub fn issue_for(&self, host: &str, expiry_year: i32) -> Identity {
        let mut params = CertificateParams::new([host.to_owned()]).unwrap();
        params.not_after = rcgen::date_time_ymd(expiry_year, 1, 1);
        let key = KeyPair::generate().unwrap();
        Identity(params.signed_by(&key, &self.0).unwrap(), key)
    }

    /// Writes the [`FILES`] of a server that belongs to this CA.
    pub fn write_files(&self, directory: &Path) {
        self.issue().write_files(directory);
        fs::write(directory.join("ca.crt"), self.0.pem()).unwrap();
    }

    /// For a client that trusts this CA.
    pub fn client(&self, identity: Option<&Identity>) -> Credentials {
        self.client_of(rustls::ALL_VERSIONS, identity)
    }

    pub fn client_of(
        &self,
        versions: &[&'static SupportedProtocolVersion],
        identity: Option<&Identity>,
    ) -> Credentials {
        let mut roots = RootCertStore::empty();
        roots.add(self.0.der().clone()).unwrap();
        let builder = ClientConfig::builder_with_provider(shuntd::tls::provider())
            .with_protocol_versions(versions)
            .unwrap()
            .with_root_certificates(roots);
        Arc::new(match identity {
            Some(Identity(certificate, key)) => {
                let key = PrivateKeyDer::Pkcs8(key.serialize_der().into());
                builder.with_client_auth_cert(vec![certificate.der().clone()], key).unwrap()
            }
            None => builder.with_no_client_auth(),
        })
    }
}

impl Identity {
    pub fn write_files(&self, directory: &Path) {
        fs::write(directory.join("server.crt"), self.0.pem()).unwrap();
        fs::write(directory.join("server.key"), self.1.serialize_pem()).unwrap();
    }
}

pub fn session(credentials: &Credentials) -> ClientConnection {
    ClientConnection::new(credentials.clone(), "127.0.0.1".try_into().unwrap()).unwrap()
}

/// With TLS, reading fails if the server closes without its notice.
pub enum Wire {
    Plain(TcpStream),
    Tls(Box<StreamOwned<ClientConnection, TcpStream>>),
}

impl Wire {
    pub fn new(socket: TcpStream, credentials: Option<&Credentials>) -> Self {
        match credentials {
            Some(it) => Self::Tls(Box::new(StreamOwned::new(session(it), socket))),
            None => Self::Plain(socket),
        }
    }

    pub fn socket(&self) -> &TcpStream {
        match self {
            Self::Plain(socket) => socket,
            Self::Tls(stream) => &stream.sock,
        }
    }

    pub fn session(&mut self) -> &mut ClientConnection {
        match self {
            Self::Plain(_) => panic!("the connection has no TLS"),
            Self::Tls(stream) => &mut stream.conn,
        }
    }

    /// Says that nothing more will be sent. With TLS the socket stays open.
    pub fn end_output(&mut self) {
        match self {
            Self::Plain(socket) => socket.shutdown(Shutdown::Write).unwrap(),
            Self::Tls(stream) => stream.conn.send_close_notify(),
        }
        self.flush().unwrap();
    }
}

impl Read for Wire {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        match self {
            Self::Plain(socket) => socket.read(buffer),
            Self::Tls(stream) => stream.read(buffer),
        }
    }
}

impl Write for Wire {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        match self {
            Self::Plain(socket) => socket.write(bytes),
            Self::Tls(stream) => stream.write(bytes),
        }
    }

    fn flush(&mut self) -> io::Result<()> {
        match self {
            Self::Plain(socket) => socket.flush(),
            Self::Tls(stream) => stream.flush(),
        }
    }
}
