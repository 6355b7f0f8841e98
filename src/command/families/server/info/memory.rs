//! The Memory section of INFO.

use std::sync::atomic::Ordering::Relaxed;

use super::Report;
use crate::command::Ctx;
use crate::control::Usage;
use crate::heap;

pub(super) fn memory(ctx: &Ctx, report: &mut Report) {
    let control = &ctx.node.control;
    let (used_bytes, peak_bytes) = (control.used_memory_bytes(), control.peak_memory_bytes());
    let resident_bytes = Usage::read().resident_bytes;
    let lua_bytes = control.total(|stats| &stats.script_memory_bytes);
    let script_bytes = control.scripts.size_bytes() as u64;
    let clients = control.clients.all();
    let client_bytes: u64 =
        clients.iter().map(|info| info.input_bytes.get() + info.output_bytes.get()).sum();
    let startup_bytes = heap::STARTUP_BYTES.load(Relaxed).min(used_bytes);
    let overhead_bytes = (startup_bytes + client_bytes + lua_bytes + script_bytes).min(used_bytes);
    let dataset_bytes = used_bytes - overhead_bytes;
    let pages = heap::pages();

    report.size("used_memory", used_bytes);
    report.size("used_memory_rss", resident_bytes);
    report.size("used_memory_peak", peak_bytes);
    percent(report, "used_memory_peak_perc", used_bytes, peak_bytes);
    report.field("used_memory_overhead", overhead_bytes);
    report.field("used_memory_startup", startup_bytes);
    report.field("used_memory_dataset", dataset_bytes);
    percent(report, "used_memory_dataset_perc", dataset_bytes, used_bytes - startup_bytes);
    report.field("allocator_allocated", pages.allocated_bytes);
    report.field("allocator_active", pages.active_bytes);
    report.field("allocator_resident", pages.resident_bytes);
    report.size("total_system_memory", Usage::system_memory_bytes());
    report.size("used_memory_lua", lua_bytes);
    report.field("used_memory_vm_eval", lua_bytes);
    report.size("used_memory_vm_total", lua_bytes);
    report.field("used_memory_scripts_eval", script_bytes);
    report.size("used_memory_scripts", script_bytes);
    report.field("number_of_cached_scripts", control.scripts.count());
    report.zeros("number_of_functions number_of_libraries");
    report.size("maxmemory", ctx.node.config.maxmemory);
    report.field("maxmemory_policy", "noeviction");
    excess(report, "allocator_frag", pages.active_bytes, pages.allocated_bytes);
    excess(report, "allocator_rss", pages.resident_bytes, pages.active_bytes);
    excess(report, "rss_overhead", resident_bytes, pages.resident_bytes);
    excess(report, "mem_fragmentation", resident_bytes, used_bytes);
    report.field("mem_clients_normal", client_bytes);
    report.field("mem_allocator", format_args!("jemalloc-{}", heap::version()));
    report.zeros("mem_not_counted_for_evict active_defrag_running");
    report.field("lazyfree_pending_objects", heap::GARBAGE_PENDING.load(Relaxed));
    report.field("lazyfreed_objects", heap::GARBAGE_FREED.load(Relaxed));
}

fn percent(report: &mut Report, name: &str, part: u64, whole: u64) {
    report.field(name, format_args!("{:.2}%", part as f64 * 100.0 / whole.max(1) as f64));
}

/// How `bytes` compares with `base_bytes`, as a ratio and as a difference.
fn excess(report: &mut Report, name: &str, bytes: u64, base_bytes: u64) {
    let ratio = bytes as f64 / base_bytes.max(1) as f64;
    report.field(format_args!("{name}_ratio"), format_args!("{ratio:.2}"));
    report.field(format_args!("{name}_bytes"), bytes.wrapping_sub(base_bytes).cast_signed());
}
