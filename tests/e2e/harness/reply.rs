//! Takes a reply apart, and fails the test if it has another type.

pub use crate::wire::Reply;

impl Reply {
    #[track_caller]
    pub fn int(&self) -> i64 {
        match self {
            Self::Line(line) if line.starts_with(':') => line[1..].parse().unwrap(),
            other => panic!("expected an integer, got {other}"),
        }
    }

    #[track_caller]
    pub fn bytes(&self) -> &[u8] {
        match self {
            Self::Bulk(bytes) => bytes,
            Self::Verbatim(bytes) => &bytes["txt:".len()..],
            other => panic!("expected a string, got {other}"),
        }
    }

    #[track_caller]
    pub fn text(&self) -> String {
        String::from_utf8_lossy(self.bytes()).into_owned()
    }

    #[track_caller]
    pub fn items(&self) -> &[Reply] {
        match self {
            Self::Array(items) | Self::Map(items) | Self::Set(items) | Self::Push(items) => items,
            other => panic!("expected an aggregate, got {other}"),
        }
    }

    #[track_caller]
    pub fn texts(&self) -> Vec<String> {
        self.items().iter().map(Self::text).collect()
    }

    pub fn is_nil(&self) -> bool {
        matches!(self, Self::Line(line) if ["$-1", "*-1", "_"].contains(&line.as_str()))
    }
}
