//! The model's pub/sub: who listens to what, and the messages that a step sends.

use std::collections::BTreeSet;
use std::rc::Rc;

use crate::reply::Reply;

#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
pub struct Channels {
    /// Each client with its channels, and then its patterns, which are a prefix and `*`.
    subscriptions: BTreeSet<(usize, bool, Rc<str>)>,
    /// Clients that the server has let go of, though their last commands may still run.
    pub gone: BTreeSet<usize>,
    /// Messages with their receivers, in order, until the checker takes them.
    pub sent: Vec<(usize, Reply)>,
}

impl Channels {
    /// Runs SUBSCRIBE or one of its three relatives.
    pub fn change(&mut self, client: usize, command: &str, topic: &str) -> Reply {
        let subscription = (client, command.starts_with('P'), topic.into());
        if command.contains("UN") {
            self.subscriptions.remove(&subscription);
        } else {
            self.subscriptions.insert(subscription);
        }
        let count = self.subscriptions.iter().filter(|(other, ..)| *other == client).count();
        let name = Reply::text(command.to_lowercase());
        Reply::Array(vec![name, Reply::text(topic), Reply::count(count)])
    }

    pub fn publish(&mut self, channel: &str, text: &str) -> Reply {
        let before = self.sent.len();
        for (client, is_pattern, topic) in &self.subscriptions {
            let message = match is_pattern {
                _ if self.gone.contains(client) => continue,
                false if **topic == *channel => Reply::texts(["message", channel, text]),
                true if channel.starts_with(topic.trim_end_matches('*')) => {
                    Reply::texts(["pmessage", topic, channel, text])
                }
                _ => continue,
            };
            self.sent.push((*client, message));
        }
        Reply::count(self.sent.len() - before)
    }
}
