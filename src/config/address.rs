//! The address by which clients and other members know a member of a group.

use std::fmt;
use std::net::Ipv6Addr;
use std::str::FromStr;

use super::value::{Notation, Parsed, only};
use crate::resp::Args;

/// How far a member's port for other members is from its port for clients.
const PEER_PORT_DISTANCE: u16 = 10_000;
const MAX_HOST_BYTES: usize = 253;

#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Address {
    /// A name in lower case, or an IP address without brackets.
    pub host: String,
    pub port: u16,
}

/// The port on which the member that has `port` for clients listens to other members.
pub fn peer_port(port: u16) -> u16 {
    port.checked_add(PEER_PORT_DISTANCE).unwrap_or_else(|| port - PEER_PORT_DISTANCE)
}

impl FromStr for Address {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        const SHAPE: &str = "an address is HOST:PORT, with an IPv6 host in brackets";
        let (host, port) = text.rsplit_once(':').ok_or(SHAPE)?;
        let in_name = |byte: u8| byte.is_ascii_alphanumeric() || b"-._".contains(&byte);
        let host = match host.strip_prefix('[').and_then(|rest| rest.strip_suffix(']')) {
            Some(inner) => inner.parse::<Ipv6Addr>().map_err(|_| SHAPE)?.to_string(),
            None if (1..=MAX_HOST_BYTES).contains(&host.len()) && host.bytes().all(in_name) => {
                host.to_ascii_lowercase()
            }
            None => return Err(SHAPE),
        };
        let port = port.parse().ok().filter(|port| *port > 0);
        Ok(Self { host, port: port.ok_or("a port is between 1 and 65535")? })
    }
}

impl fmt::Display for Address {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        match self.host.contains(':') {
            true => write!(f, "[{}]:{}", self.host, self.port),
            false => write!(f, "{}:{}", self.host, self.port),
        }
    }
}

impl Address {
    pub fn from_bytes(text: &[u8]) -> Result<Self, &'static str> {
        String::from_utf8_lossy(text).parse()
    }

    /// The addresses as `--members` takes them.
    pub fn join<'a>(addresses: impl IntoIterator<Item = &'a Self>) -> String {
        addresses.into_iter().map(Self::to_string).collect::<Vec<_>>().join(",")
    }
}

/// One address or none.
pub struct OneAddress;

impl Notation<Option<Address>> for OneAddress {
    fn parse(&self, words: Args) -> Parsed<Option<Address>> {
        let word = Some(only(words)?).filter(|word| !word.is_empty());
        Ok(word.map(Address::from_bytes).transpose()?)
    }

    fn show(&self, value: &Option<Address>) -> Vec<u8> {
        Address::join(value).into()
    }

    fn hint(&self) -> String {
        "HOST:PORT".into()
    }
}

/// Addresses with commas between them. They are kept sorted.
pub struct Members;

impl Notation<Vec<Address>> for Members {
    fn parse(&self, words: Args) -> Parsed<Vec<Address>> {
        let parts = only(words)?.split(|byte| *byte == b',').map(<[u8]>::trim_ascii);
        let parsed = parts.filter(|part| !part.is_empty()).map(Address::from_bytes);
        let mut members = parsed.collect::<Result<Vec<_>, _>>()?;
        members.sort();
        match members.windows(2).find(|pair| pair[0] == pair[1]) {
            Some(pair) => Err(format!("{} is named twice", pair[0])),
            None => Ok(members),
        }
    }

    fn show(&self, value: &Vec<Address>) -> Vec<u8> {
        Address::join(value).into()
    }

    fn hint(&self) -> String {
        "HOST:PORT,...".into()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_address_has_one_spelling() {
        for (text, shown) in [("Queue-1.lan:6379", "queue-1.lan:6379"), ("[0::1]:1", "[::1]:1")] {
            assert_eq!(text.parse::<Address>().unwrap().to_string(), shown);
        }
        for text in ["", "a", ":1", "a:0", "a:65536", "::1:6379", "a b:1", "[a]:1", "a\r\n:1"] {
            assert!(text.parse::<Address>().is_err(), "{text}");
        }
    }

    #[test]
    fn every_port_has_a_peer_port() {
        assert_eq!([6379, 55535, 55536].map(peer_port), [16379, 65535, 45536]);
    }
}
