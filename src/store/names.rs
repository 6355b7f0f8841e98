//! The keys of a database at one instant, copied in a time that does not follow their number.

use ahash::AHashSet;

use super::Store;
use super::table::Rows;

/// Each name has a position below [`Self::end`].
pub struct Names {
    /// Those of each slice, with the position of the first.
    parts: Vec<(usize, Rows)>,
    end: usize,
    /// The positions of those that had expired and were not yet removed.
    expired: AHashSet<usize>,
}

impl Store {
    /// The keys of the selected database that are here.
    pub fn names(&self) -> Names {
        let mut names = Names { parts: Vec::new(), end: 0, expired: AHashSet::new() };
        for entries in self.parts(self.db).map(|part| part.entries()) {
            let start = names.end;
            names.expired.extend(entries.deadlines().passed(self.now_ms).map(|at| start + at));
            names.parts.push((start, entries.names().clone()));
            names.end += entries.len();
        }
        names
    }
}

impl Names {
    pub fn end(&self) -> usize {
        self.end
    }

    pub fn at(&self, position: usize) -> &[u8] {
        let after = self.parts.partition_point(|(start, _)| *start <= position);
        let (start, rows) = &self.parts[after - 1];
        rows.at(position - start)
    }

    pub fn is_live(&self, position: usize) -> bool {
        !self.expired.contains(&position)
    }

    /// The names from `position` on, each with its own.
    pub fn iter_from(&self, position: usize) -> impl Iterator<Item = (usize, &[u8])> {
        self.parts.iter().flat_map(move |(start, rows)| {
            (position.saturating_sub(*start)..rows.len()).map(move |at| (start + at, rows.at(at)))
        })
    }
}
