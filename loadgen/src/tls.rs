//! TLS above a socket's own reads and writes, so that a round trip needs no more of those.

use std::error::Error;
use std::io::{self, Read, Write};
use std::net::TcpStream;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use rustls::crypto::ring;
use rustls::pki_types::pem::PemObject;
use rustls::pki_types::{CertificateDer, PrivateKeyDer};
use rustls::{ClientConfig, ClientConnection, RootCertStore};

#[derive(Debug, clap::Args)]
pub struct Files {
    /// Connect with TLS, and trust the CAs in this file
    #[arg(long, value_name = "PATH")]
    cacert: Option<PathBuf>,
    /// The client certificate
    #[arg(long, value_name = "PATH", requires_all = ["cacert", "key"])]
    cert: Option<PathBuf>,
    /// Its private key
    #[arg(long, value_name = "PATH", requires = "cert")]
    key: Option<PathBuf>,
}

pub struct Session(Box<ClientConnection>);

impl Files {
    /// Shakes hands on a blocking socket, if TLS is asked for.
    pub fn connect(&self, host: &str, stream: &mut TcpStream) -> io::Result<Option<Session>> {
        let Some(cacert) = &self.cacert else {
            return Ok(None);
        };
        let failure = |error| io::Error::other(format!("cannot set up TLS: {error}"));
        let mut connection = self.begin(cacert, host).map_err(failure)?;
        connection.set_buffer_limit(None);
        connection.complete_io(stream)?;
        Ok(Some(Session(Box::new(connection))))
    }

    fn begin(&self, cacert: &Path, host: &str) -> Result<ClientConnection, Box<dyn Error>> {
        let mut roots = RootCertStore::empty();
        roots.add_parsable_certificates(certificates(cacert)?);
        #[expect(deprecated, reason = "ring has no post-quantum key exchange")]
        let builder = ClientConfig::builder_with_provider(Arc::new(ring::default_provider()));
        let builder = builder.with_safe_default_protocol_versions()?.with_root_certificates(roots);
        let config = match self.cert.as_ref().zip(self.key.as_ref()) {
            Some((cert, key)) => builder
                .with_client_auth_cert(certificates(cert)?, PrivateKeyDer::from_pem_file(key)?)?,
            None => builder.with_no_client_auth(),
        };
        Ok(ClientConnection::new(Arc::new(config), host.to_owned().try_into()?)?)
    }
}

fn certificates(path: &Path) -> Result<Vec<CertificateDer<'static>>, String> {
    let all = CertificateDer::pem_file_iter(path).and_then(Iterator::collect);
    all.map_err(|error| format!("{}: {error}", path.display()))
}

impl Session {
    pub fn encrypt(&mut self, plain: &[u8], records: &mut Vec<u8>) -> io::Result<()> {
        self.0.writer().write_all(plain)?;
        while self.0.wants_write() {
            self.0.write_tls(records)?;
        }
        Ok(())
    }

    pub fn decrypt(&mut self, mut records: &[u8], plain: &mut Vec<u8>) -> io::Result<()> {
        while !records.is_empty() && self.0.read_tls(&mut records)? > 0 {
            let state = self.0.process_new_packets().map_err(io::Error::other)?;
            let start = plain.len();
            plain.resize(start + state.plaintext_bytes_to_read(), 0);
            self.0.reader().read_exact(&mut plain[start..])?;
        }
        Ok(())
    }
}
