//! The Persistence section of INFO.

use super::Report;
use crate::command::Ctx;
use crate::command::families::server::persistence::last_save_s;

pub(super) fn persistence(ctx: &Ctx, report: &mut Report) {
    let control = &ctx.node.control;
    let status = control.checkpoints.status().clone();
    let verdict = |failed: bool| if failed { "err" } else { "ok" };
    let seconds = |ms: Option<u64>| ms.map_or(-1, |ms| (ms / 1000) as i64);
    let is_running = status.started > status.finished;
    let running_ms = is_running.then(|| ctx.node.now_ms.saturating_sub(status.started_at_ms));
    let changes = control.total(|stats| &stats.changes).saturating_sub(status.saved_changes);
    let size_bytes = status.base_bytes + status.older_log_bytes + control.logs.current_bytes();
    report.field("loading", u8::from(control.loading.is_on()));
    report.field("async_loading", 0);
    report.field("rdb_changes_since_last_save", changes);
    report.field("rdb_bgsave_in_progress", u8::from(status.is_busy()));
    report.field("rdb_last_save_time", last_save_s(control));
    report.field("rdb_last_bgsave_status", verdict(status.has_failed()));
    report.field("rdb_last_bgsave_time_sec", seconds(status.last_took_ms));
    report.field("rdb_current_bgsave_time_sec", seconds(running_ms));
    report.field("rdb_saves", status.successes);
    report.field("aof_enabled", u8::from(ctx.node.config.appendonly));
    report.field("aof_rewrite_in_progress", u8::from(status.is_busy()));
    let is_scheduled = is_running && status.requested > status.started;
    report.field("aof_rewrite_scheduled", u8::from(is_scheduled));
    report.field("aof_last_rewrite_time_sec", seconds(status.last_took_ms));
    report.field("aof_current_rewrite_time_sec", seconds(running_ms));
    report.field("aof_last_bgrewrite_status", verdict(status.has_failed()));
    report.field("aof_rewrites", status.successes);
    report.field("aof_last_write_status", verdict(control.logs.refuses_writes()));
    report.field("aof_current_size", size_bytes);
    report.field("aof_base_size", status.base_bytes);
    report.field("aof_syncs", control.logs.syncs());
    if control.loading.is_on() {
        let percent = status.loaded_bytes as f64 * 100.0 / status.total_load_bytes.max(1) as f64;
        report.field("loading_start_time", control.started_at_ms / 1000);
        report.field("loading_total_bytes", status.total_load_bytes);
        report.field("loading_loaded_bytes", status.loaded_bytes);
        report.field("loading_loaded_perc", format!("{percent:.2}"));
    }
    report.field("aof_rewrites_consecutive_failures", status.finished - status.last_succeeded);
    let is_saving = u64::from(is_running);
    report.field("current_save_keys_processed", status.saved_keys * is_saving);
    report.field("current_save_keys_total", status.keys_to_save * is_saving);
    report.field("rdb_last_load_keys_loaded", status.loaded_keys);
    if control.loading.is_on() {
        let spent_ms = u128::from(ctx.node.now_ms.saturating_sub(control.started_at_ms));
        let left_bytes = u128::from(status.total_load_bytes.saturating_sub(status.loaded_bytes));
        let left_ms = (spent_ms * left_bytes).checked_div(status.loaded_bytes.into());
        report.field("loading_eta_seconds", left_ms.map_or(1, |ms| ms / 1000));
    }
}
