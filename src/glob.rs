//! Redis's glob patterns: `*`, `?`, `[a-z]`, `[^abc]` and `\`.

#[derive(Clone, Debug)]
enum Item {
    Star,
    AnyByte,
    Byte(u8),
    /// One bit for each byte value.
    Class(Box<[u64; 4]>),
}

#[derive(Clone, Debug)]
pub struct Glob(Vec<Item>);

impl Glob {
    pub fn parse(mut pattern: &[u8]) -> Self {
        let mut items = Vec::new();
        while let Some((item, rest)) = read_item(pattern) {
            if !matches!((items.last(), &item), (Some(Item::Star), Item::Star)) {
                items.push(item);
            }
            pattern = rest;
        }
        Self(items)
    }

    pub fn matching_nothing() -> Self {
        Self(vec![Item::Class(Box::default())])
    }

    /// The length of what follows each `*`, which may be tried at every byte of a text.
    pub fn segments(&self) -> impl Iterator<Item = usize> {
        self.0.split(|item| matches!(item, Item::Star)).skip(1).map(<[Item]>::len)
    }

    /// Only the last `*` met is ever retried.
    pub fn matches(&self, mut text: &[u8]) -> bool {
        let mut items = &self.0[..];
        let mut retry: Option<(&[Item], &[u8])> = None;
        loop {
            (items, text) = match (items, text, retry) {
                ([Item::Star], _, _) => return true,
                ([Item::Star, rest @ ..], _, _) => *retry.insert((rest, text)),
                (_, [], _) => return items.is_empty(),
                ([item, rest @ ..], [byte, later @ ..], _) if item.admits(*byte) => (rest, later),
                (_, _, Some((after_star, [_, later @ ..]))) => *retry.insert((after_star, later)),
                _ => return false,
            };
        }
    }
}

impl Item {
    fn admits(&self, byte: u8) -> bool {
        match self {
            Self::Star | Self::AnyByte => true,
            Self::Byte(only) => *only == byte,
            Self::Class(bits) => bits[usize::from(byte / 64)] >> (byte % 64) & 1 == 1,
        }
    }
}

fn read_item(pattern: &[u8]) -> Option<(Item, &[u8])> {
    Some(match pattern {
        [] => return None,
        [b'*', rest @ ..] => (Item::Star, rest),
        [b'?', rest @ ..] => (Item::AnyByte, rest),
        [b'[', b'^', class @ ..] => read_class(class, u64::MAX),
        [b'[', class @ ..] => read_class(class, 0),
        [b'\\', literal, rest @ ..] | [literal, rest @ ..] => (Item::Byte(*literal), rest),
    })
}

/// `flip` has every bit set for a negated class.
fn read_class(mut class: &[u8], flip: u64) -> (Item, &[u8]) {
    let mut bits = [0u64; 4];
    let rest = loop {
        let (from, to, rest) = match class {
            [] => break class,
            [b']', rest @ ..] => break rest,
            [b'\\', literal, rest @ ..] => (literal, literal, rest),
            [from, b'-', to, rest @ ..] => (from.min(to), from.max(to), rest),
            [literal, rest @ ..] => (literal, literal, rest),
        };
        (*from..=*to).for_each(|byte| bits[usize::from(byte / 64)] |= 1 << (byte % 64));
        class = rest;
    };
    (Item::Class(Box::new(bits.map(|word| word ^ flip))), rest)
}
