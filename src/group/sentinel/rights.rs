//! Who a client of the Sentinel port is, and what that user may do there.

use super::Session;
use crate::command::login::{Credentials, Hello, WRONG_PASSWORD, describe_server};
use crate::command::rights::record_denial;
use crate::command::{Halt, Outcome, describe_client, may_run};
use crate::control::{Control, Denial};
use crate::resp::Args;

impl Session {
    pub(super) fn authenticate(
        &mut self,
        control: &Control,
        command: &[u8],
        Credentials { user, password }: Credentials,
        now_ms: u64,
    ) -> Outcome {
        let Some(user) = control.config().users.authenticate(user, password).cloned() else {
            self.record(control, "auth", command, user, now_ms);
            return Err(WRONG_PASSWORD);
        };
        self.info.user.set(user.id);
        self.user = Some(user);
        Ok(())
    }

    pub(super) fn hello(&mut self, control: &Control, args: Args, now_ms: u64) -> Outcome {
        let Hello { protocol, credentials, .. } = Hello::parse(args, self.out.protocol)?;
        if let Some(credentials) = credentials {
            self.authenticate(control, args[0], credentials, now_ms)?;
        }
        self.out.protocol = protocol;
        describe_server(&mut self.out, self.info.id.0, &[["mode", "sentinel"]]);
        Ok(())
    }

    /// Fails unless the client may run that subcommand on the Redis port.
    pub(super) fn require(&self, control: &Control, words: [&str; 2], now_ms: u64) -> Outcome {
        let users = &control.config().users;
        let user = self.user.as_ref().or(users.is_open().then(|| users.default_user()));
        let user = user.ok_or(Halt::fixed("NOAUTH Authentication required."))?;
        if may_run(user, &words.map(str::as_bytes)) {
            return Ok(());
        }
        let name = words.join("|");
        self.record(control, "command", name.as_bytes(), &user.name, now_ms);
        let after = format!(" has no permissions to run the '{name}' command");
        Err(Halt::quoting("NOPERM User ", &user.name, &after))
    }

    /// Adds a refusal to this member's ACL LOG.
    fn record(
        &self,
        control: &Control,
        reason: &'static str,
        object: &[u8],
        user: &[u8],
        now_ms: u64,
    ) {
        self.info.active_at_ms.set(now_ms);
        self.info.resp3.set(self.out.is_resp3());
        let client = describe_client(&control.config(), now_ms, &self.info);
        let denial =
            Denial { reason, context: "toplevel", object: object.into(), user: user.into() };
        record_denial(control, denial, &client, control.clocks.at(now_ms).unix_ms);
    }
}
