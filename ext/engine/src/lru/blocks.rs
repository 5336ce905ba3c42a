//! A growable array in blocks, so that growing copies little, and fits the holes that entries leave.

use std::ops::{Index, IndexMut};

const BLOCK: usize = 512;

pub struct Blocks<T> {
    blocks: Vec<Vec<T>>,
    len: usize,
}

impl<T: Copy> Blocks<T> {
    pub fn new() -> Self {
        Self { blocks: Vec::new(), len: 0 }
    }

    #[inline(always)]
    pub fn len(&self) -> usize {
        self.len
    }

    #[inline(always)]
    pub fn push(&mut self, item: T) {
        if self.len == self.blocks.len() * BLOCK {
            self.blocks.push(Vec::with_capacity(if self.len == 0 { 4 } else { BLOCK }));
        }
        self.blocks[self.len / BLOCK].push(item);
        self.len += 1;
    }

    /// One empty block is kept, for the next push.
    #[inline(always)]
    pub fn pop(&mut self) -> Option<T> {
        self.len = self.len.checked_sub(1)?;
        self.blocks.truncate(self.len / BLOCK + 2);
        self.blocks[self.len / BLOCK].pop()
    }
}

impl<T> Index<usize> for Blocks<T> {
    type Output = T;

    #[inline(always)]
    fn index(&self, index: usize) -> &T {
        &self.blocks[index / BLOCK][index % BLOCK]
    }
}

impl<T> IndexMut<usize> for Blocks<T> {
    #[inline(always)]
    fn index_mut(&mut self, index: usize) -> &mut T {
        &mut self.blocks[index / BLOCK][index % BLOCK]
    }
}
