//! The group in a Sentinel's words: the leader is the master, and each member is a Sentinel.

use std::sync::Arc;

use crate::command::{Halt, Outcome, REDIS_VERSION};
use crate::config::{Address, Config};
use crate::control::{Control, MemberView, Role, View};
use crate::resp::Reply;

pub struct Facts {
    pub config: Arc<Config>,
    pub view: Arc<View>,
}

type Fields = Vec<(&'static str, String)>;

impl Facts {
    pub fn of(control: &Control) -> Self {
        Self { config: control.config(), view: control.group.view().expect("it is a member") }
    }

    pub fn role(&self, out: &mut Reply) {
        out.array(2);
        out.bulk("sentinel");
        out.bulks([&self.config.sentinel_name]);
    }

    /// The only place where a follower speaks of itself, since it forwards its clients.
    pub fn info(&self, out: &mut Reply) {
        let master = format!(
            "name={},status={},address={},slaves={},sentinels={}",
            self.config.sentinel_name,
            if self.view.is_open { "ok" } else { "odown" },
            self.leader(),
            self.view.replicas().count(),
            self.other_sentinels().count() + 1
        );
        let fields = self.view.info_fields(self.own_address());
        let group: String = fields.iter().map(|(name, it)| format!("{name}:{it}\r\n")).collect();
        out.verbatim(format!(
            "# Server\r\nredis_version:{REDIS_VERSION}\r\nredis_mode:sentinel\r\nrun_id:{}\r\n\r\n\
             # Sentinel\r\nsentinel_masters:1\r\nsentinel_tilt:0\r\nmaster0:{master}\r\n\r\n\
             # Group\r\n{group}",
            self.own_run_id()
        ));
    }

    pub fn master(&self, out: &mut Reply) {
        let leader = self.leader();
        let flags = if self.view.is_open { "master" } else { "s_down,o_down,master,disconnected" };
        let id = self.view.member(leader).map_or(0, |member| member.id);
        let mut fields = self.instance(self.config.sentinel_name.clone(), leader, id, flags.into());
        fields.extend([
            ("role-reported", "master".into()),
            ("config-epoch", self.view.term.to_string()),
            ("num-slaves", self.view.replicas().count().to_string()),
            ("num-other-sentinels", self.other_sentinels().count().to_string()),
            ("quorum", self.view.majority.to_string()),
        ]);
        write(out, fields);
    }

    pub fn replicas(&self, out: &mut Reply) {
        out.array(self.view.replicas().count());
        for member @ MemberView { address, id, .. } in self.view.replicas() {
            let mut fields =
                self.instance(address.to_string(), address, *id, flags(member, "slave"));
            let is_linked = member.is_reachable && self.view.leader.is_some();
            fields.extend([
                ("role-reported", "slave".into()),
                ("master-link-status", if is_linked { "ok" } else { "err" }.into()),
                ("master-host", self.leader().host.clone()),
                ("master-port", self.leader().port.to_string()),
                ("slave-priority", if member.role == Role::Follower { "100" } else { "0" }.into()),
                ("slave-repl-offset", member.synced.to_string()),
            ]);
            write(out, fields);
        }
    }

    pub fn sentinels(&self, out: &mut Reply) {
        out.array(self.other_sentinels().count());
        for member in self.other_sentinels() {
            let address = Address { port: member.sentinel_port, ..member.address.clone() };
            let flags = flags(member, "sentinel");
            write(out, self.instance(run_id(member.id), &address, member.id, flags));
        }
    }

    pub fn own_run_id(&self) -> String {
        run_id(self.view.member(self.own_address()).map_or(0, |member| member.id))
    }

    pub fn quorum(&self) -> Outcome<String> {
        let usable = self.view.voters().filter(|member| member.is_reachable).count();
        if usable < self.view.majority.max(1) {
            return Err(Halt::error(format!(
                "NOQUORUM {usable} usable Sentinels. Not enough available Sentinels to reach the \
                 majority and authorize a failover"
            )));
        }
        Ok(format!(
            "OK {usable} usable Sentinels. Quorum and failover authorization can be reached"
        ))
    }

    fn own_address(&self) -> &Address {
        self.config.announce.as_ref().expect("a member has an address")
    }

    /// A master that is down still has an address.
    fn leader(&self) -> &Address {
        self.view.leader.as_ref().unwrap_or(self.own_address())
    }

    fn other_sentinels(&self) -> impl Iterator<Item = &MemberView> {
        let others = self.view.members.iter().filter(|it| it.address != *self.own_address());
        others.filter(|member| member.sentinel_port != 0)
    }

    fn instance(&self, name: String, address: &Address, id: u64, flags: String) -> Fields {
        vec![
            ("name", name),
            ("ip", address.host.clone()),
            ("port", address.port.to_string()),
            ("runid", run_id(id)),
            ("flags", flags),
            ("down-after-milliseconds", self.config.failover_timeout_ms.to_string()),
        ]
    }
}

fn flags(member: &MemberView, kind: &str) -> String {
    if member.is_reachable { kind.into() } else { format!("s_down,{kind},disconnected") }
}

fn run_id(id: u64) -> String {
    format!("{id:040x}")
}

fn write(out: &mut Reply, fields: Fields) {
    out.map(fields.len());
    for (name, value) in fields {
        out.bulk(name);
        out.bulk(value);
    }
}
