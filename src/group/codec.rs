//! The encoding of what members send and store. Nothing in it nests without limit, and nothing is
//! reserved for a length that the input only announces.

use bytes::{Buf, BufMut, Bytes};

use crate::config::Address;
use crate::log::{put_varint, take_varint};

/// Every number is below this, so that sums of a few cannot overflow.
pub const NUMBER_LIMIT: u64 = 1 << 56;

pub trait Codec: Sized {
    fn put(&self, out: &mut Vec<u8>);
    fn take(input: &mut Bytes) -> Option<Self>;

    fn encode(&self) -> Vec<u8> {
        let mut out = Vec::new();
        self.put(&mut out);
        out
    }

    /// Gives `None` unless `input` is exactly one value.
    fn decode(mut input: Bytes) -> Option<Self> {
        Self::take(&mut input).filter(|_| input.is_empty())
    }
}

/// Defines a struct that is encoded field by field, or an enum that is led by its variant's tag.
macro_rules! encoded {
    ($(#[$doc:meta])* pub struct $name:ident {
        $($(#[$field_doc:meta])* pub $field:ident: $kind:ty,)*
    }) => {
        $(#[$doc])* pub struct $name { $($(#[$field_doc])* pub $field: $kind,)* }

        impl $crate::group::codec::Codec for $name {
            fn put(&self, out: &mut Vec<u8>) {
                $($crate::group::codec::Codec::put(&self.$field, out);)*
            }

            fn take(input: &mut bytes::Bytes) -> Option<Self> {
                Some(Self { $($field: $crate::group::codec::Codec::take(input)?,)* })
            }
        }
    };
    ($(#[$doc:meta])* pub enum $name:ident {
        $($(#[$variant_doc:meta])* $tag:literal => $variant:ident $({ $($field:ident: $kind:ty),* })?,)*
    }) => {
        $(#[$doc])* pub enum $name { $($(#[$variant_doc])* $variant $({ $($field: $kind),* })?,)* }

        impl $crate::group::codec::Codec for $name {
            fn put(&self, out: &mut Vec<u8>) {
                match self {
                    $(Self::$variant $({ $($field),* })? => {
                        out.push($tag);
                        $($($crate::group::codec::Codec::put($field, out);)*)?
                    })*
                }
            }

            fn take(input: &mut bytes::Bytes) -> Option<Self> {
                Some(match bytes::Buf::try_get_u8(input).ok()? {
                    $($tag => Self::$variant
                        $({ $($field: $crate::group::codec::Codec::take(input)?),* })?,)*
                    _ => return None,
                })
            }
        }
    };
}

pub(super) use encoded;

impl Codec for u64 {
    fn put(&self, out: &mut Vec<u8>) {
        put_varint(out, *self);
    }

    fn take(input: &mut Bytes) -> Option<Self> {
        let mut rest = &input[..];
        let number = take_varint(&mut rest).filter(|number| *number < NUMBER_LIMIT)?;
        input.advance(input.len() - rest.len());
        Some(number)
    }
}

impl Codec for u16 {
    fn put(&self, out: &mut Vec<u8>) {
        out.put_u16_le(*self);
    }

    fn take(input: &mut Bytes) -> Option<Self> {
        input.try_get_u16_le().ok()
    }
}

impl Codec for bool {
    fn put(&self, out: &mut Vec<u8>) {
        out.push((*self).into());
    }

    fn take(input: &mut Bytes) -> Option<Self> {
        input.try_get_u8().ok().filter(|byte| *byte < 2).map(|byte| byte == 1)
    }
}

impl Codec for Bytes {
    fn put(&self, out: &mut Vec<u8>) {
        put_varint(out, self.len() as u64);
        out.extend_from_slice(self);
    }

    fn take(input: &mut Bytes) -> Option<Self> {
        let len = u64::take(input)? as usize;
        (len <= input.len()).then(|| input.split_to(len))
    }
}

/// Implements [`Codec`] through the type's text.
macro_rules! as_text {
    ($($kind:ty),*) => {$(
        impl Codec for $kind {
            fn put(&self, out: &mut Vec<u8>) {
                Bytes::from(self.to_string()).put(out);
            }

            fn take(input: &mut Bytes) -> Option<Self> {
                str::from_utf8(&<Bytes as Codec>::take(input)?).ok()?.parse().ok()
            }
        }
    )*};
}

as_text!(Address, std::net::SocketAddr);

impl<T: Codec> Codec for Option<T> {
    fn put(&self, out: &mut Vec<u8>) {
        self.is_some().put(out);
        self.iter().for_each(|value| value.put(out));
    }

    fn take(input: &mut Bytes) -> Option<Self> {
        if bool::take(input)? { T::take(input).map(Some) } else { Some(None) }
    }
}

impl<T: Codec> Codec for Vec<T> {
    fn put(&self, out: &mut Vec<u8>) {
        put_varint(out, self.len() as u64);
        self.iter().for_each(|value| value.put(out));
    }

    fn take(input: &mut Bytes) -> Option<Self> {
        (0..u64::take(input)?).map(|_| T::take(input)).collect()
    }
}

/// A random id, which is never zero.
pub fn draw_id(rng: &mut fastrand::Rng) -> u64 {
    rng.u64(1..NUMBER_LIMIT)
}
