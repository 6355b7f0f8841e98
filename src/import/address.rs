//! The `redis://`, `rediss://` and `unix://` URLs that name a server.

use std::fmt;

use percent_encoding::percent_decode_str;

use crate::config::Address as Place;
use crate::tls::ClientOptions;

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Endpoint {
    Tcp(Place),
    Unix(String),
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Address {
    pub endpoint: Endpoint,
    /// The arguments of AUTH, if it is needed.
    pub credentials: Vec<Vec<u8>>,
    pub db: Option<u32>,
    pub tls: Option<ClientOptions>,
}

impl Address {
    /// An error never quotes the URL, which may hold a password.
    pub fn parse(url: &str) -> Result<Self, &'static str> {
        const SHAPE: &str =
            "expected redis[s]://[[user]:password@]host[:port][/db] or unix:///path";
        let (scheme, rest) = url.split_once("://").ok_or(SHAPE)?;
        let (credentials, place) = match rest.rsplit_once('@').filter(|_| !rest.starts_with('/')) {
            Some((user_info, place)) => (credentials(user_info), place),
            None => (Vec::new(), rest),
        };
        let scheme = scheme.to_ascii_lowercase();
        let (place, tls) = match (&*scheme, place.split_once('?').unwrap_or((place, ""))) {
            ("rediss" | "valkeys", (place, query)) => (place, Some(tls_options(query)?)),
            _ => (place, None),
        };
        let (endpoint, db) = match &*scheme {
            "redis" | "valkey" | "rediss" | "valkeys" => {
                let (host, db) = place.split_once('/').unwrap_or((place, ""));
                (Endpoint::Tcp(host_and_port(host).ok_or(SHAPE)?), db)
            }
            "unix" => {
                let (path, db) = place.split_once("?db=").unwrap_or((place, ""));
                (Endpoint::Unix(path.into()), db)
            }
            _ => return Err(SHAPE),
        };
        let db = (!db.is_empty()).then(|| db.parse().map_err(|_| SHAPE)).transpose()?;
        Ok(Self { endpoint, credentials, db, tls })
    }

    /// Adds the flags for TLS, where the URL has TLS and does not say otherwise.
    pub fn with_tls(self, flags: &ClientOptions) -> Self {
        Self { tls: self.tls.map(|own| own.or(flags)), ..self }
    }
}

fn tls_options(query: &str) -> Result<ClientOptions, &'static str> {
    let mut options = ClientOptions::default();
    for pair in query.split('&').filter(|pair| !pair.is_empty()) {
        let (name, value) = pair.split_once('=').unwrap_or((pair, ""));
        match (name, &*percent_decode_str(value).decode_utf8_lossy()) {
            ("cacert", path) => options.cacert = Some(path.into()),
            ("cert", path) => options.cert = Some(path.into()),
            ("key", path) => options.key = Some(path.into()),
            ("sni", name) => options.sni = Some(name.into()),
            ("insecure", "") => options.insecure = true,
            _ => return Err("after ?, expected cacert=, cert=, key=, sni= or insecure"),
        }
    }
    Ok(options)
}

fn credentials(user_info: &str) -> Vec<Vec<u8>> {
    let (user, password) = user_info.split_once(':').unwrap_or(("", user_info));
    let words = match (user, password) {
        ("", "") => vec![],
        ("", _) => vec![password],
        _ => vec![user, password],
    };
    words.into_iter().map(|word| percent_decode_str(word).collect()).collect()
}

/// Unlike a member's address, it may lack the port, and the resolver judges the host.
fn host_and_port(text: &str) -> Option<Place> {
    let (host, port) = match text.rsplit_once(':').filter(|_| !text.ends_with(']')) {
        Some((host, port)) => (host, port.parse().ok()?),
        None => (text, 6379),
    };
    (!host.is_empty()).then(|| Place { host: host.trim_matches(['[', ']']).into(), port })
}

impl fmt::Display for Endpoint {
    fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        match self {
            Self::Tcp(place) => place.fmt(formatter),
            Self::Unix(path) => formatter.write_str(path),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_part_but_the_host_is_optional() {
        let cases: [(&str, &str, &[&str], _); 8] = [
            ("redis://h", "h:6379", &[], None),
            ("redis://:p%40:s@h:1/", "h:1", &["p@:s"], None),
            ("REDIS://u:p@[::1]/3", "[::1]:6379", &["u", "p"], Some(3)),
            ("redis://u:@h", "h:6379", &["u", ""], None),
            ("redis://:@h", "h:6379", &[], None),
            ("unix:///run/r@1.sock", "/run/r@1.sock", &[], None),
            ("redis://p@[::1]:7", "[::1]:7", &["p"], None),
            ("unix://:p@/run/r.sock?db=2", "/run/r.sock", &["p"], Some(2)),
        ];
        for (url, endpoint, credentials, db) in cases {
            let address = Address::parse(url).unwrap();
            assert_eq!((address.endpoint.to_string().as_str(), address.db), (endpoint, db));
            assert!(address.credentials.iter().eq(credentials.iter().map(|word| word.as_bytes())));
        }
    }

    #[test]
    fn other_urls_are_refused() {
        for url in ["h:1", "http://h", "rediss://h?x", "redis://", "redis://:secret", "redis://h/x"]
        {
            assert!(Address::parse(url).is_err(), "{url}");
        }
    }
}
