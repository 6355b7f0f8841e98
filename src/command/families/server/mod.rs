//! The commands that configure, question and stop the server as a whole.

pub(in crate::command) mod command_info;
pub(in crate::command) mod group;
pub(in crate::command) mod info;
pub(in crate::command) mod latency;
pub(in crate::command) mod persistence;
pub(in crate::command) mod trace;
pub(in crate::command) mod wait;

use crate::command::families::keys::glob::Glob;
use crate::command::machinery::dispatch;
use crate::command::{Arg, Ctx, Flags, Halt, Outcome, Spec};
use crate::config::{self, Access, Setting};
use crate::control::lock;
use crate::ids::ShardId;
use crate::resp::Args;

pub fn specs() -> Vec<Spec> {
    let quick = Flags::FAST | Flags::WHILE_LOADING;
    let admin = Flags::ADMIN | Flags::NO_SCRIPT | Flags::WHILE_LOADING;
    vec![
        Spec::new("config|get", -3, admin, config_get)
            .doc("pattern [pattern ...]", "The settings whose names match."),
        Spec::new("config|set", -4, admin, config_set)
            .doc("name value [name value ...]", "Changes settings until the next start."),
        Spec::new("config|resetstat", 2, admin, config_resetstat)
            .doc("", "Starts the counters of INFO from zero."),
        Spec::new("time", 1, quick, time).doc("", "Unix time, as seconds and microseconds."),
        Spec::new("module|list", 2, Flags::ADMIN | Flags::NO_SCRIPT, module_list)
            .doc("", "Always empty: there are no modules."),
        Spec::new("debug|keyshard", 3, admin, keyshard)
            .doc("key", "The shard that owns a key while packing is off."),
        Spec::new("shutdown", -1, admin | Flags::NO_MULTI | Flags::WHILE_BUSY, shutdown).doc(
            "[NOSAVE|SAVE] [NOW] [FORCE]",
            "Syncs the log and exits. Only NOSAVE interrupts a busy script.",
        ),
    ]
}

fn config_get(ctx: &mut Ctx, args: Args) -> Outcome {
    let mut found: Vec<(&[u8], &Setting)> = Vec::new();
    for pattern in &args[2..] {
        let glob = Glob::new(&pattern.to_ascii_lowercase(), &ctx.node.config)?;
        let all = config::settings().iter().map(|setting| (setting.name.as_bytes(), setting));
        let matching = all.filter(|(name, _)| glob.matches(name));
        for (name, setting) in
            config::find(pattern).map(|one| (*pattern, one)).into_iter().chain(matching)
        {
            let is_new = found.iter().all(|(_, other)| other.name != setting.name);
            if is_new && setting.access != Access::Directive {
                found.push((name, setting));
            }
        }
    }
    let config = ctx.node.control.config();
    ctx.out.map(found.len());
    for (name, setting) in found {
        ctx.out.bulk(name);
        ctx.out.bulk((setting.get)(&config));
    }
    Ok(())
}

fn config_set(ctx: &mut Ctx, args: Args) -> Outcome {
    let (pairs, []) = args[2..].as_chunks() else {
        return Err(Halt::SYNTAX);
    };
    let mut changed = Vec::new();
    ctx.node.control.edit_config(|config| {
        pairs.iter().try_for_each(|[name, value]| {
            let setting = config::find(name).ok_or_else(|| {
                let before = "ERR Unknown option or number of arguments for CONFIG SET - '";
                Halt::quoting(before, name, "'")
            })?;
            let failure = |reason: String| {
                let before = "ERR CONFIG SET failed (possibly related to argument '";
                Halt::quoting(before, name, &format!("') - {reason}"))
            };
            if changed.contains(&setting.name) {
                return Err(failure("duplicate parameter".into()));
            }
            changed.push(setting.name);
            setting.change(config, value).map_err(failure)
        })
    })?;
    ctx.node.refresh_config();
    config::reports::set_level(ctx.node.config.loglevel);
    lock(&ctx.node.control.slow_log).calls.truncate(ctx.node.config.slowlog_max_len);
    tracing::debug!(settings = changed.join(" "), client = ctx.caller.info.id.0, "CONFIG SET");
    ctx.out.ok();
    Ok(())
}

fn config_resetstat(ctx: &mut Ctx, _: Args) -> Outcome {
    ctx.node.control.reset_totals();
    ctx.out.ok();
    Ok(())
}

fn time(ctx: &mut Ctx, _: Args) -> Outcome {
    let now_ms = ctx.store.now_ms;
    ctx.out.bulks([now_ms / 1000, now_ms % 1000 * 1000].map(|part| part.to_string()));
    Ok(())
}

fn module_list(ctx: &mut Ctx, _: Args) -> Outcome {
    ctx.out.array(0);
    Ok(())
}

fn keyshard(ctx: &mut Ctx, args: Args) -> Outcome {
    ctx.out.count(ShardId::owning(args[2], ctx.node.control.shards).index());
    Ok(())
}

fn shutdown(ctx: &mut Ctx, args: Args) -> Outcome {
    let has = |option: &str| args[1..].iter().any(|arg| arg.is(option));
    let is_option =
        |arg: &&[u8]| ["nosave", "save", "now", "force"].iter().any(|word| arg.is(word));
    if args.len() == 2 && has("abort") {
        return Err(Halt::fixed("ERR No shutdown in progress."));
    }
    if !args[1..].iter().all(is_option) || (has("save") && has("nosave")) {
        return Err(Halt::SYNTAX);
    }
    if ctx.node.control.busy.is_on() && !has("nosave") {
        return Err(dispatch::BUSY);
    }
    tracing::info!(client = ctx.caller.info.id.0, "SHUTDOWN received");
    // There is no reply: the close of the connection tells the client that the server has stopped.
    ctx.node.control.stopping.set(true);
    Ok(())
}
