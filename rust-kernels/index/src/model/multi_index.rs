//! The norm-by-direction multi-index, from the appendix of the norm-explicit quantization paper.
//! Each list is one direction at one norm, so that a few inner products score every list.

use super::assigner::Assigner;
use super::centroids::{CentroidValues, Centroids};
use super::kmeans::{self, Clustering};
use super::quantizer::ProductQuantizer;
use crate::compute::Compute;
use crate::{Progress, Result};
use nearlist_simd::Backend;

/// The norm codebook has this many levels at most, and about one for each 16 directions.
fn level_count(lists: usize) -> usize {
    (lists / 16).isqrt().clamp(1, 16)
}

/// Unit rows, end to end, and their lengths.
fn split(backend: Backend, rows: &[&[f32]]) -> (Vec<f32>, Vec<f32>) {
    let lengths: Vec<f32> = rows
        .iter()
        .map(|row| backend.dot(row, row).sqrt())
        .collect();
    let mut directions = Vec::new();
    for (row, length) in rows.iter().zip(&lengths) {
        directions.extend(row.iter().map(|value| value / length.max(1e-18)));
    }
    (directions, lengths)
}

/// The list of each row: its norm's level times the number of directions, plus its direction.
pub fn assign(
    compute: Compute,
    directions: &Centroids,
    levels: &[f32],
    rows: &[&[f32]],
) -> Vec<u32> {
    let (units, lengths) = split(directions.backend, rows);
    let units: Vec<&[f32]> = units.chunks_exact(directions.dimension).collect();
    let mut nearest_levels = vec![0; rows.len()];
    directions
        .backend
        .nearest_codewords(&lengths, levels, &mut nearest_levels);
    let pairs = Assigner::FLAT
        .assign(compute, directions, &units)
        .into_iter()
        .zip(nearest_levels);
    pairs
        .map(|(direction, level)| u32::from(level) * directions.count() as u32 + direction)
        .collect()
}

/// Makes at most `lists` lists.
pub fn train(
    compute: Compute,
    rows: &[&[f32]],
    lists: usize,
    progress: &Progress,
) -> Result<Clustering> {
    let backend = compute.backend;
    let (dimension, (units, lengths)) = (rows[0].len(), split(backend, rows));
    let units: Vec<&[f32]> = units.chunks_exact(dimension).collect();
    let levels =
        ProductQuantizer::train(compute, &lengths, vec![0, 1], level_count(lists)).table_columns();
    let directions = kmeans::two_level(compute, &units, lists / levels.len(), progress)?.centroids;
    let assigned = assign(
        compute,
        &Centroids::new(backend, &directions, dimension),
        &levels,
        rows,
    );
    Ok(Clustering {
        centroids: CentroidValues::MultiIndex {
            directions: Box::new(directions),
            levels,
        },
        assigned,
    })
}
