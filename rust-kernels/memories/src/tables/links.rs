//! Link prediction in a knowledge graph: the known entity and the relation make a query, and the
//! other end is among its nearest rows.

use super::cache::each_id;
use super::Codec;
use crate::{stored, Result};
use foldhash::HashSet;
use nearlist_index::search::Nearest;
use nearlist_simd::Backend;
use rayon::prelude::*;

/// Rows are decoded so many values at a time, since a few codes can stand for very many.
const DECODED_VALUES: usize = 1 << 18;

#[derive(Clone, Copy, PartialEq)]
pub enum LinkModel {
    /// TransE.
    Translation,
    /// DistMult.
    RealProduct,
    /// ComplEx and RotatE. A row holds the real parts, and then the imaginary ones.
    ComplexProduct,
}

#[derive(Clone, Copy, PartialEq)]
pub enum Likeness {
    InnerProduct,
    Euclidean,
    Manhattan,
    /// The sum of the moduli of complex differences.
    Moduli,
}

/// Relations half as long as the entities are angles. With `finds_head` the entities are tails.
pub fn link_queries(
    model: LinkModel,
    finds_head: bool,
    entities: &[f32],
    relations: &[f32],
    dimension: usize,
) -> Vec<f32> {
    let (sign, half) = (if finds_head { -1.0 } else { 1.0 }, dimension / 2);
    let width = if relations.len() < entities.len() {
        half
    } else {
        dimension
    };
    let mut queries = entities.to_vec();
    for (query, relation) in queries
        .chunks_exact_mut(dimension)
        .zip(relations.chunks_exact(width))
    {
        match model {
            LinkModel::Translation => query
                .iter_mut()
                .zip(relation)
                .for_each(|(value, step)| *value += sign * step),
            LinkModel::RealProduct => query
                .iter_mut()
                .zip(relation)
                .for_each(|(value, factor)| *value *= factor),
            LinkModel::ComplexProduct => {
                for at in 0..half {
                    let (imaginary, real) = if width == half {
                        relation[at].sin_cos()
                    } else {
                        (relation[half + at], relation[at])
                    };
                    let (a, b, imaginary) = (query[at], query[half + at], sign * imaginary);
                    (query[at], query[half + at]) =
                        (a * real - b * imaginary, a * imaginary + b * real);
                }
            }
        }
    }
    queries
}

fn manhattan(a: &[f32], b: &[f32]) -> f32 {
    // Separate sums let the compiler vectorise.
    let (mut sums, whole) = ([0.0; 16], a.len() / 16 * 16);
    for (a, b) in a.chunks_exact(16).zip(b.chunks_exact(16)) {
        (0..16).for_each(|lane| sums[lane] += (a[lane] - b[lane]).abs());
    }
    sums.iter().sum::<f32>()
        + a[whole..]
            .iter()
            .zip(&b[whole..])
            .map(|(a, b)| (a - b).abs())
            .sum::<f32>()
}

fn moduli(a: &[f32], b: &[f32]) -> f32 {
    let (half, mut sums) = (a.len() / 2, [0.0; 16]);
    let [real, imaginary] = [0, half].map(|start| {
        a[start..][..half]
            .chunks(16)
            .zip(b[start..][..half].chunks(16))
    });
    for ((a, b), (c, d)) in real.zip(imaginary) {
        for (sum, ((a, b), (c, d))) in sums.iter_mut().zip(a.iter().zip(b).zip(c.iter().zip(d))) {
            *sum += ((a - b).powi(2) + (c - d).powi(2)).sqrt();
        }
    }
    sums.iter().sum()
}

struct Search {
    query: Vec<f32>,
    excluded: HashSet<Box<[u8]>>,
    nearest: Nearest,
}

/// An exact search of rows that come a slice at a time. Among equal scores, the earlier row wins.
pub struct Ranking {
    backend: Backend,
    likeness: Likeness,
    searches: Vec<Search>,
    /// The encoded ids of the rows so far, and where each starts.
    ids: Vec<u8>,
    starts: Vec<usize>,
}

impl Ranking {
    /// `excluded` has encoded ids, and `counts` says how many are each query's.
    pub fn new(
        backend: Backend,
        likeness: Likeness,
        queries: &[f32],
        k: usize,
        excluded: &[u8],
        counts: &[u32],
    ) -> Result<Self> {
        let mut excluded = each_id(excluded)?;
        let searches = queries
            .chunks_exact(queries.len() / counts.len())
            .zip(counts)
            .map(|(query, &count)| Search {
                query: query.to_vec(),
                excluded: excluded
                    .by_ref()
                    .take(count as usize)
                    .map(Box::from)
                    .collect(),
                nearest: Nearest::new(k),
            });
        Ok(Self {
            backend,
            likeness,
            searches: searches.collect(),
            ids: Vec::new(),
            starts: vec![0],
        })
    }

    pub fn offer(&mut self, encoded_ids: &[u8], encoded_rows: &[u8], codec: &Codec) -> Result<()> {
        let ids: Vec<&[u8]> = each_id(encoded_ids)?.collect();
        let dimension = self.searches[0].query.len();
        let (row_bytes, step) = (codec.row_bytes(dimension), DECODED_VALUES / dimension);
        stored::require(
            encoded_rows.len() == ids.len() * row_bytes,
            "a row of the table has the wrong length",
        )?;
        let mut values = Vec::new();
        for (ids, rows) in ids.chunks(step).zip(encoded_rows.chunks(step * row_bytes)) {
            values.resize(ids.len() * dimension, 0.0);
            codec.decode(rows, dimension, &mut values);
            self.score(ids, &values);
        }
        Ok(())
    }

    fn score(&mut self, ids: &[&[u8]], values: &[f32]) {
        let first = self.starts.len() as u32 - 1;
        let rows: Vec<&[f32]> = values.chunks_exact(self.searches[0].query.len()).collect();
        let (backend, likeness) = (self.backend, self.likeness);
        self.searches.par_chunks_mut(24).for_each(|searches| {
            // A tile of rows stays in cache for all of these queries.
            for (tile, start) in rows.chunks(64).zip((0..).step_by(64)) {
                for search in searches.iter_mut() {
                    for (row, at) in tile.iter().zip(start..) {
                        let value = f64::from(match likeness {
                            Likeness::InnerProduct => -backend.dot(&search.query, row),
                            Likeness::Euclidean => backend.squared_distance(&search.query, row),
                            Likeness::Manhattan => manhattan(&search.query, row),
                            Likeness::Moduli => moduli(&search.query, row),
                        });
                        if value <= search.nearest.threshold() && !search.excluded.contains(ids[at])
                        {
                            search.nearest.offer(value, first + at as u32);
                        }
                    }
                }
            }
        });
        for id in ids {
            self.ids.extend_from_slice(id);
            self.starts.push(self.ids.len());
        }
    }

    /// How many rows each query has, their encoded ids, and their scores, of which higher is better.
    pub fn finish(&mut self) -> (Vec<u32>, Vec<u8>, Vec<f64>) {
        let (mut counts, mut ids, mut scores) = (Vec::new(), Vec::new(), Vec::new());
        for search in &mut self.searches {
            let best = search.nearest.sorted();
            counts.push(best.len() as u32);
            for found in best {
                ids.extend_from_slice(
                    &self.ids
                        [self.starts[found.slot as usize]..self.starts[found.slot as usize + 1]],
                );
                scores.push(
                    0.0 - if self.likeness == Likeness::Euclidean {
                        found.value.sqrt()
                    } else {
                        found.value
                    },
                );
            }
        }
        (counts, ids, scores)
    }
}
