//! Takes the `user` lines that describe this server: one user, `default`, who may do everything.
//!
//! Redis's CONFIG REWRITE leaves such a line in every file.

use sha2::{Digest, Sha256};

use super::Config;
use super::value::Parsed;
use crate::resp::Args;

pub const NO_ACL: &str = "shuntd has no ACL users; use requirepass";

/// `nopass` leaves a password alone, so that an old line never opens a server that has one.
pub fn set_user(config: &mut Config, words: Args) -> Parsed<()> {
    let [b"default", rules @ ..] = words else {
        return Err(NO_ACL.into());
    };
    // Before Redis 6.2 there were no rules on channels.
    let (mut is_on, mut has_keys, mut has_commands, mut has_channels) = (false, false, false, true);
    let mut logins = 0;
    for rule in rules {
        logins +=
            usize::from(matches!(rule, [b'>' | b'#', ..]) || rule.eq_ignore_ascii_case(b"nopass"));
        match &rule.to_ascii_lowercase()[..] {
            b"on" => is_on = true,
            b"~*" | b"%rw~*" | b"allkeys" => has_keys = true,
            b"+@all" | b"allcommands" => has_commands = true,
            b"&*" | b"allchannels" => has_channels = true,
            b"resetchannels" => has_channels = false,
            b"nopass" | b"sanitize-payload" | b"skip-sanitize-payload" => {}
            [b'>', _, ..] => config.requirepass = rule[1..].to_vec(),
            [b'#', hash @ ..] => config.password_hash = Some(hash.to_vec()),
            _ => return Err(NO_ACL.into()),
        }
    }
    let is_unlimited = is_on && has_keys && has_commands && has_channels;
    if is_unlimited && logins == 1 { Ok(()) } else { Err(NO_ACL.into()) }
}

/// Whether the password is the one that a `user` line gave the hash of, if any did.
pub fn has_hashed_password(config: &Config) -> bool {
    let digest = Sha256::digest(&config.requirepass);
    let hex = String::from_iter(digest.iter().map(|byte| format!("{byte:02x}")));
    let is_it = |hash: &Vec<u8>| !config.requirepass.is_empty() && hash == hex.as_bytes();
    config.password_hash.as_ref().is_none_or(is_it)
}
