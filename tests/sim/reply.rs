//! Replies as the model gives them, with only the distinctions that it makes.

use crate::wire;

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub enum Reply {
    Nil,
    Int(i64),
    /// A bulk string, a status or a double.
    Text(String),
    /// Only the code, such as `WRONGTYPE`.
    Error(String),
    Array(Vec<Reply>),
}

impl Reply {
    pub fn text(text: impl ToString) -> Self {
        Self::Text(text.to_string())
    }

    pub fn count(count: usize) -> Self {
        Self::Int(count as i64)
    }

    pub fn texts(texts: impl IntoIterator<Item = impl ToString>) -> Self {
        Self::Array(texts.into_iter().map(Self::text).collect())
    }

    /// A HyperLogLog's string, of which the model knows only the cached count.
    pub fn sketch(cached_count: Option<i64>) -> Self {
        Self::Text(format!("HYLL {cached_count:?}"))
    }

    /// Every string in the reply, in order.
    pub fn words(&self) -> Vec<String> {
        match self {
            Self::Text(text) => vec![text.clone()],
            Self::Array(parts) => parts.iter().flat_map(Self::words).collect(),
            _ => Vec::new(),
        }
    }

    /// The count under `name` in a map.
    pub fn field(&self, name: &str) -> usize {
        let Self::Array(parts) = self else { panic!("not a map: {self:?}") };
        match parts.chunks(2).find(|pair| pair[0] == Self::text(name)) {
            Some([_, Self::Int(count)]) => *count as usize,
            _ => panic!("no {name} in {self:?}"),
        }
    }
}

impl From<wire::Reply> for Reply {
    fn from(reply: wire::Reply) -> Self {
        match reply {
            wire::Reply::Bulk(bytes) if bytes.starts_with(b"HYLL") => {
                let count = i64::from_le_bytes(bytes[8..16].try_into().unwrap());
                Self::sketch((count >= 0).then_some(count))
            }
            wire::Reply::Bulk(bytes) => Self::text(String::from_utf8_lossy(&bytes)),
            wire::Reply::Array(items) | wire::Reply::Set(items) | wire::Reply::Push(items) => {
                Self::Array(items.into_iter().map(Self::from).collect())
            }
            // As RESP2 has XREAD's.
            wire::Reply::Map(items) => {
                let items: Vec<Self> = items.into_iter().map(Self::from).collect();
                Self::Array(items.chunks(2).map(|pair| Self::Array(pair.to_vec())).collect())
            }
            wire::Reply::Line(line) => match line.split_at(1) {
                ("+" | ",", text) => Self::text(text),
                ("-", error) => Self::Error(error.split(' ').take(1).collect()),
                (":", value) => Self::Int(value.parse().unwrap()),
                ("$" | "*" | "_", _) => Self::Nil,
                _ => panic!("the model has no reply like {line}"),
            },
            other => panic!("the model has no reply like {other}"),
        }
    }
}
