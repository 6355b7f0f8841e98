//! The types that a key can hold, and typed access to them.

use std::num::NonZeroU64;

use super::list::List;
use super::{Contents, Hash, Set, Stream, Text, Zset};

/// A value's type.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Kind {
    String,
    List,
    Hash,
    Set,
    Zset,
    Stream,
}

impl Kind {
    /// The name that TYPE gives.
    pub fn name(self) -> &'static str {
        match self {
            Self::String => "string",
            Self::List => "list",
            Self::Hash => "hash",
            Self::Set => "set",
            Self::Zset => "zset",
            Self::Stream => "stream",
        }
    }

    /// The type that TYPE calls `name`.
    pub fn named(name: &str) -> Option<Self> {
        let all = [Self::String, Self::List, Self::Hash, Self::Set, Self::Zset, Self::Stream];
        all.into_iter().find(|kind| kind.name() == name)
    }
}

/// A key's value and when it expires.
#[derive(Clone, Copy, Debug)]
pub struct Entry<V = Value> {
    pub value: V,
    pub expires_at_ms: Option<NonZeroU64>,
}

impl Entry {
    pub fn new(value: Value) -> Self {
        Self { value, expires_at_ms: None }
    }
}

impl Entry<&Value> {
    pub fn cloned(self) -> Entry {
        Entry { value: self.value.clone(), expires_at_ms: self.expires_at_ms }
    }

    #[inline]
    pub fn is_expired(self, now_ms: u64) -> bool {
        self.expires_at_ms.is_some_and(|at| at.get() < now_ms)
    }
}

/// A type that a [`Value`] can hold.
pub trait Typed: Contents {
    const KIND: Kind;
    fn of(value: &Value) -> Option<&Self>;
    fn of_mut(value: &mut Value) -> Option<&mut Self>;
    fn into_value(self) -> Value;
}

macro_rules! values {
    ($($kind:ident($stored:ty) => $type:ty,)*) => {
        /// What a key holds.
        #[derive(Clone, Debug)]
        pub enum Value {
            $($kind($stored),)*
        }

        impl Value {
            pub fn kind(&self) -> Kind {
                match self { $(Self::$kind(_) => Kind::$kind,)* }
            }

            pub fn size(&self) -> usize {
                match self { $(Self::$kind(inner) => inner.size(),)* }
            }

            pub fn allocations(&self) -> usize {
                match self { $(Self::$kind(inner) => inner.allocations(),)* }
            }
        }

        $(#[allow(unreachable_patterns)]
        impl Typed for $type {
            const KIND: Kind = Kind::$kind;

            #[inline]
            fn of(value: &Value) -> Option<&Self> {
                match value { Value::$kind(inner) => Some(inner), _ => None }
            }

            #[inline]
            fn of_mut(value: &mut Value) -> Option<&mut Self> {
                match value { Value::$kind(inner) => Some(inner), _ => None }
            }

            fn into_value(self) -> Value {
                Value::$kind(self.into())
            }
        })*
    };
}

values! {
    String(Text) => Text,
    List(List) => List,
    Hash(Hash) => Hash,
    Set(Set) => Set,
    Zset(Zset) => Zset,
    Stream(Box<Stream>) => Stream,
}

// Every key pays for these bytes.
const _: () = assert!(size_of::<Value>() == 24);
