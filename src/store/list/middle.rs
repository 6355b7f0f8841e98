//! The part that only a long list has: its spine, kept in step with its index.

use std::sync::Arc;

use super::chunk::Chunk;
use super::element::{Element, End};
use super::index::{Digest, Index};
use super::spine::{ChunkId, Spine};

/// A chunk joins the spine at least this many eighths full.
const SEALED_EIGHTHS: usize = 7;
/// Removals may leave it this many eighths full.
const SPARSE_EIGHTHS: usize = 3;

#[derive(Debug, Default)]
pub(super) struct Middle {
    pub spine: Spine,
    pub index: Option<Index>,
    /// An empty chunk, on its way from the end that drains to the end that fills.
    spare: Option<Arc<Chunk>>,
}

impl Clone for Middle {
    fn clone(&self) -> Self {
        Self { spine: self.spine.clone(), index: None, spare: None }
    }
}

impl Middle {
    /// Moves the chunk at a list's `end` into the spine, and leaves an empty one.
    pub fn seal(&mut self, end: End, chunk: &mut Chunk) {
        chunk.shrink_below(SEALED_EIGHTHS);
        let mut sealed = self.spare.take().unwrap_or_default();
        std::mem::swap(Arc::make_mut(&mut sealed), chunk);
        self.spine.push(end, sealed);
    }

    /// Replaces the empty chunk at a list's `end` with the next one, if there is one.
    pub fn unseal(&mut self, end: End, chunk: &mut Chunk) {
        if let Some((id, _)) = self.spine.outermost(end) {
            let mut sealed = self.remove_chunk(id);
            std::mem::swap(Arc::make_mut(&mut sealed), chunk);
            chunk.warm();
            self.spare = Some(sealed);
        }
    }

    pub fn remove_chunk(&mut self, id: ChunkId) -> Arc<Chunk> {
        let chunk = self.spine.remove(id);
        if let Some(index) = covering(&mut self.index, id) {
            index.remove_all(id, &chunk);
        }
        self.index.take_if(|index| index.is_empty());
        chunk
    }

    pub fn remove(&mut self, id: ChunkId, offset: usize) {
        self.spine.edit(id, |chunk| {
            if let Some(index) = covering(&mut self.index, id) {
                index.remove(id, chunk.at(offset).bytes);
            }
            chunk.remove(offset);
            chunk.shrink_below(SPARSE_EIGHTHS);
        });
        self.index.take_if(|index| index.is_empty());
    }

    pub fn insert(&mut self, id: ChunkId, offset: usize, element: Element) {
        if let Some(index) = covering(&mut self.index, id) {
            index.add(id, element.bytes);
        }
        self.spine.edit(id, |chunk| chunk.insert(offset, element));
    }

    pub fn split(&mut self, id: ChunkId) {
        let half = Arc::new(self.spine.edit(id, |chunk| chunk.split_off(End::Right)));
        if let Some(index) = covering(&mut self.index, id) {
            index.remove_all(id, &half);
        }
        match self.spine.insert_after(id, half) {
            Ok(id) => {
                if let Some(index) = covering(&mut self.index, id) {
                    index.add_all(id, self.spine.get(id));
                }
            }
            Err(half) => {
                self.index = None;
                self.spine.rebuild_with(id, &half);
            }
        }
    }

    /// The next chunk after `id` that may hold the value, and whether the index said so.
    pub fn next_with(&self, digest: Digest, id: ChunkId, from: End) -> Option<(ChunkId, bool)> {
        let next = self.spine.next(id, from)?;
        let Some(index) = self.index.as_ref().filter(|index| index.covers(next)) else {
            return Some((next, false));
        };
        match index.first_with(digest, next, from) {
            Some(hit) => Some((hit, true)),
            None => Some((self.spine.next(index.edge(from.opposite()), from)?, false)),
        }
    }

    /// Starts the index at the `from` side, or takes it a step further.
    pub fn index_more(&mut self, from: End, read: usize) {
        if let Some((id, _)) = self.spine.outermost(from) {
            self.index
                .get_or_insert_with(|| Index::new(id, self.spine.get(id)))
                .widen(&self.spine, read);
        }
    }
}

fn covering(index: &mut Option<Index>, id: ChunkId) -> Option<&mut Index> {
    index.as_mut().filter(|index| index.covers(id))
}
