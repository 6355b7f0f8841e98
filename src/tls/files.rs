//! Reads certificates and keys from PEM files. Each error names its file, and never quotes it.

use std::fmt::{self, Display};
use std::fs;
use std::path::Path;
use std::sync::Arc;

use memchr::memmem;
use rustls::RootCertStore;
use rustls::pki_types::pem::PemObject;
use rustls::pki_types::{CertificateDer, PrivateKeyDer};
use rustls::sign::{CertifiedKey, SingleCertAndKey};

const MAX_FILE_BYTES: u64 = 16 << 20;

/// A path, after the setting or flag that gave it.
#[derive(Clone, Copy)]
pub struct Named<'a>(pub &'a str, pub &'a Path);

impl Display for Named<'_> {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        write!(f, "{} {}", self.0, self.1.display())
    }
}

impl Named<'_> {
    fn unreadable(self, reason: impl Display) -> String {
        format!("cannot read {self}: {reason}")
    }

    /// A pipe is refused, because a reload would wait for it.
    fn read(self) -> Result<Vec<u8>, String> {
        let file = fs::metadata(self.1).map_err(|error| self.unreadable(error))?;
        if !file.is_file() || file.len() > MAX_FILE_BYTES {
            return Err(self.unreadable("it is not a regular file of at most 16mb"));
        }
        fs::read(self.1).map_err(|error| self.unreadable(error))
    }

    fn certificates(self) -> Result<Vec<CertificateDer<'static>>, String> {
        match CertificateDer::pem_slice_iter(&self.read()?).collect::<Result<Vec<_>, _>>() {
            Ok(all) if all.is_empty() => Err(format!("{self} has no certificate in PEM")),
            Ok(all) => Ok(all),
            Err(_) => Err(format!("{self} is malformed or cut short")),
        }
    }

    fn key(self) -> Result<PrivateKeyDer<'static>, String> {
        let text = self.read()?;
        PrivateKeyDer::from_pem_slice(&text).map_err(|_| match memmem::find(&text, b"ENCRYPTED") {
            Some(_) => format!("{self} has a passphrase; remove that with `openssl pkey`"),
            None => format!("{self} has no private key in PEM"),
        })
    }
}

/// A certificate with its chain, and the key that belongs to it.
pub fn identity(certificate: Named, key: Named) -> Result<Arc<SingleCertAndKey>, String> {
    let chain = certificate.certificates()?;
    let signer = super::provider().key_provider.load_private_key(key.key()?).map_err(|_| {
        format!("{key} is not a key for RSA with 2048 to 4096 bits, P-256, P-384 or Ed25519")
    })?;
    // rustls's own check refuses a certificate of X.509 version 1, which many clients accept.
    if signer.public_key().is_some_and(|public| memmem::find(&chain[0], &public).is_none()) {
        return Err(format!("{key} is not the key of the first certificate in {certificate}"));
    }
    Ok(Arc::new(CertifiedKey::new(chain, signer).into()))
}

/// The CAs in a file, and in the files of a directory.
pub fn roots(file: Option<Named>, directory: Option<Named>) -> Result<Arc<RootCertStore>, String> {
    let mut roots = RootCertStore::empty();
    let mut add = |source: Named, certificates| match roots.add_parsable_certificates(certificates)
    {
        (0, _) => Err(format!("{source} has no valid certificate")),
        _ => Ok(()),
    };
    if let Some(file) = file {
        add(file, file.certificates()?)?;
    }
    if let Some(directory) = directory {
        // Such a directory may also hold keys, lists of revocations and other directories.
        let entries = fs::read_dir(directory.1).map_err(|error| directory.unreadable(error))?;
        let found = entries.flatten().flat_map(|entry| Named("", &entry.path()).certificates());
        add(directory, found.flatten().collect())?;
    }
    Ok(Arc::new(roots))
}
