//! The settings of a group's member, and whether they fit together.

use super::value::Parsed;
use super::{Config, peer_port};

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
        // The event `+switch-master` has spaces between its fields.
        let is_word =
            !self.sentinel_name.is_empty() && !self.sentinel_name.contains(char::is_whitespace);
        Err(match self.members.len() {
            _ if !is_word => "--sentinel-name must be one word".into(),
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

    /// The two differ rightly where ports are mapped, as into a container.
    pub(super) fn announce_warning(&self) -> Option<String> {
        let (announced, own) = (self.announce.as_ref()?.port, self.member_port());
        (announced != own).then(|| {
            format!(
                "--announce names port {announced}, but this server's is {own}; the other members \
                 will reach it only if port {} is mapped to {}",
                peer_port(announced),
                peer_port(own)
            )
        })
    }
}
