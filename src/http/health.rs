//! What is wrong with the server, for probes and for the dashboard's banners.

use crate::control::Control;

pub struct Trouble {
    pub title: &'static str,
    /// What it means for clients.
    pub effect: String,
    /// The reason that `/healthz` gives, if it fails the probe.
    pub reason: Option<String>,
}

/// The worst first. Only those who `may_know` the server's details are told members' addresses.
pub fn troubles(control: &Control, may_know: bool) -> Vec<Trouble> {
    let (config, view, mut all) = (control.config(), control.group.view(), Vec::new());
    let mut add = |is_present: bool, title, reason: Option<&str>, effect: &str| {
        let trouble = || Trouble { title, effect: effect.into(), reason: reason.map(String::from) };
        all.extend(is_present.then(trouble));
    };
    if let Some(view) = &view {
        let why = if may_know { &view.obstacle } else { "there is no leader that takes clients" };
        let heard = view.voters().filter(|it| it.is_reachable).count();
        let title = if heard * 2 > view.voters().count() { "No leader" } else { "No majority" };
        add(!view.is_open, title, Some(why), &format!("Every command is refused: {why}."));
        let own = view.voters().find(|it| Some(&it.address) == config.announce.as_ref());
        let effect = "This member has not caught up with its group, so its figures may be old.";
        add(own.is_none(), "Not voting", Some("not a voting member"), effect);
        let is_behind = view.is_open && own.is_some_and(|it| !it.is_ready);
        add(is_behind, "Catching up", Some("catching up"), effect);
    }
    let status = control.checkpoints.status().clone();
    let percent = status.loaded_bytes * 100 / status.total_load_bytes.max(1);
    let effect =
        format!("{percent}% of the data is read. Commands get LOADING until all of it is.");
    add(control.loading.is_on(), "Loading", Some("loading"), &effect);
    add(control.stopping.is_on(), "Stopping", Some("stopping"), "The server is shutting down.");
    // A follower's clients are the leader's, and meet what hinders that.
    let (own, upstream) = (control.hindrances(), view.as_ref().and_then(|view| view.upstream));
    let leader = upstream.unwrap_or_default();
    let effect = match view {
        Some(_) => {
            "This member cannot write its log, so it is of no use to a majority. Free some space."
        }
        None => "The log cannot be written, so writes get MISCONF, even pops. Free some space.",
    };
    add(own.is_unwritable, "Disk full or failing", Some("the log cannot be written"), effect);
    let effect = "Commands wait until it has room or another member leads. Free some space there.";
    let reason = Some("the leader's log cannot be written");
    add(leader.is_unwritable, "The leader's disk is full", reason, effect);
    let effect =
        "Other commands get BUSY until it ends. SCRIPT KILL ends one that has not written.";
    add(own.is_busy, "Busy with a script", Some("busy with a script"), effect);
    let reason = Some("the leader is busy with a script");
    add(leader.is_busy, "The leader is busy with a script", reason, effect);
    let effect = "Commands that add data get MISCONF. Workers can still take and finish jobs.";
    add(!own.is_unwritable && control.logs.is_space_low(), "Disk full", None, effect);
    let effect = "Commands that add data get OOM. Drain or purge a queue, or raise maxmemory.";
    add(leader.is_out_of_memory, "The leader is out of memory", None, effect);
    let effect = match upstream {
        Some(_) => "This member would refuse commands that add data if it led.",
        None => effect,
    };
    add(own.is_out_of_memory && !leader.is_out_of_memory, "Out of memory", None, effect);
    let effect = "The log grows until one succeeds. The server's output says why.";
    add(status.has_failed(), "The last checkpoint failed", None, effect);
    all
}
