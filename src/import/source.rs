//! Finds out what there is to copy: the servers behind the source's URL, and their databases.

use std::collections::BTreeMap;

use super::address::{Address, Endpoint};
use super::link::{Answer, Fallible, Link};
use crate::config::Address as Place;

const CLUSTER_SLOTS: i64 = 16384;

/// A server that holds some or all of the source's keys.
pub struct Source {
    pub link: Link,
    pub address: Address,
    info: String,
}

/// One line of INFO keyspace.
#[derive(Default)]
pub struct Database {
    pub keys: u64,
    pub expiring: u64,
    pub has_expiring_fields: bool,
}

impl Database {
    fn parse(line: &str) -> Option<(u32, Self)> {
        let (index, figures) = line.strip_prefix("db")?.split_once(':')?;
        let figure = |name| figures.split(',').find_map(|one| one.strip_prefix(name)?.parse().ok());
        let hashes = figure("subexpiry=").or(figure("keys_with_volatile_items="));
        let [keys, expiring] = ["keys=", "expires="].map(|name| figure(name).unwrap_or(0));
        Some((index.parse().ok()?, Self { keys, expiring, has_expiring_fields: hashes > Some(0) }))
    }
}

impl Source {
    /// The server at `address`, or every primary of the cluster that it belongs to.
    pub fn open_all(address: &Address) -> Fallible<Vec<Self>> {
        let mut first = Self::open(address)?;
        if first.field("cluster_enabled") != Some("1") {
            return Ok(vec![first]);
        }
        let open = |(id, endpoint): (String, Endpoint)| {
            let mut primary = Self::open(&Address { endpoint, ..address.clone() })?;
            if primary.link.call(&[b"CLUSTER", b"MYID"])?.to_text() != id {
                return Err(format!("{} is another server here", primary.link.endpoint));
            }
            Ok(primary)
        };
        let all = primaries(&mut first.link).and_then(|all| all.into_iter().map(open).collect());
        all.map_err(|error| format!("the source is a cluster that cannot be read whole: {error}"))
    }

    pub fn open(address: &Address) -> Fallible<Self> {
        let mut link = Link::open(address)?;
        let info = link.call(&[b"INFO"])?.to_text();
        if !info.lines().any(|line| line == "# Keyspace") {
            let hint = "for a Sentinel or a proxy, name the server behind it";
            return Err(format!("{} does not say which keys it has; {hint}", link.endpoint));
        }
        Ok(Self { link, address: address.clone(), info })
    }

    /// Asks for INFO again.
    pub fn refresh(&mut self) -> Fallible {
        self.link.call(&[b"INFO"]).map(|info| self.info = info.to_text())
    }

    /// The databases that had keys at the last INFO.
    pub fn keyspace(&self) -> impl Iterator<Item = (u32, Database)> {
        self.info.lines().filter_map(Database::parse).filter(|(_, database)| database.keys > 0)
    }

    pub fn field(&self, name: &str) -> Option<&str> {
        self.info.lines().find_map(|line| line.strip_prefix(name)?.strip_prefix(':'))
    }

    pub fn is_shuntd(&self) -> bool {
        self.field("shuntd_version").is_some()
    }

    /// Whether it is a replica that has lost its primary.
    pub fn is_cut_off(&self) -> bool {
        self.field("master_link_status").is_some_and(|status| status != "up")
    }

    pub fn has_functions(&self) -> bool {
        self.field("number_of_functions").is_some_and(|count| count != "0")
    }

    /// The databases that hold anything.
    pub fn databases(&mut self) -> Fallible<BTreeMap<u32, Database>> {
        let mut databases = BTreeMap::from_iter(self.keyspace());
        if self.is_shuntd() {
            for index in super::queues::databases(&mut self.link)? {
                databases.entry(index).or_default();
            }
        }
        Ok(databases)
    }
}

/// The nodes that serve slots, by their ids.
fn primaries(link: &mut Link) -> Fallible<BTreeMap<String, Endpoint>> {
    let (mut primaries, mut served) = (BTreeMap::new(), 0_i64);
    for range in link.call(&[b"CLUSTER", b"SLOTS"])?.items() {
        let [Answer::Int(first), Answer::Int(last), primary, ..] = range.items() else { continue };
        let [host, Answer::Int(port), id, ..] = primary.items() else { continue };
        // A node that does not know its own address gives none.
        let host = match (host.to_text(), &link.endpoint) {
            (host, _) if !host.is_empty() => host,
            (_, Endpoint::Tcp(own)) => own.host.clone(),
            (_, Endpoint::Unix(_)) => "localhost".into(),
        };
        let port = u16::try_from(*port).map_err(|_| format!("a node has the port {port}"))?;
        primaries.insert(id.to_text(), Endpoint::Tcp(Place { host, port }));
        served = served.saturating_add(last.abs_diff(*first).min(CLUSTER_SLOTS as u64) as i64 + 1);
    }
    if served != CLUSTER_SLOTS {
        return Err(format!("{served} of its {CLUSTER_SLOTS} slots are served"));
    }
    Ok(primaries)
}
