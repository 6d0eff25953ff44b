//! Exact search over rows that arrive in parts.
//!
//! With many queries, an integer matrix product first rules out the rows that cannot be among the
//! nearest even allowing for its rounding error. Only the rest are measured in float32.

use super::{Hits, Nearest};
use crate::model::kmeans::mean;
use crate::segment::Segments;
use crate::{Metric, Progress, Result, Space};
use nearlist_simd::{key_id, BytePanel, Row};
use rayon::prelude::*;

/// Below this many queries, rounding the rows costs more than it saves.
const SIEVED_QUERIES: usize = 24;
const BLOCK_ROWS: usize = 256;
/// Stored vectors are prepared about this many values at a time.
const PREPARED_VALUES: usize = 1 << 19;
const TILE_QUERIES: usize = 8;
/// The relative error allowed for the float32 arithmetic around the product.
const SLACK: f32 = 1e-4;
/// Squared lengths in this range neither overflow nor vanish in the product.
const SAFE_ENERGIES: std::ops::Range<f32> = 1e-20..1e30;

/// A vector less the origin, rounded to integers.
struct Rounded {
    values: Vec<i16>,
    scale: f32,
    energy: f32,
    /// At least the length of the rounding error.
    error: f32,
}

struct Block<'a> {
    rows: &'a [&'a [f32]],
    slots: &'a [u32],
    /// Absent if the rows are too long or too short to be rounded safely.
    panel: Option<BytePanel>,
    longest: f32,
    largest_error: f32,
}

struct Sieve {
    origin: Vec<f32>,
    ones: Vec<f32>,
    queries: Vec<Rounded>,
}

impl Sieve {
    fn round(&self, space: &Space, vector: &[f32], limit: f32, moved: &mut Vec<f32>) -> Rounded {
        moved.clear();
        moved.extend(
            vector
                .iter()
                .zip(&self.origin)
                .map(|(value, origin)| value - origin),
        );
        let mut values = vec![0; vector.len().next_multiple_of(2)];
        let scale = space
            .backend
            .round_row(moved, &self.ones, limit, &mut values);
        let energy = space.backend.dot(moved, moved);
        moved
            .iter_mut()
            .zip(&values)
            .for_each(|(exact, &whole)| *exact -= f32::from(whole) * scale);
        let error = space.backend.dot(moved, moved).sqrt() + SLACK * energy.sqrt();
        Rounded {
            values,
            scale,
            energy,
            error,
        }
    }

    fn new(space: &Space, queries: &[f32]) -> Self {
        let queries: Vec<&[f32]> = queries.chunks_exact(space.dimension).collect();
        let mut sieve = Self {
            origin: match space.metric {
                Metric::Dot => vec![0.0; space.dimension],
                _ => mean(&queries),
            },
            ones: vec![1.0; space.dimension],
            queries: Vec::new(),
        };
        let limit = BytePanel::row_limit_for(space.dimension);
        let rounded = queries
            .iter()
            .map(|query| sieve.round(space, query, limit, &mut Vec::new()));
        sieve.queries = rounded.collect();
        sieve
    }

    fn pack<'a>(&self, space: &Space, rows: &'a [&'a [f32]], slots: &'a [u32]) -> Block<'a> {
        let (mut bytes, mut scales, mut offsets) = (Vec::new(), Vec::new(), Vec::new());
        let (mut most_energy, mut largest_error, mut moved) = (0.0f32, 0.0f32, Vec::new());
        let euclidean = space.metric != Metric::Dot;
        for row in rows {
            let rounded = self.round(space, row, 127.0, &mut moved);
            bytes.extend(rounded.values[..row.len()].iter().map(|&value| value as i8));
            scales.push(rounded.scale * if euclidean { -2.0 } else { -1.0 });
            offsets.push(if euclidean {
                rounded.energy * (1.0 - SLACK)
            } else {
                0.0
            });
            most_energy = most_energy.max(rounded.energy);
            largest_error = largest_error.max(rounded.error);
        }
        let safe = SAFE_ENERGIES.contains(&most_energy);
        let panel = safe.then(|| BytePanel::new(space.backend, &bytes, &scales, &offsets));
        Block {
            rows,
            slots,
            panel,
            longest: most_energy.sqrt() + largest_error,
            largest_error,
        }
    }
}

/// The highest product that a row of `block` can have if its rank value is within `threshold`.
fn product_bound(space: &Space, query: &Rounded, block: &Block, threshold: f64) -> f32 {
    let error = query.energy.sqrt() * block.largest_error + query.error * block.longest;
    let bound = match space.metric {
        Metric::Dot => threshold as f32 + error,
        _ => threshold as f32 - query.energy * (1.0 - SLACK) + 2.0 * error,
    };
    bound.min(f32::MAX)
}

pub struct ExactSearch {
    space: Space,
    queries: Vec<f32>,
    nearest: Vec<Nearest>,
    sieve: Option<Sieve>,
}

impl ExactSearch {
    /// Starts a search for the `k` nearest rows of each prepared query.
    pub fn new(space: Space, queries: Vec<f32>, k: usize) -> Self {
        let count = queries.len() / space.dimension;
        Self {
            space,
            sieve: (count >= SIEVED_QUERIES).then(|| Sieve::new(&space, &queries)),
            nearest: vec![Nearest::new(k); count],
            queries,
        }
    }

    pub fn queries(&self) -> &[f32] {
        &self.queries
    }

    /// Considers the stored vectors of some slots.
    pub fn offer_slots(
        &mut self,
        segments: &Segments,
        mut slots: impl Iterator<Item = u32>,
        parallel: bool,
        progress: &Progress,
    ) -> Result<()> {
        let step = (PREPARED_VALUES / self.space.dimension).next_multiple_of(BLOCK_ROWS);
        loop {
            progress.check()?;
            let rows = segments.prepared_rows(&self.space, slots.by_ref().take(step))?;
            if rows.slots.is_empty() {
                return Ok(());
            }
            let vectors = Vec::from_iter(rows.values.chunks_exact(self.space.dimension));
            self.offer(&vectors, &rows.slots, parallel);
        }
    }

    /// Considers prepared rows, on the threads of the current pool if `parallel`.
    pub fn offer(&mut self, rows: &[&[f32]], slots: &[u32], parallel: bool) {
        let (space, dimension) = (&self.space, self.space.dimension);
        let Some(sieve) = &self.sieve else {
            // A few rows at a time, so that they are still in cache for the next query.
            for (rows, slots) in rows.chunks(32).zip(slots.chunks(32)) {
                for (query, nearest) in self.queries.chunks_exact(dimension).zip(&mut self.nearest)
                {
                    measure(space, query, rows, slots, 0..rows.len(), nearest);
                }
            }
            return;
        };
        let pack = |at: usize| {
            let range = at * BLOCK_ROWS..rows.len().min((at + 1) * BLOCK_ROWS);
            sieve.pack(space, &rows[range.clone()], &slots[range])
        };
        let (count, share) = (rows.len().div_ceil(BLOCK_ROWS), 8 * TILE_QUERIES);
        let sift = |blocks: &[Block], part: usize, nearest: &mut [Nearest]| {
            let (queries, rounded) = (
                &self.queries[part * share * dimension..],
                &sieve.queries[part * share..],
            );
            sift(space, blocks, queries, rounded, nearest);
        };
        if parallel {
            let blocks: Vec<Block> = (0..count).into_par_iter().map(pack).collect();
            let parts = self.nearest.par_chunks_mut(share).enumerate();
            parts.for_each(|(part, nearest)| sift(&blocks, part, nearest));
        } else {
            let blocks: Vec<Block> = (0..count).map(pack).collect();
            let parts = self.nearest.chunks_mut(share).enumerate();
            parts.for_each(|(part, nearest)| sift(&blocks, part, nearest));
        }
    }

    pub fn finish(&mut self) -> Hits {
        let mut hits = Hits::default();
        self.nearest
            .iter_mut()
            .for_each(|nearest| hits.add(nearest.sorted()));
        hits
    }
}

fn measure(
    space: &Space,
    query: &[f32],
    rows: &[&[f32]],
    slots: &[u32],
    chosen: impl Iterator<Item = usize>,
    nearest: &mut Nearest,
) {
    for row in chosen {
        nearest.offer(
            space.rank_value(query, Row::F32(rows[row]), 1.0),
            slots[row],
        );
    }
}

fn sift(
    space: &Space,
    blocks: &[Block],
    queries: &[f32],
    rounded: &[Rounded],
    nearest: &mut [Nearest],
) {
    let (mut products, mut keys) = (vec![0.0; TILE_QUERIES * BLOCK_ROWS], Vec::new());
    let rounded = &rounded[..nearest.len()];
    let inputs: Vec<(&[i16], f32)> = rounded
        .iter()
        .map(|one| (&one.values[..], one.scale))
        .collect();
    for block in blocks {
        for (at, (query, nearest)) in queries
            .chunks_exact(space.dimension)
            .zip(&mut *nearest)
            .enumerate()
        {
            let place = at % TILE_QUERIES;
            if let (Some(panel), 0) = (&block.panel, place) {
                panel.multiply(
                    &inputs[at..inputs.len().min(at + TILE_QUERIES)],
                    &mut products,
                );
            }
            match &block.panel {
                Some(panel) if SAFE_ENERGIES.contains(&rounded[at].energy) => {
                    let bound = product_bound(space, &rounded[at], block, nearest.threshold());
                    let products = &products[place * panel.width()..][..panel.width()];
                    keys.clear();
                    space.backend.collect_at_most(products, bound, &mut keys);
                    let chosen = keys.iter().map(|&key| key_id(key) as usize);
                    measure(space, query, block.rows, block.slots, chosen, nearest);
                }
                _ => measure(
                    space,
                    query,
                    block.rows,
                    block.slots,
                    0..block.rows.len(),
                    nearest,
                ),
            }
        }
    }
}
