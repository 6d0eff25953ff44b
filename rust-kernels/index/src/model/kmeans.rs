//! k-means. Everything is seeded, so the same rows always give the same centroids.

use super::assigner::Assigner;
use super::centroids::{CentroidValues, Centroids};
use crate::compute::Compute;
use crate::{Progress, Result};
use rayon::prelude::*;

/// The positions of the rows in each cluster.
pub fn members(assigned: &[u32], clusters: usize) -> Vec<Vec<u32>> {
    let mut members = vec![Vec::new(); clusters];
    for (row, &cluster) in assigned.iter().enumerate() {
        members[cluster as usize].push(row as u32);
    }
    members
}

pub fn mean(rows: &[&[f32]]) -> Vec<f32> {
    let mut sums = vec![0.0f64; rows[0].len()];
    for row in rows {
        sums.iter_mut()
            .zip(*row)
            .for_each(|(sum, &value)| *sum += f64::from(value));
    }
    sums.iter()
        .map(|sum| (sum / rows.len() as f64) as f32)
        .collect()
}

/// Moves each centroid to the mean of its rows. One with no rows restarts beside a random row,
/// which most likely splits a large cluster.
fn update(rows: &[&[f32]], assigned: &[u32], centroids: &mut [f32], seed: usize) {
    let dimension = rows[0].len();
    let members = members(assigned, centroids.len() / dimension);
    let clusters = centroids.par_chunks_mut(dimension).zip(members).enumerate();
    clusters
        .with_min_len(16)
        .for_each(|(cluster, (centroid, members))| {
            let mut own: Vec<&[f32]> = members.iter().map(|&row| rows[row as usize]).collect();
            if own.is_empty() {
                let mut random = fastrand::Rng::with_seed((seed as u64) << 32 | cluster as u64);
                own.push(rows[random.usize(..rows.len())]);
            }
            centroid.copy_from_slice(&mean(&own));
        });
}

/// Plain Lloyd iterations from evenly spaced rows. Gives the centroids and each row's cluster.
pub fn lloyd(
    compute: impl Into<Compute>,
    rows: &[&[f32]],
    count: usize,
    rounds: usize,
) -> (Vec<f32>, Vec<u32>) {
    // Scores lose their precision far from the origin, so the work is done around the mean.
    let (dimension, origin) = (rows[0].len(), mean(rows));
    let mut moved = Vec::with_capacity(rows.len() * dimension);
    for row in rows {
        moved.extend(row.iter().zip(&origin).map(|(value, mean)| value - mean));
    }
    let rows: Vec<&[f32]> = moved.chunks_exact(dimension).collect();
    let seeds = (0..count).flat_map(|at| rows[at * rows.len() / count]);
    let (mut values, assigned) = iterate(compute.into(), &rows, seeds.copied().collect(), rounds);
    values
        .iter_mut()
        .zip(origin.iter().cycle())
        .for_each(|(value, mean)| *value += mean);
    (values, assigned)
}

/// The same, from given clusters of rows that lie around the origin.
pub fn resume(
    compute: impl Into<Compute>,
    rows: &[&[f32]],
    assigned: Vec<u32>,
    count: usize,
    rounds: usize,
) -> (Vec<f32>, Vec<u32>) {
    let mut values = vec![0.0; count * rows[0].len()];
    update(rows, &assigned, &mut values, rounds);
    iterate(compute.into(), rows, values, rounds)
}

fn iterate(
    compute: Compute,
    rows: &[&[f32]],
    mut values: Vec<f32>,
    rounds: usize,
) -> (Vec<f32>, Vec<u32>) {
    let mut assigned = Vec::new();
    for round in 0..rounds {
        let centroids = Centroids::new(
            compute.backend,
            &CentroidValues::Floats(values),
            rows[0].len(),
        );
        assigned = Assigner::FLAT.assign(compute, &centroids, rows);
        values = centroids.values;
        update(rows, &assigned, &mut values, round);
    }
    (values, assigned)
}

/// Shares `count` centroids among groups in proportion to their sizes.
fn shares(groups: &[Vec<u32>], count: usize) -> Vec<usize> {
    let mut shares: Vec<usize> = groups.iter().map(|rows| rows.len().min(1)).collect();
    for _ in shares.iter().sum()..count {
        let need = |at: usize| groups[at].len() as f32 / (shares[at] as f32 + 0.5);
        let neediest = (0..groups.len()).max_by(|&a, &b| need(a).total_cmp(&need(b)));
        shares[neediest.unwrap_or(0)] += 1;
    }
    shares
}

pub struct Clustering {
    pub centroids: CentroidValues,
    /// The cluster of each row.
    pub assigned: Vec<u32>,
}

/// Whether clusters are too small for their distance from the origin to be told apart by 8-bit
/// arithmetic, from the energy of their rows and that of the residuals.
pub fn are_tight(energy: f32, residual_energy: f32) -> bool {
    energy > 60.0 * residual_energy
}

const SETTLING_ROUNDS: usize = 3;

/// Clusters the rows into about √count groups and each group on its own, which is cheap, then lets
/// the centroids settle across the groups' borders.
pub fn two_level(
    compute: impl Into<Compute>,
    rows: &[&[f32]],
    count: usize,
    progress: &Progress,
) -> Result<Clustering> {
    let compute = compute.into();
    let (backend, dimension) = (compute.backend, rows[0].len());
    let group_count = count.isqrt();
    let few = &rows[..rows.len().min(256 * group_count)];
    let means = CentroidValues::Floats(lloyd(compute, few, group_count, 8).0);
    let means = Centroids::new(backend, &means, dimension);
    let groups = members(&Assigner::FLAT.assign(compute, &means, rows), group_count);
    progress.reach(20)?;

    let parts = groups
        .par_iter()
        .zip(shares(&groups, count))
        .map(|(group, share)| {
            progress.check()?;
            if share == 0 {
                return Ok((Vec::new(), 0.0));
            }
            let rows: Vec<&[f32]> = group.iter().map(|&row| rows[row as usize]).collect();
            let (values, assigned) = lloyd(compute, &rows, share, 6);
            let errors = rows.iter().zip(assigned).map(|(row, cluster)| {
                backend.squared_distance(row, &values[cluster as usize * dimension..][..dimension])
            });
            let error: f32 = errors.sum();
            Ok((values, error))
        });
    let (parts, errors): (Vec<Vec<f32>>, Vec<f32>) = parts.collect::<Result<_>>()?;
    let energy: f32 = rows.iter().map(|row| backend.dot(row, row)).sum();
    let precise = are_tight(energy, errors.iter().sum());

    let (mut values, mut assigned) = (parts.concat(), Vec::new());

    for round in 0..SETTLING_ROUNDS {
        progress.reach((35 + 45 * round / SETTLING_ROUNDS) as u32)?;
        let stored = CentroidValues::new(values, dimension, precise);
        let centroids = Centroids::new(backend, &stored, dimension);
        assigned = Assigner::new(&centroids).assign(compute, &centroids, rows);
        values = centroids.values;
        update(rows, &assigned, &mut values, round);
    }
    Ok(Clustering {
        centroids: CentroidValues::new(values, dimension, precise),
        assigned,
    })
}
