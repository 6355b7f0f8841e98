//! A command's arguments, borrowed from the input or owned.

use smallvec::SmallVec;

/// A command as its name followed by its arguments.
pub type Args<'a> = &'a [&'a [u8]];

/// Room for the arguments of all but unusually long commands, without allocating.
pub type ArgVec<'a> = SmallVec<[&'a [u8]; 16]>;

/// Arguments that outlive the input they came in, packed into one buffer.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct OwnedArgs {
    bytes: Vec<u8>,
    ends: SmallVec<[usize; 6]>,
}

impl OwnedArgs {
    pub fn new(args: Args) -> Self {
        let mut owned = Self {
            bytes: Vec::with_capacity(args.iter().map(|arg| arg.len()).sum()),
            ends: SmallVec::with_capacity(args.len()),
        };
        for arg in args {
            owned.push(arg);
        }
        owned
    }

    #[inline]
    pub fn push(&mut self, arg: &[u8]) {
        self.bytes.extend_from_slice(arg);
        self.ends.push(self.bytes.len());
    }

    pub fn clear(&mut self) {
        self.bytes.clear();
        self.ends.clear();
    }

    pub fn get(&self, index: usize) -> &[u8] {
        let start = index.checked_sub(1).map_or(0, |before| self.ends[before]);
        &self.bytes[start..self.ends[index]]
    }

    pub fn iter(&self) -> impl ExactSizeIterator<Item = &[u8]> {
        (0..self.ends.len()).map(|index| self.get(index))
    }

    #[inline(always)]
    pub fn slices(&self) -> ArgVec<'_> {
        let (mut slices, mut start) = (ArgVec::new(), 0);
        for end in &self.ends {
            slices.push(&self.bytes[std::mem::replace(&mut start, *end)..*end]);
        }
        slices
    }

    /// The memory that the arguments take.
    pub fn size_bytes(&self) -> usize {
        size_of::<Self>() + self.bytes.len() + self.ends.len() * size_of::<usize>()
    }
}
