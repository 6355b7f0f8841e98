//! How a tool connects to a server with TLS, in the words of `redis-cli`.

use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::{env, io};

use rustls::client::danger::{HandshakeSignatureValid, ServerCertVerified, ServerCertVerifier};
use rustls::pki_types::{CertificateDer, ServerName, UnixTime};
use rustls::{ClientConfig, DigitallySignedStruct, Error, RootCertStore, SignatureScheme};

use super::{Named, Session, identity, provider, roots};

/// Where distributions keep the system's CAs.
const SYSTEM_BUNDLES: [&str; 4] = [
    "/etc/ssl/certs/ca-certificates.crt",
    "/etc/pki/tls/certs/ca-bundle.crt",
    "/etc/ssl/ca-bundle.pem",
    "/etc/ssl/cert.pem",
];

#[derive(Clone, Debug, Default, PartialEq, Eq, clap::Args)]
#[command(
    next_help_heading = "For rediss:// (a URL may have its own, as in ?cacert=PATH&sni=NAME)"
)]
pub struct ClientOptions {
    /// The CAs to trust, in place of the system's
    #[arg(long, value_name = "PATH")]
    pub cacert: Option<PathBuf>,
    /// The client certificate
    #[arg(long, value_name = "PATH")]
    pub cert: Option<PathBuf>,
    /// Its private key, if that is in another file
    #[arg(long, value_name = "PATH")]
    pub key: Option<PathBuf>,
    /// The name to ask for and to expect in the server's certificate, in place of the URL's host
    #[arg(long, value_name = "NAME")]
    pub sni: Option<String>,
    /// Accept any certificate, and so any server
    #[arg(long)]
    pub insecure: bool,
}

impl ClientOptions {
    /// Fills the gaps from `defaults`.
    pub fn or(self, defaults: &Self) -> Self {
        let defaults = defaults.clone();
        Self {
            cacert: self.cacert.or(defaults.cacert),
            key: self.key.or(defaults.key.filter(|_| self.cert.is_none())),
            cert: self.cert.or(defaults.cert),
            sni: self.sni.or(defaults.sni),
            insecure: self.insecure || defaults.insecure,
        }
    }

    pub fn session(&self, host: &str) -> io::Result<Session> {
        let config = self.config().map_err(io::Error::other)?;
        Session::client(&Arc::new(config), self.sni.as_deref().unwrap_or(host))
    }

    fn config(&self) -> Result<ClientConfig, String> {
        let builder = ClientConfig::builder_with_provider(provider())
            .with_safe_default_protocol_versions()
            .expect("the provider has ciphers for both versions");
        let builder = match self.insecure {
            true => builder.dangerous().with_custom_certificate_verifier(Arc::new(AnyServer)),
            false => builder.with_root_certificates(self.roots()?),
        };
        Ok(match (&self.cert, &self.key) {
            (Some(cert), key) => {
                let key = Named("--key", key.as_ref().unwrap_or(cert));
                builder.with_client_cert_resolver(identity(Named("--cert", cert), key)?)
            }
            (None, Some(_)) => return Err("--key needs --cert".into()),
            (None, None) => builder.with_no_client_auth(),
        })
    }

    fn roots(&self) -> Result<Arc<RootCertStore>, String> {
        let variable = env::var_os("SSL_CERT_FILE").filter(|path| !path.is_empty());
        let file = match (&self.cacert, &variable) {
            (Some(path), _) => Named("--cacert", path),
            (None, Some(path)) => Named("SSL_CERT_FILE", Path::new(path)),
            (None, None) => {
                let found = SYSTEM_BUNDLES.map(Path::new).into_iter().find(|path| path.exists());
                Named("the system's CAs in", found.ok_or("the system has no CAs; give --cacert")?)
            }
        };
        roots(Some(file), None)
    }
}

#[derive(Debug)]
struct AnyServer;

impl ServerCertVerifier for AnyServer {
    fn verify_server_cert(
        &self,
        _: &CertificateDer,
        _: &[CertificateDer],
        _: &ServerName,
        _: &[u8],
        _: UnixTime,
    ) -> Result<ServerCertVerified, Error> {
        Ok(ServerCertVerified::assertion())
    }

    fn verify_tls12_signature(
        &self,
        _: &[u8],
        _: &CertificateDer,
        _: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, Error> {
        Ok(HandshakeSignatureValid::assertion())
    }

    fn verify_tls13_signature(
        &self,
        message: &[u8],
        certificate: &CertificateDer,
        signed: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, Error> {
        self.verify_tls12_signature(message, certificate, signed)
    }

    fn supported_verify_schemes(&self) -> Vec<SignatureScheme> {
        provider().signature_verification_algorithms.supported_schemes()
    }
}
