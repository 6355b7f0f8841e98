//! Replies as a simulated client reads them.

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub enum Reply {
    Nil,
    Int(i64),
    /// A bulk string or a status.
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

    /// Takes one RESP2 reply off the front of `bytes`, if it is complete.
    pub fn parse(bytes: &mut &[u8]) -> Option<Self> {
        let end = bytes.windows(2).position(|pair| pair == b"\r\n")?;
        let (marker, line) = (bytes[0], String::from_utf8_lossy(&bytes[1..end]).into_owned());
        *bytes = &bytes[end + 2..];
        Some(match (marker, line.parse::<i64>()) {
            (b'+', _) => Self::Text(line),
            (b'-', _) => Self::Error(line.split(' ').next()?.into()),
            (b':', Ok(value)) => Self::Int(value),
            (b'$' | b'*', Ok(-1)) => Self::Nil,
            (b'$', Ok(len)) => {
                let (text, rest) = bytes.split_at_checked(len as usize + 2)?;
                *bytes = rest;
                Self::text(String::from_utf8_lossy(&text[..len as usize]))
            }
            (b'*', Ok(len)) => {
                Self::Array((0..len).map(|_| Self::parse(bytes)).collect::<Option<_>>()?)
            }
            _ => panic!("not a reply: {}{line}", marker as char),
        })
    }
}
