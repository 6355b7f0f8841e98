//! The settings of a group's member, and whether they fit together.

use super::Config;
use super::value::Parsed;

/// With fewer, the loss of any one would stop the group.
pub const MIN_MEMBERS: usize = 3;
pub const MAX_MEMBERS: usize = 9;

impl Config {
    /// How long a client waits for an election to end, and one member for another's handshake.
    pub fn patience_ms(&self) -> u64 {
        3 * self.failover_timeout_ms
    }

    pub(super) fn check_group(&self) -> Parsed<()> {
        let is_listed = self.announce.as_ref().is_some_and(|own| self.members.contains(own));
        Err(match self.members.len() {
            0 if self.announce.is_some() => "--announce needs --members".into(),
            0 if self.sentinel_port != 0 => "--sentinel-port needs --members".into(),
            0 => return Ok(()),
            count if !(MIN_MEMBERS..=MAX_MEMBERS).contains(&count) => {
                format!(
                    "a group has {MIN_MEMBERS} to {MAX_MEMBERS} members, and --members has {count}"
                )
            }
            _ if !is_listed => "--announce must say which of --members this server is".into(),
            _ if !self.appendonly => "a member needs its log; leave out `appendonly no`".into(),
            _ if self.member_port() == 0 => "a member needs a --port or a --tls-port".into(),
            _ => return Ok(()),
        })
    }
}
