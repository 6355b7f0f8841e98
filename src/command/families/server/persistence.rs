//! SAVE, BGSAVE, BGREWRITEAOF and LASTSAVE, which all mean the one kind of checkpoint.

use crate::command::{Arg, Awaited, Ctx, Flags, Halt, Outcome, Spec};
use crate::control::Control;
use crate::resp::Args;

pub fn specs() -> Vec<Spec> {
    let admin = Flags::ADMIN | Flags::NO_SCRIPT;
    vec![
        Spec::new("save", 1, admin | Flags::NO_MULTI, save)
            .doc("", "Takes a checkpoint and answers when it is on disk. Other clients carry on."),
        Spec::new("bgsave", -1, admin, bgsave).doc("[SCHEDULE]", "Starts a checkpoint."),
        Spec::new("bgrewriteaof", 1, admin, bgrewriteaof).doc("", "Starts a checkpoint."),
        Spec::new("lastsave", 1, Flags::FAST | Flags::WHILE_LOADING, lastsave)
            .doc("", "The Unix time of the last checkpoint, or of the server's start."),
    ]
}

/// The fields of INFO's persistence section.
pub(in crate::command) fn info_fields(ctx: &Ctx) -> Vec<(&'static str, String)> {
    let control = &ctx.node.control;
    let status = control.checkpoints.status().clone();
    let flag = |on: bool| u8::from(on).to_string();
    let verdict = |failed: bool| if failed { "err" } else { "ok" }.to_owned();
    let seconds = |ms: Option<u64>| ms.map_or(-1, |ms| (ms / 1000) as i64).to_string();
    let is_running = status.started > status.finished;
    let running_ms = is_running.then(|| ctx.node.now_ms.saturating_sub(status.started_at_ms));
    let changes = control.total(|stats| &stats.changes).saturating_sub(status.saved_changes);
    let size_bytes = status.base_bytes + status.older_log_bytes + control.logs.current_bytes();
    let mut fields = vec![
        ("loading", flag(control.loading.is_on())),
        ("async_loading", flag(false)),
        ("rdb_changes_since_last_save", changes.to_string()),
        ("rdb_bgsave_in_progress", flag(status.is_busy())),
        ("rdb_last_save_time", last_save_s(control).to_string()),
        ("rdb_last_bgsave_status", verdict(status.has_failed())),
        ("rdb_last_bgsave_time_sec", seconds(status.last_took_ms)),
        ("rdb_current_bgsave_time_sec", seconds(running_ms)),
        ("rdb_saves", status.successes.to_string()),
        ("aof_enabled", flag(ctx.node.config.appendonly)),
        ("aof_rewrite_in_progress", flag(status.is_busy())),
        ("aof_rewrite_scheduled", flag(is_running && status.requested > status.started)),
        ("aof_last_rewrite_time_sec", seconds(status.last_took_ms)),
        ("aof_current_rewrite_time_sec", seconds(running_ms)),
        ("aof_last_bgrewrite_status", verdict(status.has_failed())),
        ("aof_rewrites", status.successes.to_string()),
        ("aof_last_write_status", verdict(control.logs.refuses_writes())),
        ("aof_current_size", size_bytes.to_string()),
        ("aof_base_size", status.base_bytes.to_string()),
        ("aof_syncs", control.logs.syncs().to_string()),
    ];
    if control.loading.is_on() {
        let percent = status.loaded_bytes as f64 * 100.0 / status.total_load_bytes.max(1) as f64;
        fields.extend([
            ("loading_start_time", (control.started_at_ms / 1000).to_string()),
            ("loading_total_bytes", status.total_load_bytes.to_string()),
            ("loading_loaded_bytes", status.loaded_bytes.to_string()),
            ("loading_loaded_perc", format!("{percent:.2}")),
        ]);
    }
    fields
}

/// The shard holds the client back, and answers when the checkpoint has ended.
fn save(ctx: &mut Ctx, _: Args) -> Outcome {
    is_busy(ctx)?;
    ctx.caller.awaited = Some(Awaited::Checkpoint(ctx.node.control.checkpoints.request()));
    Ok(())
}

fn bgsave(ctx: &mut Ctx, args: Args) -> Outcome {
    let may_schedule = match args {
        [_] => false,
        [_, option] if option.is("schedule") => true,
        _ => return Err(Halt::SYNTAX),
    };
    match is_busy(ctx)? {
        true if !may_schedule => {
            return Err(Halt::fixed("ERR Background save already in progress"));
        }
        true => ctx.out.status("Background saving scheduled"),
        false => ctx.out.status("Background saving started"),
    }
    ctx.node.control.checkpoints.request();
    Ok(())
}

fn bgrewriteaof(ctx: &mut Ctx, _: Args) -> Outcome {
    if is_busy(ctx)? {
        return Err(Halt::fixed("ERR Background append only file rewriting already in progress"));
    }
    ctx.node.control.checkpoints.request();
    ctx.out.status("Background append only file rewriting started");
    Ok(())
}

fn lastsave(ctx: &mut Ctx, _: Args) -> Outcome {
    ctx.out.count(last_save_s(&ctx.node.control) as usize);
    Ok(())
}

fn last_save_s(control: &Control) -> u64 {
    control.checkpoints.status().saved_at_ms.unwrap_or(control.started_at_ms) / 1000
}

/// Whether a checkpoint is under way. Without a log there can be none.
fn is_busy(ctx: &Ctx) -> Outcome<bool> {
    if !ctx.store.journal.is_on() {
        return Err(Halt::fixed("ERR nothing is saved: the server runs with --appendonly no"));
    }
    Ok(ctx.node.control.checkpoints.status().is_busy())
}
