//! Reads users from `user` lines or the ACL file, and writes that file.

use std::collections::BTreeSet;
use std::fs::{self, File};
use std::io::{self, Write};
use std::os::unix::fs::OpenOptionsExt;
use std::path::Path;

use super::Config;
use super::file::{self, Directive};
use super::value::Parsed;
use crate::acl::{BadRule, Catalog, Fault, Users, is_word};
use crate::resp::OwnedArgs;

/// Members compare their users when they meet, so none may change its own alone.
pub const FIXED_IN_A_GROUP: &str =
    "a group's users and passwords change only when its members restart with new settings";

impl Config {
    /// Replaces the users with those of the ACL file, or changes nothing.
    pub fn load_users(&mut self, path: &Path, catalog: &Catalog) -> Parsed<()> {
        let text = file::read_text(path)?;
        let mut lines = Vec::new();
        // Unlike a file of settings, this one has no quotes.
        for (line, number) in text.split(|byte| *byte == b'\n').zip(1..) {
            let words = line.split(u8::is_ascii_whitespace).filter(|word| !word.is_empty());
            let origin = format!("{}, line {number}", path.display());
            match &Vec::from_iter(words)[..] {
                [] | [[b'#', ..], ..] => {}
                [b"user", rest @ ..] => {
                    lines.push(Directive { origin, words: OwnedArgs::new(rest) })
                }
                _ => return Err(format!("{origin}: expected `user`, a name and rules")),
            }
        }
        self.users = defined_by(&lines, self.users.clone(), catalog)?;
        Ok(())
    }

    /// Replaces the ACL file, which is whole at every moment and which only its owner may read.
    pub fn save_users(&self, path: &Path) -> io::Result<()> {
        let path = fs::canonicalize(path).or_else(|_| std::path::absolute(path))?;
        let draft = path.with_added_extension(format!("tmp-{}", std::process::id()));
        fs::remove_file(&draft).ok();
        let mut file = File::options().write(true).create_new(true).mode(0o600).open(&draft)?;
        let saved = (file.write_all(&self.users.to_file()))
            .and_then(|()| file.sync_all())
            .and_then(|()| fs::rename(&draft, &path));
        saved.inspect_err(|_| _ = fs::remove_file(&draft))?;
        path.parent().map_or(Ok(()), |directory| File::open(directory)?.sync_all())
    }
}

/// The users that `lines` define, each a name and its rules, in place of the old ones.
pub(super) fn defined_by(
    lines: &[Directive],
    mut users: Users,
    catalog: &Catalog,
) -> Parsed<Users> {
    let mut seen = BTreeSet::new();
    users.clear();
    for Directive { origin, words } in lines {
        let words = words.slices();
        let defined = match words.split_first() {
            Some((name, rules)) if is_word(name) && !name.is_empty() => match seen.insert(*name) {
                true => {
                    users.edit(name, &[&[&b"reset"[..]], rules].concat(), catalog).map_err(blame)
                }
                false => Err("this user is defined twice".into()),
            },
            _ => Err("expected a name without spaces".into()),
        };
        defined.map_err(|reason| format!("{origin}: user: {reason}"))?;
    }
    users.keep_requirepass();
    Ok(users)
}

/// Quotes only a rule on commands, since another may be a password. The first rule is `reset`.
fn blame(BadRule { rule, number, fault }: BadRule) -> String {
    match fault {
        Fault::Unknown => format!("'{}': {}", rule.escape_ascii(), fault.text()),
        _ => format!("rule {}: {}", number - 1, fault.text()),
    }
}
