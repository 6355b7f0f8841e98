//! Puts the file, the environment and the flags together, later ones winning.

use std::collections::BTreeSet;
use std::ffi::OsStr;
use std::os::unix::ffi::OsStrExt;

use clap::ArgMatches;

use super::file::{self, Directive};
use super::value::Parsed;
use super::{Config, find, flags};

const PASSWORD_VARIABLE: &str = "SHUNTD_REQUIREPASS";

pub struct Loaded {
    pub config: Config,
    /// For when reporting has started.
    pub warnings: Vec<String>,
}

/// The settings for a command line made by `with_flags`. An error names its line or flag.
pub fn load(matches: &ArgMatches) -> Parsed<Loaded> {
    let path = flags::file(matches);
    let from_file = path.map(|path| file::read(path)).transpose()?.unwrap_or_default();
    let password = std::env::var_os(PASSWORD_VARIABLE);
    let mut loaded = combine(&from_file, password.as_deref(), &flags::directives(matches))?;
    loaded.config.file = path.and_then(|path| std::path::absolute(path).ok());
    loaded.warnings.extend(redis_data_warning(&loaded.config));
    Ok(loaded)
}

fn combine(file: &[Directive], password: Option<&OsStr>, flags: &[Directive]) -> Parsed<Loaded> {
    let mut config = Config::default();
    let mut ignored = BTreeSet::new();
    apply(&mut config, file, &mut ignored)?;
    // A file that does not mention `save` has Redis's default snapshots.
    let file_expects_snapshots =
        !config.appendonly && !flags.iter().any(|flag| flag.words.get(0) == b"appendonly");
    if let Some(password) = password {
        if password.is_empty() {
            return Err(format!("{PASSWORD_VARIABLE} is empty; give it a password or unset it"));
        }
        config.requirepass = password.as_bytes().to_vec();
    }
    apply(&mut config, flags, &mut ignored)?;

    let mut warnings = Vec::new();
    if !ignored.is_empty() {
        let names = Vec::from_iter(ignored).join(", ");
        warnings.push(format!("these settings have no effect in shuntd: {names}"));
    }
    if str::from_utf8(&config.requirepass).is_err() {
        warnings.push("the password is not UTF-8, so most clients will send other bytes".into());
    }
    let save = config.remembered.get("save");
    if !config.appendonly && save.map_or(file_expects_snapshots, |points| !points.is_empty()) {
        config.appendonly = true;
        warnings.push(
            "`appendonly no` relies on Redis's snapshots, which shuntd does not take, so the log \
             stays on; add `save \"\"` to keep nothing on disk"
                .into(),
        );
    }
    Ok(Loaded { config, warnings })
}

fn apply(
    config: &mut Config,
    directives: &[Directive],
    ignored: &mut BTreeSet<&'static str>,
) -> Parsed<()> {
    for Directive { origin, words } in directives {
        let words = words.slices();
        let setting = find(words[0]).ok_or_else(|| unknown(origin, words[0]))?;
        let applied = setting.apply(config, &words[1..]);
        applied.map_err(|reason| format!("{origin}: {}: {reason}", setting.name))?;
        // Only a remembered value is one that the server does not act on.
        if config.remembered.get(setting.name).is_some_and(|value| !value.is_empty()) {
            ignored.insert(setting.name);
        }
    }
    Ok(())
}

/// Quotes no more than looks like a name, since `requirepass=secret` is one word.
fn unknown(origin: &str, word: &[u8]) -> String {
    let in_name = |byte: &&u8| byte.is_ascii_alphanumeric() || b"-_".contains(byte);
    let (name, rest) = word.split_at(word.iter().take_while(in_name).count());
    if rest.is_empty() {
        format!("{origin}: unknown setting '{}'; correct or remove the line", name.escape_ascii())
    } else {
        format!("{origin}: expected a setting's name, an ASCII space and its value")
    }
}

fn redis_data_warning(config: &Config) -> Option<String> {
    let usual = [
        ("dbfilename", "dump.rdb"),
        ("appendfilename", "appendonly.aof"),
        ("appenddirname", "appendonlydir"),
    ];
    let paths = usual.map(|(setting, default)| {
        let name = config.remembered.get(setting).filter(|name| !name.is_empty());
        config.dir.join(name.map_or(OsStr::new(default), |name| OsStr::from_bytes(name)))
    });
    let found = paths.iter().filter(|path| path.exists()).map(|path| path.display().to_string());
    let found = found.collect::<Vec<_>>().join(" and ");
    (!found.is_empty()).then(|| {
        format!(
            "Redis's data in {found} is not loaded; start redis-server on it and copy the keys \
             with `shuntd import`"
        )
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    fn load(file: &str, flags: &[&str]) -> Parsed<Loaded> {
        let command = flags::with_flags(clap::Command::new("shuntd").no_binary_name(true));
        let flags = flags::join_addresses(flags.iter().map(Into::into));
        let flags = flags::directives(&command.try_get_matches_from(flags).unwrap());
        combine(&file::parse(file.as_bytes(), "f")?, None, &flags)
    }

    #[test]
    fn flags_override_the_file() {
        let flags = ["--port", "2", "--bind", "::1", "-10.0.0.1", "--lua-time-limit", "7"];
        let config = load("PORT 1\nmaxmemory 1GB\nAppendFsync Always", &flags).unwrap().config;
        assert_eq!((config.port, config.maxmemory), (2, 1 << 30));
        assert_eq!(config.bind, ["::1", "-10.0.0.1"]);
        assert_eq!(config.busy_reply_threshold_ms, 7);
    }

    #[test]
    fn a_password_in_the_environment_overrides_the_file_and_is_never_empty() {
        let file = file::parse(b"requirepass old", "f").unwrap();
        let with = |password: &[u8]| combine(&file, Some(OsStr::from_bytes(password)), &[]);
        assert_eq!(with(b"new").unwrap().config.requirepass, b"new");
        assert!(with(b"p\xe4ss").unwrap().warnings[0].contains("UTF-8"));
        assert!(with(b"").is_err());
    }

    #[test]
    fn the_log_stays_on_for_whoever_expects_snapshots() {
        let cases: [(&str, &[&str], bool); 7] = [
            ("appendonly no", &[], true),
            ("appendonly no\nsave 60 1", &[], true),
            ("appendonly no\nsave 60 1\nsave \"\"", &[], false),
            ("appendonly no", &["--save", ""], false),
            ("appendonly no", &["--appendonly", "no"], false),
            ("", &["--appendonly", "no"], false),
            ("", &["--appendonly", "no", "--save", "60", "1"], true),
        ];
        for (file, flags, stays_on) in cases {
            let Loaded { config, warnings } = load(file, flags).unwrap();
            assert_eq!(config.appendonly, stays_on, "{file} {flags:?}");
            assert_eq!(warnings.concat().contains("stays on"), stays_on);
        }
    }

    #[test]
    fn settings_without_effect_share_one_warning() {
        let file = "hz 10\ndaemonize yes\nhz 20\nmaxmemory-policy noeviction\ntls-port 0";
        let warnings = load(file, &[]).unwrap().warnings;
        assert_eq!(warnings, ["these settings have no effect in shuntd: daemonize, hz"]);
    }

    #[test]
    fn unsafe_or_bad_lines_are_named_without_their_values() {
        for line in [
            "tls-port 6380",
            "user bob on >secret",
            "slaveof 10.0.0.1 6379",
            "rename-command CONFIG secret",
            "maxmemory-policy allkeys-lru",
            "requirepas secret",
            "requirepass=secret",
            "requirepass my secret",
            "requirepass \"secret",
            "requirepass",
            "port 65536",
        ] {
            let error = load(&format!("port 1\n{line}"), &[]).err().expect(line);
            assert!(error.starts_with("f, line 2: ") && !error.contains("secret"), "{error}");
        }
    }
}
