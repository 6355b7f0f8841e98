//! Puts the files, the environment and the flags together, later ones winning.

use std::collections::BTreeMap;
use std::ffi::OsStr;
use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};

use super::command_line::{Sources, is_file};
use super::file::{self, Directive};
use super::foreign::{NO_EVICTION, POLICY};
use super::value::{self, Notation, Parsed};
use super::{Config, find, settings, users};
use crate::acl::{Catalog, DEFAULT_USER};
use crate::resp::{Args, OwnedArgs, split_words};

const PASSWORD_VARIABLE: &str = "SHUNTD_REQUIREPASS";
const MAX_INCLUDE_DEPTH: usize = 8;

#[derive(Default)]
pub struct Loaded {
    pub config: Config,
    /// For when reporting has started.
    pub warnings: Vec<String>,
    /// Where each setting was last given.
    given: BTreeMap<&'static str, Given>,
    user_lines: Vec<Directive>,
}

struct Given {
    origin: String,
    is_flag: bool,
}

/// The settings for a command line. An error names its line or argument.
pub fn load(sources: &Sources, catalog: &Catalog) -> Parsed<Loaded> {
    let mut loaded = Loaded::default();
    for named in &sources.files {
        let paths = file::matching(named)?;
        paths.first().ok_or_else(|| format!("no file matches {}", named.display()))?;
        for path in paths {
            loaded.apply(&file::read(&path)?, Some(0))?;
            if path != Path::new("-") {
                loaded.config.file = std::path::absolute(path).ok();
            }
        }
    }
    loaded.apply(&sources.flags, None)?;
    loaded.finish(std::env::var_os(PASSWORD_VARIABLE).as_deref(), catalog)
}

impl Loaded {
    /// `depth` counts the includes that led to a file, and is `None` for the flags.
    fn apply(&mut self, directives: &[Directive], depth: Option<usize>) -> Parsed<()> {
        for Directive { origin, words } in directives {
            let words = words.slices();
            let at_origin = |reason| format!("{origin}: {reason}");
            let setting = find(words[0]).ok_or_else(|| at_origin(unknown(&words)))?;
            if setting.name == "include" {
                self.include(&words[1..], depth.unwrap_or(0) + 1).map_err(at_origin)?;
                continue;
            }
            let is_flag = depth.is_none();
            let own_files = usize::from(setting.name.ends_with("file"));
            let took_file = is_flag && words[1..].iter().skip(own_files).any(|word| is_file(word));
            let applied = match setting.name {
                // A file's name passes for a host's, and with `port 0` is never looked up.
                "bind" if took_file && words.len() > 2 => Err("an address names a file".into()),
                _ => setting.apply(&mut self.config, &words[1..]),
            };
            applied.map_err(|reason| {
                let hint =
                    if took_file { "; put the configuration file before the flags" } else { "" };
                at_origin(format!("{}: {reason}{hint}", setting.name))
            })?;
            if setting.name == "user" {
                let whole = (words.len() == 2).then(|| split_words(words[1])).flatten();
                let words = whole.unwrap_or_else(|| OwnedArgs::new(&words[1..]));
                self.user_lines.push(Directive { origin: origin.clone(), words });
            }
            self.given.insert(setting.name, Given { origin: origin.clone(), is_flag });
        }
        Ok(())
    }

    /// Redis moves into `dir` as soon as it reads that, so a relative path may start there.
    fn include(&mut self, words: Args, depth: usize) -> Parsed<()> {
        if depth > MAX_INCLUDE_DEPTH {
            return Err("files include each other".into());
        }
        let named: PathBuf = value::Path.parse(words)?;
        let is_found = |paths: &[PathBuf]| paths.iter().any(|path| path.exists());
        let mut paths = file::matching(&named)?;
        if !is_found(&paths) && self.given.contains_key("dir") {
            let in_dir = file::matching(&self.config.dir.join(&named))?;
            paths = if is_found(&in_dir) { in_dir } else { paths };
        }
        if paths.is_empty() {
            self.warnings.push(format!("include: no file matches {}", named.display()));
        }
        paths.iter().try_for_each(|path| self.apply(&file::read(path)?, Some(depth)))
    }

    fn is_from_flag(&self, name: &str) -> bool {
        self.given.get(name).is_some_and(|given| given.is_flag)
    }

    /// Settles what depends on several settings.
    fn finish(mut self, password_variable: Option<&OsStr>, catalog: &Catalog) -> Parsed<Self> {
        self.settle_users(password_variable, catalog)?;
        if self.config.maxmemory > 0 && self.config.remembered.contains_key(POLICY) {
            return Err(format!("{}: {POLICY}: {NO_EVICTION}", self.given[POLICY].origin));
        }
        let ignored = self.config.remembered.iter().filter(|(_, value)| !value.is_empty());
        let names = Vec::from_iter(ignored.map(|(name, _)| *name)).join(", ");
        if !names.is_empty() {
            self.warnings.push(format!("these settings have no effect in shuntd: {names}"));
        }
        if !self.config.appendonly {
            // A file that does not mention `save` has Redis's default snapshots.
            let points = self.config.remembered.get("save");
            let expects_snapshots =
                points.map_or(!self.is_from_flag("appendonly"), |points| !points.is_empty());
            self.config.appendonly = expects_snapshots;
            self.warnings.push(String::from(match expects_snapshots {
                true => {
                    "`appendonly no` relies on Redis's snapshots, which shuntd does not take, so \
                     the log stays on; add `save \"\"` to keep nothing on disk"
                }
                false => "appendonly is off: nothing is kept on disk, and a stop loses all data",
            }));
        }
        self.config.check_group()?;
        self.warnings.extend(self.config.announce_warning());
        self.warnings.extend(self.config.tls_warning());
        self.warnings.extend(redis_data_warning(&self.config));
        Ok(self)
    }

    fn settle_users(&mut self, variable: Option<&OsStr>, catalog: &Catalog) -> Parsed<()> {
        let is_from_flag =
            ["requirepass", "requirepass-file"].iter().any(|it| self.is_from_flag(it));
        let config = &mut self.config;
        match variable.map(OsStr::as_bytes) {
            Some([]) => {
                return Err(format!(
                    "{PASSWORD_VARIABLE} is empty; give it a password or unset it"
                ));
            }
            Some(password) if !is_from_flag => config.users.set_requirepass(password),
            _ => {}
        }
        let password = config.users.requirepass().to_vec();
        match (config.aclfile.clone(), self.user_lines.first()) {
            (Some(_), Some(Directive { origin, .. })) => {
                return Err(format!("{origin}: user: with an aclfile, all users belong there"));
            }
            (Some(path), None) => {
                // As for an include, a relative path may start in `dir`.
                let in_dir = config.dir.join(&path);
                let path = if !path.exists() && in_dir.exists() { in_dir } else { path };
                config.load_users(&path, catalog)?;
                config.aclfile = Some(path);
            }
            (None, _) => {
                config.users = users::defined_by(&self.user_lines, config.users.clone(), catalog)?;
                if (is_from_flag || variable.is_some()) && !password.is_empty() {
                    config.users.set_requirepass(&password);
                }
            }
        }
        if !password.is_empty() && config.users.authenticate(DEFAULT_USER, &password).is_none() {
            let warning =
                "requirepass has no effect: the default user is off, or has its own password";
            self.warnings.push(warning.into());
        }
        if config.users.is_open() && config.users.iter().count() > 1 {
            let warning = "a client that names no user is `default`, who needs no password";
            self.warnings.push(warning.into());
        }
        if str::from_utf8(&password).is_err() {
            let warning = "the password is not UTF-8, so most clients will send other bytes";
            self.warnings.push(warning.into());
        }
        Ok(())
    }
}

/// Quotes only what looks like a name. A word alone may be a password on a line of its own, and
/// `requirepass=secret` is one word.
fn unknown(words: Args) -> String {
    let word = String::from_utf8_lossy(words[0]).to_lowercase();
    let is_name =
        word.chars().all(|letter| letter.is_ascii_alphanumeric() || "-_.".contains(letter));
    let hides_secret = settings().iter().any(|it| it.is_secret() && word.starts_with(it.name));
    if !is_name || hides_secret || words.len() == 1 {
        return "expected a setting's name, an ASCII space and its value".into();
    }
    let distances = settings().iter().map(|it| (strsim::osa_distance(it.name, &word), it.name));
    match distances.min() {
        Some((..=2, name)) => format!("unknown setting '{word}'; did you mean '{name}'?"),
        _ => format!("unknown setting '{word}'; correct or remove it"),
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
            "Redis's data in {found} is not loaded; copy the keys with `shuntd import`, from \
             a dump or from redis-server"
        )
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    use crate::config::command_line::{Request, parse};

    fn load_with(file: &str, password: Option<&[u8]>, flags: &[&str]) -> Parsed<Loaded> {
        let Request::Serve(sources) = parse(&Vec::from_iter(flags.iter().map(Into::into)))? else {
            panic!("{flags:?} start no server");
        };
        let mut loaded = Loaded::default();
        loaded.apply(&file::parse(file.as_bytes(), "f")?, Some(0))?;
        loaded.apply(&sources.flags, None)?;
        loaded.finish(password.map(OsStr::from_bytes), crate::command::catalog())
    }

    fn load(file: &str, flags: &[&str]) -> Parsed<Loaded> {
        load_with(file, None, flags)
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
        let with = |password: &[u8]| load_with("requirepass old", Some(password), &[]);
        let flagged = load_with("", Some(b"new"), &["--requirepass", "flag"]);
        assert_eq!(flagged.unwrap().config.users.requirepass(), b"flag");
        assert_eq!(with(b"new").unwrap().config.users.requirepass(), b"new");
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
            let Loaded { config, warnings, .. } = load(file, flags).unwrap();
            assert_eq!(config.appendonly, stays_on, "{file} {flags:?}");
            assert_eq!(warnings.concat().contains("stays on"), stays_on);
            assert_eq!(warnings.concat().contains("nothing is kept"), !stays_on);
        }
    }

    #[test]
    fn settings_without_effect_share_one_warning() {
        let file = "hz 10\ndaemonize yes\nhz 20\nmaxmemory-policy noeviction\nrdma-port 0";
        let warnings = load(file, &[]).unwrap().warnings;
        assert_eq!(warnings, ["these settings have no effect in shuntd: daemonize, hz"]);
    }

    #[test]
    fn the_default_user_that_redis_writes_keeps_its_password() {
        let hash = "2bb80d537b1da3e38bd30361aa855686bde0eacd7162fef6a25fe97bf527a25b";
        let hashed = format!("user default on sanitize-payload #{hash} ~* &* +@all");
        let cases: [(&str, &[&str], &str); 7] = [
            ("user default on nopass ~* &* +@all", &[], ""),
            ("requirepass secret\nuser default on nopass ~* &* +@all", &[], "secret"),
            ("user default on >Secret allkeys allchannels allcommands", &[], "Secret"),
            (&hashed, &[], "secret"),
            (&format!("requirepass other\n{hashed}"), &[], "secret"),
            (&hashed, &["--requirepass", "new"], "new"),
            (&hashed, &["--requirepass="], "secret"),
        ];
        for (file, flags, expected) in cases {
            let users = load(file, flags).unwrap().config.users;
            assert_eq!(users.is_open(), expected.is_empty(), "{file}");
            for guess in ["secret", "Secret", "other", "new"] {
                let is_admitted = users.authenticate(DEFAULT_USER, guess.as_bytes()).is_some();
                assert_eq!(is_admitted, guess == expected || expected.is_empty(), "{file}");
            }
        }
    }

    #[test]
    fn no_stray_argument_is_swallowed_or_echoed() {
        let lines = [
            "--save 60 1 secret.conf",
            "--save 60",
            "--hz secret.conf",
            "--daemonize secret",
            "--hz 10 secret",
            "--port 0 --bind ::1 Cargo.toml",
            "--bind ::1 -a secret",
            "--oom-score-adj-values 0 200 800 secret",
            "--requirepass my secret",
            "--requirepass --port secret",
            "--requirepass:secret",
            "--requirepas=secret",
            "--secret",
            "-asecret",
            "requirepass=secret",
            "redis://:secret@host",
        ];
        for line in lines {
            let error = load("", &Vec::from_iter(line.split(' '))).err().expect(line);
            assert!(error.starts_with("argument ") && !error.contains("secret"), "{error}");
        }
    }

    #[test]
    fn unsafe_or_bad_lines_are_named_without_their_values() {
        for line in [
            "rdma-port 6380",
            "user bob on secret",
            "slaveof 10.0.0.1 6379",
            "rename-command CONFIG secret too",
            "maxmemory-policy allkeys-lru\nmaxmemory 1gb",
            "user bob on >secret +geoadd",
            "user bob on <secret",
            "user bob (+get >secret)",
            "user bob on >secret\naclfile users.acl",
            "user default on #2bb80d ~* &* +@all\nrequirepass secret",
            "hz 10 requirepass secret",
            "secret",
            "requirepasssecret 1",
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
