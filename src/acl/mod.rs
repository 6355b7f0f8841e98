//! Users and their rights, in Redis's language of rules.
//!
//! Nothing here knows the commands. A [`Catalog`] says what their names stand for, and
//! `command/` decides which keys and channels a call needs.

mod command_set;
mod pattern;
mod selector;
mod user;

use std::collections::BTreeMap;
use std::sync::Arc;

pub use command_set::{Catalog, CommandSet};
pub use selector::{KeyRights, Selector};
pub use user::{BadRule, Fault, User, is_word};

pub const DEFAULT_USER: &[u8] = b"default";

/// Every user. `default` is always among them.
#[derive(Clone, Debug)]
pub struct Users {
    by_name: BTreeMap<Vec<u8>, Arc<User>>,
    by_id: BTreeMap<u64, Arc<User>>,
    last_id: u64,
    is_open: bool,
    requirepass: Vec<u8>,
    /// Whether a new user or selector starts with every channel.
    pub start_with_channels: bool,
}

impl Default for Users {
    fn default() -> Self {
        let mut users = Self {
            by_name: BTreeMap::new(),
            by_id: BTreeMap::new(),
            last_id: User::DEFAULT_ID,
            is_open: false,
            requirepass: Vec::new(),
            start_with_channels: false,
        };
        users.clear();
        users
    }
}

impl Users {
    /// Whether a client that has not authenticated is the default user.
    #[inline]
    pub fn is_open(&self) -> bool {
        self.is_open
    }

    pub fn default_user(&self) -> &Arc<User> {
        &self.by_id[&User::DEFAULT_ID]
    }

    pub fn named(&self, name: &[u8]) -> Option<&Arc<User>> {
        self.by_name.get(name)
    }

    pub fn with_id(&self, id: u64) -> Option<&Arc<User>> {
        self.by_id.get(&id)
    }

    /// In the order of their names.
    pub fn iter(&self) -> impl Iterator<Item = &Arc<User>> {
        self.by_name.values()
    }

    /// The user, if it is on and has this password.
    pub fn authenticate(&self, name: &[u8], password: &[u8]) -> Option<&Arc<User>> {
        // Hashed first, so that an unknown name takes as long as a wrong password.
        let hash = user::hash_of(password);
        self.named(name).filter(|user| user.admits(&hash))
    }

    /// Applies all the rules or none, to a user who is made if need be.
    pub fn edit(&mut self, name: &[u8], rules: &[&[u8]], catalog: &Catalog) -> Result<(), BadRule> {
        let new = || User::new(self.last_id + 1, name, self.start_with_channels);
        let mut user = self.named(name).map_or_else(new, |user| User::clone(user));
        user.apply_all(rules, catalog, self.start_with_channels)?;
        self.put(user);
        Ok(())
    }

    /// Returns whether there was such a user, other than `default`.
    pub fn remove(&mut self, name: &[u8]) -> bool {
        let user = (name != DEFAULT_USER).then(|| self.by_name.remove(name)).flatten();
        user.and_then(|user| self.by_id.remove(&user.id)).is_some()
    }

    /// Leaves only `default`, with every right and no password.
    pub fn clear(&mut self) {
        self.by_name.clear();
        self.by_id.clear();
        self.put(User::unlimited_default());
    }

    /// The `requirepass` setting as it was last given.
    pub fn requirepass(&self) -> &[u8] {
        &self.requirepass
    }

    /// Makes this the default user's only password. With an empty one it needs none.
    pub fn set_requirepass(&mut self, password: &[u8]) {
        let mut user = User::clone(self.default_user());
        user.set_password(password);
        self.put(user);
        self.requirepass = password.to_vec();
    }

    /// Gives `requirepass` to a default user who has been defined without a password, so that an
    /// old `nopass` never opens a server that has one.
    pub fn keep_requirepass(&mut self) {
        if !self.requirepass.is_empty() && self.default_user().hashes().next().is_none() {
            self.set_requirepass(&self.requirepass.clone());
        }
    }

    /// The text of an ACL file with these users.
    pub fn to_file(&self) -> Vec<u8> {
        self.iter().flat_map(|user| user.line().into_iter().chain(*b"\n")).collect()
    }

    fn put(&mut self, user: User) {
        let user = Arc::new(user);
        if user.id == User::DEFAULT_ID {
            self.is_open = user.is_on && user.needs_no_password;
        }
        self.last_id = self.last_id.max(user.id);
        self.by_id.insert(user.id, user.clone());
        self.by_name.insert(user.name.clone(), user);
    }
}
