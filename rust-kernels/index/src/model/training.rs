//! Learns a model from a sample of prepared rows.

use super::allocation::{Allocation, Budget};
use super::centroids::{CentroidValues, Centroids};
use super::projection::{Projected, Projection, ProjectionValues};
use super::quantizer::{ProductQuantizer, Quantizer};
use super::{kmeans, knob, ModelValues};
use crate::{Metric, Progress, Result, Space};
use nearlist_algebra::{self as algebra, Eigenpairs};
use nearlist_simd::Backend;
use rayon::prelude::*;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum QuantizerKind {
    /// Product quantization, on principal axes if that measures better.
    Automatic,
    Product,
}

#[derive(Clone, Debug)]
pub struct TrainingOptions {
    pub lists: usize,
    pub quantizer: QuantizerKind,
    /// Chosen from the data if absent.
    pub codebooks: Option<usize>,
    pub bits: usize,
    /// Whether rows far from every centroid are kept out of the lists.
    pub strays: bool,
}

/// Principal axes cost the cube of the dimension to find, and need several rows for each.
const MAX_ROTATED_DIMENSION: usize = 4096;
const ROWS_PER_ROTATED_DIMENSION: usize = 8;

/// The median, or any other quantile.
fn quantile(values: impl Iterator<Item = f64>, share: f64) -> f64 {
    let mut values: Vec<f64> = values.collect();
    let at = ((values.len() - 1) as f64 * share) as usize;
    *values.select_nth_unstable_by(at, f64::total_cmp).1
}

/// Leaves out rows so long that they would swamp every sum. They become strays.
fn ordinary_rows<'a>(space: &Space, sample: &'a [f32]) -> Vec<&'a [f32]> {
    let rows: Vec<&[f32]> = sample.chunks_exact(space.dimension).collect();
    let norms: Vec<f64> = rows.iter().map(|row| space.norm(row)).collect();
    let limit = 1000.0 * quantile(norms.iter().copied(), 0.99);
    let kept = rows
        .into_iter()
        .zip(norms)
        .filter(|&(_, norm)| norm <= limit);
    kept.map(|(row, _)| row).collect()
}

fn centring(space: &Space, rows: &[&[f32]]) -> ProjectionValues {
    let mean = match space.metric {
        Metric::Dot => vec![0.0; space.dimension],
        _ => kmeans::mean(rows),
    };
    let euclidean = Space {
        metric: Metric::L2,
        ..*space
    };
    let energies = rows.iter().take(4096);
    let energies =
        energies.map(|row| euclidean.rank_value(row, nearlist_simd::Row::F32(&mean), 1.0));
    let energy = energies.sum::<f64>() / rows.len().min(4096) as f64;
    // When the rows are all alike, what matters is only that the scaled mean stays finite.
    let length = energy
        .sqrt()
        .max(space.norm(&mean) * 1e-6)
        .clamp(1e-37, 1e37);
    ProjectionValues {
        mean,
        scale: length.recip() as f32,
        axes: Vec::new(),
    }
}

fn project(space: &Space, values: &ProjectionValues, rows: &[&[f32]]) -> (Vec<f32>, Vec<f32>) {
    let projection = Projection::new(*space, values);
    let (mut values, mut dropped) = (
        vec![0.0; rows.len() * projection.dimension],
        vec![0.0; rows.len()],
    );
    let outputs = values
        .par_chunks_mut(240 * projection.dimension)
        .zip(dropped.par_chunks_mut(240));
    outputs.zip(rows.par_chunks(240)).for_each_init(
        Projected::default,
        |out, ((values, dropped), rows)| {
            projection.apply(&rows.concat(), out);
            values.copy_from_slice(&out.values);
            dropped.copy_from_slice(&out.dropped);
        },
    );
    (values, dropped)
}

fn principal_axes(values: &[f32], dimension: usize) -> Option<Eigenpairs> {
    let rows = values.len() / dimension;
    let (first, second) = values.split_at(rows / 2 * dimension);
    let moments = |half| algebra::cross_product(half, dimension, half, dimension);
    let (first, second) = rayon::join(|| moments(first), || moments(second));
    let mean: Vec<f32> = first
        .iter()
        .zip(second)
        .map(|(a, b)| (a + b) / rows as f32)
        .collect();
    algebra::eigenpairs(&mean, dimension)
}

/// The variances that are left inside a list, if its choice takes `bits` off the widest axes.
fn residual_variances(variances: &[f32], bits: f32) -> Vec<f32> {
    let spent = |level: f32| {
        variances
            .iter()
            .map(|v| (v / level).max(1.0).log2() / 2.0)
            .sum::<f32>()
    };
    let mut level = variances[0].max(1e-20);
    while spent(level) < bits && level > 1e-20 {
        level *= 0.95;
    }
    variances
        .iter()
        .map(|variance| variance.min(level))
        .collect()
}

fn quantization_error(
    backend: Backend,
    quantizer: &Quantizer,
    residuals: &[f32],
    dimension: usize,
) -> f32 {
    let codes = quantizer.encode(backend, residuals);
    let mut decoded = vec![0.0; dimension];
    let rows = residuals
        .chunks_exact(dimension)
        .zip(codes.chunks_exact(quantizer.codebooks()));
    let errors = rows.map(|(residual, codes)| {
        quantizer.decode(codes, &mut decoded);
        backend.squared_distance(residual, &decoded)
    });
    errors.sum::<f32>() / (residuals.len() / dimension) as f32
}

fn transpose(matrix: &[f32], columns: usize) -> Vec<f32> {
    let column = |at| matrix.iter().skip(at).step_by(columns).copied();
    (0..columns).flat_map(column).collect()
}

pub fn train(
    space: Space,
    sample: &[f32],
    options: &TrainingOptions,
    progress: &Progress,
) -> Result<ModelValues> {
    let backend = space.backend;
    let mut rows = ordinary_rows(&space, sample);
    fastrand::Rng::with_seed(1).shuffle(&mut rows);
    let lists = options.lists.min(rows.len());
    let size = 1 << options.bits;
    let budget = match options.codebooks {
        Some(count) => Budget::Codebooks(count),
        None => Budget::Error(knob("ERROR", 0.11).into()),
    };

    let mut projection = centring(&space, &rows);
    let may_rotate = options.quantizer == QuantizerKind::Automatic
        && space.dimension <= MAX_ROTATED_DIMENSION
        && rows.len() >= ROWS_PER_ROTATED_DIMENSION * space.dimension;
    if may_rotate {
        let few = &rows[..rows.len().min(8192.max(8 * space.dimension))];
        if let Some(axes) = principal_axes(&project(&space, &projection, few).0, space.dimension) {
            let variances =
                residual_variances(&axes.values, (lists as f32).log2() * knob("LBITS", 1.5));
            let kept = Allocation::new(&variances, options.bits, &budget, true).axes();
            let kept = kept.next_multiple_of(16);
            if kept * 8 <= space.dimension * 7 {
                projection.axes = axes.vectors[..kept * space.dimension].to_vec();
            }
        }
    }
    progress.reach(10)?;

    let (projected, dropped) = project(&space, &projection, &rows);
    let dimension = projected.len() / rows.len();
    let rows: Vec<&[f32]> = projected.chunks_exact(dimension).collect();
    let clustering = kmeans::two_level(backend, &rows, lists, progress)?;
    let mut stored_centroids = clustering.centroids;
    let centroids = Centroids::new(backend, &stored_centroids, dimension);
    let own_centroid = |row: usize| centroids.get(clustering.assigned[row] as usize);
    progress.reach(80)?;

    let errors: Vec<f32> = (0..rows.len())
        .map(|row| backend.squared_distance(rows[row], own_centroid(row)) + dropped[row])
        .collect();
    let (spreads, stray_limits) = list_extents(&errors, &clustering.assigned, lists);

    let taken = rows.len().min((size * 256).max(8192).max(8 * dimension));
    let residuals = (0..taken).flat_map(|row| rows[row].iter().zip(own_centroid(row)));
    let residuals: Vec<f32> = residuals.map(|(value, centre)| value - centre).collect();
    let train_on = |residuals: &[f32], bounds| {
        let quantizer =
            Quantizer::Product(ProductQuantizer::train(backend, residuals, bounds, size));
        let error = quantization_error(backend, &quantizer, residuals, dimension);
        (quantizer, error)
    };
    let axes = may_rotate
        .then(|| principal_axes(&residuals, dimension))
        .flatten();
    let allocation = axes
        .as_ref()
        .map(|axes| Allocation::new(&axes.values, options.bits, &budget, false));
    let codebooks = match &allocation {
        Some(allocation) => allocation.widths.len(),
        None => options
            .codebooks
            .unwrap_or((dimension * 2).div_ceil(options.bits).max(dimension.min(8))),
    };
    let (mut quantizer, mut error) = train_on(
        &residuals,
        ProductQuantizer::even_bounds(dimension, codebooks),
    );
    progress.reach(90)?;
    if let (Some(axes), Some(allocation)) = (axes, allocation) {
        let (order, bounds) = allocation.dealt();
        let rotation = order
            .iter()
            .flat_map(|axis| &axes.vectors[axis * dimension..][..dimension]);
        let rotation: Vec<f32> = rotation.copied().collect();
        let rotate =
            |values: &[f32]| algebra::product(values, &transpose(&rotation, dimension), dimension);
        let rotated = train_on(&rotate(&residuals), bounds);
        if knob("DEBUG", 0.0) > 0.0 {
            eprintln!(
                "dimension {dimension} widths {:?} plain {error} rotated {}",
                allocation.widths, rotated.1
            );
        }
        // A rotation costs each query some time, unless it can be folded into one that is there.
        if !projection.axes.is_empty() || rotated.1 < knob("GAIN", 0.95) * error {
            (quantizer, error) = rotated;
            stored_centroids =
                CentroidValues::new(rotate(&centroids.values), dimension, centroids.is_precise());
            projection.axes = match projection.axes.is_empty() {
                true => rotation,
                false => algebra::product(&rotation, &projection.axes, dimension),
            };
        }
    }
    progress.reach(100)?;

    Ok(ModelValues {
        projection,
        centroids: stored_centroids,
        spreads,
        stray_limits: if options.strays {
            stray_limits
        } else {
            Vec::new()
        },
        bits: options.bits,
        quantizer,
        quantization_error: error + dropped.iter().sum::<f32>() / dropped.len() as f32,
    })
}

/// For each list, the mean squared distance of its rows from its centroid, and the squared distance
/// beyond which a row is a stray: three times the list's radius, or more if rows often lie that far.
fn list_extents(errors: &[f32], assigned: &[u32], lists: usize) -> (Vec<f32>, Vec<f32>) {
    let typical = quantile(errors.iter().map(|&error| error.into()), 0.5) as f32;
    // Each list starts with one typical row, so that a list of one row does not look like a point.
    let mut sums = vec![(typical, 1.0); lists];
    for (error, &list) in errors.iter().zip(assigned) {
        sums[list as usize].0 += error;
        sums[list as usize].1 += 1.0;
    }
    let spreads: Vec<f32> = sums.iter().map(|(sum, count)| sum / count).collect();
    let unit = |list: usize| spreads[list].max(typical).max(1e-12);
    let ratios = errors
        .iter()
        .zip(assigned)
        .map(|(error, &list)| (error / unit(list as usize)).into());
    let limit = (3.0 * quantile(ratios, 0.9995) as f32).max(9.0);
    let limits = (0..lists).map(|list| limit * unit(list)).collect();
    (spreads, limits)
}
