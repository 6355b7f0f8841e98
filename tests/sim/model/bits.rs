//! Bitmaps and HyperLogLogs. The workload never sets a byte's top bit, so strings stay text, and
//! it adds so few elements that the estimates are exact.

use std::collections::BTreeSet;

use super::{Answer, Model, Value, WRONG_TYPE};
use crate::reply::Reply;

#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
pub struct Sketch {
    elements: BTreeSet<String>,
    is_counted: bool,
}

impl Sketch {
    /// What GET gives.
    pub fn header(&self) -> Reply {
        Reply::sketch(self.is_counted.then_some(self.elements.len() as i64))
    }
}

impl Model {
    pub(super) fn run_bits(&mut self, args: &[&str]) -> Answer {
        Ok(Some(match *args {
            ["SETBIT", key, at, "1"] => {
                let at: usize = at.parse().unwrap();
                let bit = 0x80 >> (at % 8);
                Reply::Int((self.edit_byte(key, at / 8, |byte| byte | bit)? & bit != 0).into())
            }
            ["BITFIELD", key, "INCRBY", "u4", "#1", "1"] => {
                let old = self.edit_byte(key, 0, |byte| byte & 0xf0 | (byte + 1) & 0xf)?;
                Reply::Array(vec![Reply::Int(((old + 1) & 0xf).into())])
            }
            ["BITOP", "XOR", to, first, second] => {
                let (mut bytes, other) = (self.bytes(first)?, self.bytes(second)?);
                bytes.resize(bytes.len().max(other.len()), 0);
                bytes.iter_mut().zip(other).for_each(|(byte, other)| *byte ^= other);
                let len = bytes.len();
                self.delete(to);
                if len > 0 {
                    self.store(to, Value::Text(String::from_utf8(bytes).unwrap()));
                }
                Reply::count(len)
            }
            ["PFADD", key, element] => {
                let mut elements = self.union(&[key])?;
                let is_new = elements.insert(element.into());
                if is_new {
                    self.store(key, Value::Sketch(Sketch { elements, is_counted: false }));
                }
                Reply::Int(is_new.into())
            }
            ["PFCOUNT", ref keys @ ..] => {
                let elements = self.union(keys)?;
                let count = elements.len();
                if let [key] = keys
                    && let Some(Value::Sketch(Sketch { is_counted: false, .. })) = self.value(key)
                {
                    self.store(key, Value::Sketch(Sketch { elements, is_counted: true }));
                }
                Reply::count(count)
            }
            ["PFMERGE", ref keys @ ..] => {
                let elements = self.union(keys)?;
                self.store(keys[0], Value::Sketch(Sketch { elements, is_counted: false }));
                Reply::text("OK")
            }
            _ => return self.run_collection(args),
        }))
    }

    fn bytes(&self, key: &str) -> Result<Vec<u8>, &'static str> {
        let text: String = contents!(self, key, Text);
        Ok(text.into_bytes())
    }

    /// Gives the old byte.
    fn edit_byte(
        &mut self,
        key: &str,
        at: usize,
        edit: impl Fn(u8) -> u8,
    ) -> Result<u8, &'static str> {
        let before = self.bytes(key)?;
        let mut bytes = before.clone();
        bytes.resize(bytes.len().max(at + 1), 0);
        let old = bytes[at];
        bytes[at] = edit(old);
        if bytes != before {
            self.store(key, Value::Text(String::from_utf8(bytes).unwrap()));
        }
        Ok(old)
    }

    fn union(&self, keys: &[&str]) -> Result<BTreeSet<String>, &'static str> {
        let mut elements = BTreeSet::new();
        for key in keys {
            let sketch: Sketch = contents!(self, key, Sketch);
            elements.extend(sketch.elements);
        }
        Ok(elements)
    }
}
