//! Who subscribes to which channels and patterns. Only the hub has any.

use std::collections::BTreeMap;
use std::sync::Arc;

use crate::command::families::keys::glob::Glob;
use crate::control::ClientInfo;
use crate::ids::ClientId;
use crate::store::Dict;

#[derive(Clone, Copy)]
pub enum By {
    Name,
    Pattern,
}

pub struct Topic {
    /// For a pattern.
    pub glob: Option<Glob>,
    pub listeners: BTreeMap<ClientId, Arc<ClientInfo>>,
}

/// The subscriptions of one kind, indexed both ways.
#[derive(Default)]
pub struct Index {
    pub by_topic: Dict<Topic>,
    by_client: BTreeMap<ClientId, Dict<()>>,
}

impl Index {
    pub fn add(&mut self, client: &Arc<ClientInfo>, topic: &[u8], glob: Option<Glob>) {
        self.by_client.entry(client.id).or_default().insert(topic, ());
        let new = || Topic { glob, listeners: BTreeMap::new() };
        self.by_topic.get_or_insert_with(topic, new).listeners.insert(client.id, client.clone());
    }

    pub fn remove(&mut self, client: ClientId, topic: &[u8]) {
        if let Some(topics) = self.by_client.get_mut(&client)
            && topics.remove(topic).is_some()
        {
            if topics.is_empty() {
                self.by_client.remove(&client);
            }
            let listeners = &mut self.by_topic.get_mut(topic).expect("indexed both ways").listeners;
            listeners.remove(&client);
            if listeners.is_empty() {
                self.by_topic.remove(topic);
            }
        }
    }

    pub fn topics(&self, client: ClientId) -> Vec<Vec<u8>> {
        let topics = self.by_client.get(&client).into_iter().flat_map(Dict::iter);
        topics.map(|(topic, ())| topic.to_vec()).collect()
    }

    pub fn count(&self, client: ClientId) -> usize {
        self.by_client.get(&client).map_or(0, Dict::len)
    }
}

#[derive(Default)]
pub struct Channels {
    pub(in crate::command) names: Index,
    pub(in crate::command) patterns: Index,
}

impl Channels {
    /// Ends all of a client's subscriptions.
    pub fn forget(&mut self, client: ClientId) {
        for index in [&mut self.names, &mut self.patterns] {
            for topic in index.topics(client) {
                index.remove(client, &topic);
            }
        }
    }

    /// How many channels and how many patterns have subscribers.
    pub fn counts(&self) -> (usize, usize) {
        (self.names.by_topic.len(), self.patterns.by_topic.len())
    }

    pub(in crate::command) fn index(&mut self, by: By) -> &mut Index {
        match by {
            By::Name => &mut self.names,
            By::Pattern => &mut self.patterns,
        }
    }
}
