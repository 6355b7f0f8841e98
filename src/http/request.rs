//! Reads one HTTP request within bounds, and decides whether it may be answered.

use std::io::{self, ErrorKind, Read};
use std::net::IpAddr;
use std::sync::Arc;

use base64::Engine;
use base64::prelude::BASE64_STANDARD;
use percent_encoding::percent_decode_str;

use crate::acl::{DEFAULT_USER, User};
use crate::config::Config;

const READ_BYTES: usize = 16 << 10;

pub struct Request {
    pub method: String,
    /// Without the query.
    pub path: String,
    query: String,
    host: String,
    authorization: String,
    origin: String,
    fetch_site: String,
    has_own_header: bool,
}

#[derive(Debug, PartialEq, Eq)]
pub enum Refusal {
    NeedsPassword,
    Protected,
}

impl Request {
    /// Fails with `InvalidData` if the request is malformed or too large.
    pub fn read(stream: &mut impl Read, most_bytes: usize) -> io::Result<Self> {
        let (mut head, mut len) = (Vec::new(), 0);
        while len < most_bytes {
            head.resize(most_bytes.min(len + READ_BYTES), 0);
            match stream.read(&mut head[len..])? {
                0 => return Err(ErrorKind::UnexpectedEof.into()),
                more => len += more,
            }
            if let Some(request) = Self::parse(&head[..len]).map_err(|_| ErrorKind::InvalidData)? {
                return Ok(request);
            }
        }
        Err(ErrorKind::InvalidData.into())
    }

    fn parse(head: &[u8]) -> Result<Option<Self>, httparse::Error> {
        let mut headers = vec![httparse::EMPTY_HEADER; memchr::memchr_iter(b'\n', head).count()];
        let mut parsed = httparse::Request::new(&mut headers);
        let is_whole = parsed.parse(head)?.is_complete();
        let header = |name: &str| {
            let found = parsed.headers.iter().find(|header| header.name.eq_ignore_ascii_case(name));
            found.map(|header| String::from_utf8_lossy(header.value).into()).unwrap_or_default()
        };
        let target = parsed.path.unwrap_or_default();
        let (path, query) = target.split_once('?').unwrap_or((target, ""));
        Ok(is_whole.then(|| Self {
            method: parsed.method.unwrap_or_default().into(),
            path: path.into(),
            query: query.into(),
            host: header("host"),
            authorization: header("authorization"),
            origin: header("origin"),
            fetch_site: header("sec-fetch-site"),
            has_own_header: !String::is_empty(&header("x-shuntd")),
        }))
    }

    /// The values that the query gives `name`. One that is not UTF-8 is `None`.
    pub fn parameters(&self, name: &str) -> impl Iterator<Item = Option<String>> {
        let pairs = self.query.split('&').filter_map(|pair| pair.split_once('='));
        pairs.filter(move |pair| pair.0 == name).map(|(_, value)| {
            percent_decode_str(&value.replace('+', " ")).decode_utf8().ok().map(String::from)
        })
    }

    pub fn parameter(&self, name: &str) -> Option<String> {
        self.parameters(name).next()?
    }

    /// Another site's page can add a header only with leave from this server, which gives none.
    /// The browser's own word counts too, in case a proxy does.
    pub fn is_from_own_page(&self) -> bool {
        let origin_host = self.origin.split_once("://").map(|(_, host)| host);
        let is_same_origin = match &*self.fetch_site {
            "" => self.origin.is_empty() || origin_host == Some(&self.host),
            site => site == "same-origin",
        };
        self.has_own_header && is_same_origin
    }

    /// The user whom the request is from. A name that is no user's stands for `default`.
    pub fn admit(&self, peer: IpAddr, config: &Config) -> Result<Arc<User>, Refusal> {
        let users = &config.users;
        let is_local = peer.to_canonical().is_loopback() && self.names_no_other_site();
        if users.is_open() && config.protected_mode && !is_local {
            return Err(Refusal::Protected);
        }
        let user = match self.credentials() {
            Some((name, password)) if users.named(&name).is_some() => {
                users.authenticate(&name, &password)
            }
            Some((_, password)) => users.authenticate(DEFAULT_USER, &password),
            None => users.is_open().then(|| users.default_user()),
        };
        user.cloned().ok_or(Refusal::NeedsPassword)
    }

    /// The name and the password.
    pub fn credentials(&self) -> Option<(Vec<u8>, Vec<u8>)> {
        let (scheme, value) = self.authorization.split_once(' ')?;
        match scheme.to_ascii_lowercase().as_str() {
            "bearer" => Some((DEFAULT_USER.into(), value.into())),
            "basic" => {
                let pair = BASE64_STANDARD.decode(value.trim()).ok()?;
                let colon = memchr::memchr(b':', &pair)?;
                Some((pair[..colon].into(), pair[colon + 1..].into()))
            }
            _ => None,
        }
    }

    /// A web site can point its own name at the loopback address and have a visitor's browser
    /// read from here. Its requests carry that name.
    pub fn names_no_other_site(&self) -> bool {
        let name = self.host.split(':').next().unwrap_or_default().to_ascii_lowercase();
        ["", "localhost"].contains(&&*name)
            || name.starts_with('[')
            || name.parse::<IpAddr>().is_ok()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn admit(header: &str, peer: &str, config: &Config) -> Result<(), Refusal> {
        let request = Request::parse(format!("GET / HTTP/1.1\r\n{header}\r\n\r\n").as_bytes());
        request.unwrap().unwrap().admit(peer.parse().unwrap(), config).map(drop)
    }

    #[test]
    fn protected_mode_admits_only_this_machine_under_its_own_names() {
        let mut config = Config::default();
        for host in ["Host: localhost:1", "Host: 127.0.0.1", "Host: [::1]:1"] {
            assert_eq!(admit(host, "::ffff:127.0.0.1", &config), Ok(()));
            assert_eq!(admit(host, "192.0.2.1", &config), Err(Refusal::Protected));
        }
        assert_eq!(admit("Host: example.com", "::1", &config), Err(Refusal::Protected));
        config.protected_mode = false;
        assert_eq!(admit("Host: example.com", "192.0.2.1", &config), Ok(()));
    }
}
