//! TLS for every kind of connection, by rustls.
//!
//! A [`Session`] turns bytes into records and back, and has no socket: the shards use it above
//! either driver. Everything else uses a [`Stream`], which is a socket with or without a session.

mod client;
mod files;
mod session;
mod stream;

use std::sync::Arc;

use rustls::CipherSuite;
use rustls::crypto::{CryptoProvider, ring};

pub use self::client::ClientOptions;
pub use self::files::{Named, identity, roots};
pub use self::session::Session;
pub use self::stream::Stream;

/// The ciphers, best first.
pub fn provider() -> Arc<CryptoProvider> {
    // TLS 1.2 cannot renew its keys, so with AES a connection has to end after 2^24 records.
    const WEARING_OUT: [CipherSuite; 4] = [
        CipherSuite::TLS_ECDHE_ECDSA_WITH_AES_128_GCM_SHA256,
        CipherSuite::TLS_ECDHE_ECDSA_WITH_AES_256_GCM_SHA384,
        CipherSuite::TLS_ECDHE_RSA_WITH_AES_128_GCM_SHA256,
        CipherSuite::TLS_ECDHE_RSA_WITH_AES_256_GCM_SHA384,
    ];
    #[expect(deprecated, reason = "ring has no post-quantum key exchange")]
    let mut provider = ring::default_provider();
    provider.cipher_suites.sort_by_key(|it| WEARING_OUT.contains(&it.suite()));
    Arc::new(provider)
}
