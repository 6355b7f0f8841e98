//! Which ports have TLS, and what the files in the settings make of it.

use std::io;
use std::path::PathBuf;
use std::sync::Arc;

use rustls::client::Resumption;
use rustls::server::{NoServerSessionStorage, WebPkiClientVerifier};
use rustls::version::{TLS12, TLS13};
use rustls::{ClientConfig, ServerConfig, SupportedProtocolVersion};

use super::Config;
use super::value::Parsed;
use crate::tls::{self, Named, Session};

/// Whether a client has to show a certificate.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum AuthClients {
    Yes,
    No,
    Optional,
}

/// The certificates and keys, as they were last read.
#[derive(Clone, Debug)]
pub struct Certificates {
    server: Arc<ServerConfig>,
    /// For calling other members.
    client: Option<Arc<ClientConfig>>,
}

impl Config {
    /// Whether `announce` stands for `tls-port`. The Sentinel port then has TLS too.
    pub fn announces_tls(&self) -> bool {
        let is_named = self.announce.as_ref().is_some_and(|own| own.port == self.tls_port);
        self.tls_port != 0 && (is_named || self.port == 0)
    }

    /// The port of this machine that `announce` stands for.
    pub fn member_port(&self) -> u16 {
        if self.announces_tls() { self.tls_port } else { self.port }
    }

    /// A session for a connection that has come in on a port with TLS.
    pub fn accept_tls(&self) -> io::Result<Session> {
        Session::server(&self.certificates.as_ref().expect("they are read at the start").server)
    }

    /// A session for a call to another member, if members use TLS.
    pub fn call_tls(&self, host: &str) -> io::Result<Option<Session>> {
        let client = self.certificates.as_ref().and_then(|it| it.client.as_ref());
        client.map(|config| Session::client(config, host)).transpose()
    }

    /// Reads the files, if any port has TLS.
    pub fn read_certificates(&self) -> Parsed<Option<Certificates>> {
        let has_links = self.tls_replication && !self.members.is_empty();
        if !(self.tls_port != 0 || has_links || self.tls_http && self.http_port != 0) {
            return Ok(None);
        }
        let (provider, versions) = (tls::provider(), versions(&self.tls_protocols)?);
        let own = tls::identity(
            needed("tls-cert-file", &self.tls_cert_file)?,
            needed("tls-key-file", &self.tls_key_file)?,
        )?;
        let roots = tls::roots(
            named("tls-ca-cert-file", &self.tls_ca_cert_file),
            named("tls-ca-cert-dir", &self.tls_ca_cert_dir),
        )?;
        if has_links && roots.is_empty() {
            return Err("tls-replication needs a tls-ca-cert-file to check the members by".into());
        }

        let verifier = WebPkiClientVerifier::builder_with_provider(roots.clone(), provider.clone())
            .clear_root_hint_subjects();
        let verifier = match self.tls_auth_clients {
            AuthClients::Yes => verifier.build(),
            AuthClients::Optional => verifier.allow_unauthenticated().build(),
            AuthClients::No => Ok(WebPkiClientVerifier::no_client_auth()),
        };
        let verifier = verifier.map_err(
            |_| "TLS needs a tls-ca-cert-file to check clients by, or `tls-auth-clients no`",
        )?;
        let mut server = ServerConfig::builder_with_provider(provider.clone())
            .with_protocol_versions(&versions)
            .expect("the provider has ciphers for both versions")
            .with_client_cert_verifier(verifier)
            .with_cert_resolver(own.clone());
        server.ignore_client_order = true;
        // A resumed session would let a client in whose certificate has expired since.
        server.session_storage = Arc::new(NoServerSessionStorage {});
        server.send_tls13_tickets = 0;

        let as_client = match (&self.tls_client_cert_file, &self.tls_client_key_file) {
            (None, None) => own,
            (certificate, key) => tls::identity(
                needed("tls-client-cert-file", certificate)?,
                needed("tls-client-key-file", key)?,
            )?,
        };
        let mut client = ClientConfig::builder_with_provider(provider)
            .with_protocol_versions(&versions)
            .expect("the provider has ciphers for both versions")
            .with_root_certificates(roots)
            .with_client_cert_resolver(as_client);
        client.resumption = Resumption::disabled();
        Ok(Some(Certificates { server: server.into(), client: has_links.then(|| client.into()) }))
    }

    pub(super) fn tls_warning(&self) -> Option<String> {
        let is_exposed = self.tls_port != 0 && !self.members.is_empty() && !self.tls_replication;
        let warning = "without `tls-replication yes`, the data and the clients of tls-port that \
                       this member forwards travel between members in plain text";
        is_exposed.then(|| warning.into())
    }
}

fn named<'a>(setting: &'a str, path: &'a Option<PathBuf>) -> Option<Named<'a>> {
    path.as_deref().map(|path| Named(setting, path))
}

fn needed<'a>(setting: &'a str, path: &'a Option<PathBuf>) -> Parsed<Named<'a>> {
    named(setting, path).ok_or_else(|| format!("TLS needs a {setting}"))
}

/// Older versions may be listed beside a current one, and are never spoken.
fn versions(protocols: &str) -> Parsed<Vec<&'static SupportedProtocolVersion>> {
    let words = if protocols.is_empty() { "TLSv1.2 TLSv1.3" } else { protocols };
    let mut versions = Vec::new();
    for word in words.to_ascii_lowercase().split_whitespace() {
        match word {
            "tlsv1.3" => versions.push(&TLS13),
            "tlsv1.2" => versions.push(&TLS12),
            "tlsv1.1" | "tlsv1" => {}
            _ => return Err("tls-protocols takes TLSv1.2, TLSv1.3 or both".into()),
        }
    }
    if versions.is_empty() {
        return Err("tls-protocols must allow TLSv1.2 or TLSv1.3".into());
    }
    Ok(versions)
}
