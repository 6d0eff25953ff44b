//! The rows of an attention memory, and the summaries of their blocks.

use super::lists::Lists;
use crate::matrices::dot;
use crate::sparse::{Postings, SparseRows};
use crate::{Error, Result};
use nearlist_simd::Backend;

#[derive(Clone, Copy)]
pub struct Shape {
    pub keys: usize,
    pub values: usize,
    /// Of the separate vectors that lists and votes go by, or 0 if they go by the keys.
    pub routing: usize,
    pub block: usize,
    pub is_sparse: bool,
}

pub enum Keys<'a> {
    Dense(&'a [f32]),
    Sparse(SparseRows<'a>),
}

/// For each of some sets of keys: their sum, and the corners of the box that holds them.
pub(super) struct Summaries {
    dimension: usize,
    sums: Vec<f32>,
    /// The highest value of each coordinate, then the lowest.
    corners: Vec<f32>,
}

impl Summaries {
    pub fn new(dimension: usize) -> Self {
        Self {
            dimension,
            sums: Vec::new(),
            corners: Vec::new(),
        }
    }

    /// Forgets the sets from this one on, or makes room for those before it. An empty box is never read.
    pub fn resize(&mut self, sets: usize) {
        self.sums.resize(sets * self.dimension, 0.0);
        self.corners.resize(2 * sets * self.dimension, 0.0);
    }

    pub fn add(&mut self, set: usize, key: &[f32], is_first: bool) {
        let sum = &mut self.sums[set * self.dimension..][..self.dimension];
        let (highs, lows) = self.corners[2 * set * self.dimension..][..2 * self.dimension]
            .split_at_mut(self.dimension);
        for (((sum, high), low), &value) in sum.iter_mut().zip(highs).zip(lows).zip(key) {
            (*sum, *high, *low) = match is_first {
                true => (value, value, value),
                false => (*sum + value, high.max(value), low.min(value)),
            };
        }
    }

    pub fn sums(&self) -> impl Iterator<Item = &[f32]> {
        self.sums.chunks_exact(self.dimension)
    }

    pub fn corners(&self) -> impl Iterator<Item = &[f32]> {
        self.corners.chunks_exact(2 * self.dimension)
    }
}

pub struct Sequence {
    pub(super) backend: Backend,
    pub(super) shape: Shape,
    keys: Vec<f32>,
    pub(super) postings: Postings,
    values: Vec<f32>,
    routing: Vec<f32>,
    pub(super) blocks: Summaries,
    /// No key is longer, which bounds the rounding of a logit.
    pub(super) longest_key: f64,
    pub(super) lists: Option<Lists>,
    /// Goes up whenever rows or lists are replaced.
    pub(super) epoch: u64,
}

impl Sequence {
    pub fn new(backend: Backend, shape: Shape) -> Self {
        Self {
            backend,
            shape,
            keys: Vec::new(),
            postings: Postings::default(),
            values: Vec::new(),
            routing: Vec::new(),
            blocks: Summaries::new(shape.keys),
            longest_key: 0.0,
            lists: None,
            epoch: 0,
        }
    }

    pub fn rows(&self) -> usize {
        self.values.len() / self.shape.values
    }

    pub fn memory_bytes(&self) -> usize {
        let floats = [
            &self.keys,
            &self.values,
            &self.routing,
            &self.blocks.sums,
            &self.blocks.corners,
        ];
        let lists = self.lists.as_ref().map_or(0, Lists::memory_bytes);
        4 * floats.iter().map(|part| part.capacity()).sum::<usize>()
            + self.postings.memory_bytes()
            + lists
    }

    pub fn key(&self, row: usize) -> &[f32] {
        &self.keys[row * self.shape.keys..][..self.shape.keys]
    }

    pub fn value(&self, row: usize) -> &[f32] {
        &self.values[row * self.shape.values..][..self.shape.values]
    }

    /// What lists and votes go by, for every row, and its dimension.
    pub(super) fn routes(&self) -> (&[f32], usize) {
        match self.shape.routing {
            0 => (&self.keys, self.shape.keys),
            dimension => (&self.routing, dimension),
        }
    }

    /// Makes room for more rows, so that appending them cannot fail.
    pub fn reserve(&mut self, rows: usize) -> Result<()> {
        let keys = if self.shape.is_sparse {
            0
        } else {
            self.shape.keys
        };
        for (part, width) in [
            (&mut self.keys, keys),
            (&mut self.values, self.shape.values),
            (&mut self.routing, self.shape.routing),
        ] {
            if part.capacity() < part.len() + rows * width {
                let more = (rows * width).max(part.len() / 4);
                part.try_reserve_exact(more)
                    .map_err(|_| Error::OutOfMemory)?;
            }
        }
        Ok(())
    }

    /// The list of each row that is about to be appended, or none if there are no lists.
    pub fn assign(&self, routes: &[f32]) -> Vec<u32> {
        self.lists
            .as_ref()
            .map_or(Vec::new(), |lists| lists.assign(self.backend, routes))
    }

    pub fn append(
        &mut self,
        keys: Keys,
        values: &[f32],
        routing: &[f32],
        assigned: &[u32],
    ) -> Result<()> {
        let first = self.rows();
        self.reserve(values.len() / self.shape.values)?;
        self.values.extend_from_slice(values);
        self.routing.extend_from_slice(routing);
        match keys {
            Keys::Sparse(keys) => keys
                .each()
                .zip(first as u32..)
                .for_each(|(key, row)| self.postings.push(row, key)),
            Keys::Dense(keys) => {
                self.keys.extend_from_slice(keys);
                self.summarize(first);
            }
        }
        self.lists
            .as_mut()
            .map_or(Ok(()), |lists| lists.append(first, assigned, &self.keys))
    }

    fn summarize(&mut self, first: usize) {
        self.blocks.resize(self.rows().div_ceil(self.shape.block));
        for (row, key) in self
            .keys
            .chunks_exact(self.shape.keys)
            .enumerate()
            .skip(first)
        {
            self.blocks
                .add(row / self.shape.block, key, row % self.shape.block == 0);
            self.longest_key = self.longest_key.max(dot(key, key).sqrt());
        }
    }

    pub fn truncate(&mut self, rows: usize) {
        self.epoch += 1;
        self.values.truncate(rows * self.shape.values);
        self.routing.truncate(rows * self.shape.routing);
        if self.shape.is_sparse {
            return self.postings.truncate(rows);
        }
        self.keys.truncate(rows * self.shape.keys);
        self.summarize(rows / self.shape.block * self.shape.block);
        self.lists.iter_mut().for_each(|lists| lists.truncate(rows));
    }

    /// Takes lists in their stored form, with the list of every row.
    pub fn set_lists(&mut self, model: &[u8], assigned: &[u32]) -> Result<()> {
        let mut lists = Lists::from_bytes(self.backend, model, self.routes().1, self.shape.keys)?;
        lists.append(0, assigned, &self.keys)?;
        (self.lists, self.epoch) = (Some(lists), self.epoch + 1);
        Ok(())
    }
}
