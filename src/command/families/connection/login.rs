//! AUTH and HELLO, as far as the Redis port and the Sentinel port have them in common.

use super::{REDIS_VERSION, client};
use crate::acl::DEFAULT_USER;
use crate::command::{Arg, Halt, Outcome};
use crate::config::Config;
use crate::resp::{Args, Protocol, Reply};

pub const WRONG_PASSWORD: Halt =
    Halt::fixed("WRONGPASS invalid username-password pair or user is disabled.");

#[derive(Clone, Copy)]
pub struct Credentials<'a> {
    pub user: &'a [u8],
    pub password: &'a [u8],
}

impl<'a> Credentials<'a> {
    /// Reads a call of AUTH.
    pub fn parse(args: Args<'a>, config: &Config) -> Outcome<Self> {
        match args[1..] {
            [_] if config.users.default_user().needs_no_password => Err(Halt::fixed(
                "ERR AUTH <password> called without any password configured for the default \
                 user. Are you sure your configuration is correct?",
            )),
            [password] => Ok(Self { user: DEFAULT_USER, password }),
            [user, password] => Ok(Self { user, password }),
            _ => Err(Halt::SYNTAX),
        }
    }
}

/// What a call of HELLO asks for.
pub struct Hello<'a> {
    pub protocol: Protocol,
    pub credentials: Option<Credentials<'a>>,
    pub name: Option<Vec<u8>>,
}

impl<'a> Hello<'a> {
    /// `present` is the connection's protocol so far.
    pub fn parse(args: Args<'a>, present: Protocol) -> Outcome<Self> {
        let protocol = match args.get(1).map(|version| version.int()) {
            None => present,
            Some(Ok(2)) => Protocol::Resp2,
            Some(Ok(3)) => Protocol::Resp3,
            Some(Ok(_)) => return Err(Halt::fixed("NOPROTO unsupported protocol version")),
            Some(Err(_)) => {
                return Err(Halt::fixed("ERR Protocol version is not an integer or out of range"));
            }
        };
        let mut hello = Self { protocol, credentials: None, name: None };
        let mut options = args.get(2..).unwrap_or_default();
        loop {
            options = match options {
                [] => return Ok(hello),
                [option, user, password, rest @ ..] if option.is("auth") => {
                    hello.credentials = Some(Credentials { user, password });
                    rest
                }
                [option, value, rest @ ..] if option.is("setname") => {
                    hello.name = Some(client::valid_name(value)?);
                    rest
                }
                [option, ..] => {
                    return Err(Halt::quoting("ERR Syntax error in HELLO option '", option, "'"));
                }
            };
        }
    }
}

/// Answers HELLO. `kind` has the fields, from `mode` on, that say what kind of server this is.
pub fn describe_server(out: &mut Reply, client_id: u64, kind: &[[&str; 2]]) {
    out.map(5 + kind.len());
    // Clients choose their dialect by these two fields.
    for word in ["server", "redis", "version", REDIS_VERSION, "proto"] {
        out.bulk(word);
    }
    out.int(if out.is_resp3() { 3 } else { 2 });
    out.bulk("id");
    out.int(client_id as i64);
    kind.as_flattened().iter().for_each(|word| out.bulk(word));
    out.bulk("modules");
    out.array(0);
}
