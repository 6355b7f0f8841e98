//! The first bytes between two members: each checks the other's protocol version, and proves the
//! group's secret without showing it.
//!
//! Both send a greeting with a nonce. The caller then sends its introduction and a proof, and the
//! callee its verdict and a proof. A proof is an HMAC-SHA-256 over both nonces and the introduction.

use std::io::{self, Read, Write};
use std::net::SocketAddr;

use bytes::Bytes;
use hmac::{Hmac, KeyInit, Mac};
use sha2::Sha256;

use super::codec::{Codec, encoded};
use crate::config::{Address, Config};

const MAGIC: &[u8; 8] = b"shuntd-p";
/// Grows with any change to the messages, or to the records that a follower must understand.
pub const VERSION: u32 = 1;
const PROOF_BYTES: usize = 32;
const MAX_INTRODUCTION_BYTES: usize = 1024;

pub type Nonce = [u8; 16];

encoded! {
    #[derive(Clone, Debug, PartialEq, Eq)]
    pub enum Purpose {
        /// The caller's messages follow, each after its length in four bytes.
        0 => Messages,
        /// A client's connection follows.
        1 => Client { remote: Option<SocketAddr> },
    }
}

encoded! {
    #[derive(Clone, Debug)]
    pub struct Introduction {
        pub from: Address,
        pub to: Address,
        pub databases: u64,
        /// A keyed digest of who may do what.
        pub users: Bytes,
        pub purpose: Purpose,
    }
}

encoded! {
    #[derive(Clone, Copy, Debug, PartialEq, Eq)]
    pub enum Verdict {
        0 => Welcome,
        /// The callee takes no clients now.
        1 => NotLeading,
        2 => WrongSecret,
        3 => WrongAddress,
        4 => OtherDatabases,
        5 => OtherUsers,
    }
}

impl Verdict {
    /// A refusal has the kind `PermissionDenied`, unless it may pass in a moment.
    fn into_result(self) -> io::Result<()> {
        Err(refusal(match self {
            Self::Welcome => return Ok(()),
            Self::NotLeading => return Err(io::Error::other("it does not lead")),
            Self::WrongSecret => "the two have different --group-secret",
            Self::WrongAddress => "the address that was called is not that member's --announce",
            Self::OtherDatabases => "the two have different --databases",
            Self::OtherUsers => "the two have different users, passwords or renamed commands",
        }))
    }
}

/// Calls the member at `to`.
pub fn call(
    stream: &mut (impl Read + Write),
    config: &Config,
    nonce: Nonce,
    to: &Address,
    purpose: Purpose,
) -> io::Result<()> {
    let from = config.announce.clone().expect("a member has an address");
    let (databases, users) = (config.databases as u64, digest_users(config));
    let introduction = Introduction { from, to: to.clone(), databases, users, purpose }.encode();
    let session = [&nonce[..], &greet(stream, nonce)?, &introduction].concat();
    let proof = prove(config, b"caller", &session).finalize().into_bytes();
    stream
        .write_all(&[&(introduction.len() as u16).encode()[..], &introduction, &proof].concat())?;
    let [verdict, proof @ ..]: [u8; 1 + PROOF_BYTES] = read(stream)?;
    let is_proved = prove(config, &[verdict], &session).verify_slice(&proof).is_ok();
    let verdict = Verdict::decode(vec![verdict].into()).filter(|_| is_proved);
    verdict.unwrap_or(Verdict::WrongSecret).into_result()
}

/// Answers a call. `is_open` says whether this member takes clients.
pub fn answer(
    stream: &mut (impl Read + Write),
    config: &Config,
    nonce: Nonce,
    is_open: impl FnOnce() -> bool,
) -> io::Result<Introduction> {
    let theirs = greet(stream, nonce)?;
    let len = usize::from(u16::from_le_bytes(read(stream)?));
    if len > MAX_INTRODUCTION_BYTES {
        return Err(refusal("its introduction is too long"));
    }
    let mut introduction = vec![0; len];
    stream.read_exact(&mut introduction)?;
    let session = [&theirs[..], &nonce, &introduction].concat();
    if prove(config, b"caller", &session).verify_slice(&read::<PROOF_BYTES>(stream)?).is_err() {
        // A stranger gets nothing that it could try passwords against.
        stream.write_all(&[0; 1 + PROOF_BYTES])?;
        Verdict::WrongSecret.into_result()?;
    }
    let introduction = Introduction::decode(Bytes::from(introduction))
        .ok_or_else(|| refusal("its introduction is malformed"))?;
    let verdict = match introduction.purpose {
        _ if Some(&introduction.to) != config.announce.as_ref() => Verdict::WrongAddress,
        _ if introduction.databases != config.databases as u64 => Verdict::OtherDatabases,
        _ if introduction.users != digest_users(config) => Verdict::OtherUsers,
        Purpose::Client { .. } if !is_open() => Verdict::NotLeading,
        _ => Verdict::Welcome,
    };
    let proof = prove(config, &verdict.encode(), &session).finalize().into_bytes();
    stream.write_all(&[&verdict.encode()[..], &proof].concat())?;
    verdict.into_result().map(|()| introduction)
}

/// Exchanges greetings, and gives the other side's nonce.
fn greet(stream: &mut (impl Read + Write), nonce: Nonce) -> io::Result<Nonce> {
    stream.write_all(&[&MAGIC[..], &VERSION.to_le_bytes(), &nonce].concat())?;
    if read(stream)? != *MAGIC {
        return Err(refusal("the other side is not a member's port for its peers"));
    }
    match u32::from_le_bytes(read(stream)?) {
        VERSION => read(stream),
        other => Err(refusal(&format!(
            "the other side speaks version {other} of the protocol, and this one {VERSION}"
        ))),
    }
}

/// Each side begins with its own `label`, so no proof can be sent back as the other's.
fn prove(config: &Config, label: &[u8], session: &[u8]) -> Hmac<Sha256> {
    let hmac = Hmac::new_from_slice(&config.group_secret).expect("any length of key will do");
    Mac::chain_update(hmac, label).chain_update(session)
}

/// Members whose digests differ have no link, so a leader has the users of a majority.
fn digest_users(config: &Config) -> Bytes {
    let rights = [config.users.to_file(), format!("{:?}", config.renames).into()].concat();
    prove(config, b"users", &rights).finalize().into_bytes().to_vec().into()
}

fn read<const N: usize>(stream: &mut impl Read) -> io::Result<[u8; N]> {
    let mut bytes = [0; N];
    stream.read_exact(&mut bytes).map(|()| bytes)
}

fn refusal(reason: &str) -> io::Error {
    io::Error::new(io::ErrorKind::PermissionDenied, reason)
}

#[cfg(test)]
mod tests {
    use std::os::unix::net::UnixStream;

    use super::*;

    fn member(port: u16, edit: fn(&mut Config)) -> Config {
        let announce = Some(Address { host: "a".into(), port });
        let mut config = Config { announce, group_secret: b"s".into(), ..Config::default() };
        edit(&mut config);
        config
    }

    /// What the caller and the callee each make of it.
    fn meet(callee: Config, purpose: Purpose) -> [String; 2] {
        let (mut near, mut far) = UnixStream::pair().unwrap();
        let answered = std::thread::spawn(move || answer(&mut far, &callee, [2; 16], || true));
        let to = Address { host: "a".into(), port: 2 };
        let called = call(&mut near, &member(1, |_| ()), [1; 16], &to, purpose);
        [called, answered.join().unwrap().map(drop)]
            .map(|outcome| outcome.map_or_else(|error| error.to_string(), |()| "ok".into()))
    }

    #[test]
    fn both_sides_learn_why_they_do_not_fit() {
        let client = || Purpose::Client { remote: None };
        let guard = |it: &mut Config| it.users.set_requirepass(b"p");
        let rename = |it: &mut Config| it.renames.push(("keys".into(), String::new()));
        for (callee, purpose, word) in [
            (member(2, |_| ()), Purpose::Messages, "ok"),
            (member(2, |it| it.group_secret = b"t".into()), Purpose::Messages, "--group-secret"),
            (member(2, |it| it.group_secret.clear()), client(), "--group-secret"),
            (member(3, |_| ()), Purpose::Messages, "--announce"),
            (member(2, |it| it.databases = 3), Purpose::Messages, "--databases"),
            (member(2, |_| ()), client(), "ok"),
            (member(2, guard), client(), "different users"),
            (member(2, guard), Purpose::Messages, "different users"),
            (member(2, rename), Purpose::Messages, "renamed commands"),
        ] {
            let outcomes = meet(callee, purpose);
            assert!(outcomes.iter().all(|it| it.contains(word)), "{word}: {outcomes:?}");
        }
    }

    #[test]
    fn another_version_is_refused_and_named() {
        let (mut near, mut far) = UnixStream::pair().unwrap();
        near.write_all(&[&MAGIC[..], &77u32.to_le_bytes(), &[0; 16]].concat()).unwrap();
        let error = answer(&mut far, &member(1, |_| ()), [0; 16], || true).unwrap_err();
        assert!(error.to_string().contains("version 77"), "{error}");
    }
}
