//! Learns a model from a sample of prepared rows.

mod allocation;
mod codebooks;
mod neighbours;
mod regrouping;

pub use regrouping::{regroup, Regrouped};

use super::centroids::Centroids;
use super::encoding::residuals;
use super::norms::{self, NormQuantizer};
use super::projection::{Projected, Projection, ProjectionValues};
use super::{kmeans, multi_index, Correction, Model, ModelValues};
use crate::compute::{Compute, Device};
use crate::{Metric, Progress, Result, Space};
use allocation::{Allocation, Budget};
use codebooks::{rotate, Residuals};
use nearlist_algebra::{self as algebra, Eigenpairs};
use neighbours::Neighbours;
use rayon::prelude::*;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum QuantizerKind {
    /// Product quantization, on principal axes if that measures better.
    Automatic,
    Product,
    Optimized,
    Residual,
    Additive,
}

#[derive(Clone, Debug)]
pub struct TrainingOptions {
    pub lists: usize,
    pub multi_index: bool,
    pub quantizer: QuantizerKind,
    /// Without the norm codebooks. Chosen from the data if absent.
    pub codebooks: Option<usize>,
    pub norm_codebooks: usize,
    pub bits: usize,
    pub anisotropy: f32,
    /// Whether candidates are measured on their vectors. Rows far from every centroid are then kept
    /// out of the lists, and scores need only rank the rows, so they can be corrected for that.
    pub strays: bool,
}

impl TrainingOptions {
    /// Longer codes scan slower and shorter ones need more reranking. `scanned` is about how many
    /// rows a search will scan, if the codes may be chosen for that.
    fn budget(&self, dimension: usize, scanned: Option<f64>) -> Budget {
        match (self.codebooks, scanned) {
            (Some(count), _) => Budget::Codebooks(count),
            (None, Some(rows)) => Budget::Balanced {
                scanned_per_byte: rows / (2 * dimension + CANDIDATE_BYTES) as f64,
            },
            // The rows to scan grow as the lists do, and a row's rerank with its dimension.
            (None, None) => {
                let share = 0.04 * (self.lists as f64 / dimension as f64).powf(0.3);
                Budget::Error(share.clamp(0.035, 0.1))
            }
        }
    }

    /// Whether the codes are fitted to what searches among the training rows are like.
    fn studies_neighbours(&self, space: &Space) -> bool {
        self.strays
            && self.quantizer == QuantizerKind::Automatic
            && self.norm_codebooks == 0
            && space.metric != Metric::Dot
    }
}

/// Beyond reading its row, a candidate costs about as much as reading so many bytes.
const CANDIDATE_BYTES: usize = 500;

/// The rows in a list, where their number was chosen from the size of the collection.
fn usual_list_rows(lists: usize) -> f64 {
    (lists as f64 / 5.3).max(128.0)
}

/// Real data is clustered, so choosing a list removes more variance than its bits would of a Gaussian.
const LIST_BITS_WORTH: f32 = 1.5;

/// Principal axes cost the cube of the dimension to find, and need several rows for each.
const MAX_ROTATED_DIMENSION: usize = 4096;
const ROWS_PER_ROTATED_DIMENSION: usize = 8;
/// Rows this long lose their two narrowest axes at least, because only entries with axes cut have
/// room for a `Correction`, which gains more than those hold.
const ALWAYS_CUT_DIMENSION: usize = 64;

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
    // Under `Dot` a few long rows are every query's neighbours, and so are best measured directly.
    let limit = match space.metric {
        Metric::Dot => 4.0 * quantile(norms.iter().copied(), 0.997),
        _ => 1000.0 * quantile(norms.iter().copied(), 0.99),
    };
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
    let projection = Projection::new(*space, values, true);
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

pub(crate) fn principal_axes(values: &[f32], dimension: usize) -> Option<Eigenpairs> {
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

/// The leading principal axes, if enough of the others can be dropped to repay projecting.
fn leading_axes(
    space: &Space,
    centring: &ProjectionValues,
    rows: &[&[f32]],
    options: &TrainingOptions,
) -> Option<Vec<f32>> {
    let few = &rows[..rows.len().min(4096.max(6 * space.dimension))];
    let axes = principal_axes(&project(space, centring, few).0, space.dimension)?;
    let variances = residual_variances(
        &axes.values,
        (options.lists as f32).log2() * LIST_BITS_WORTH,
    );
    // No list exists yet to measure this on. It is a low guess, since a lost axis cannot be had back.
    let scanned = options
        .studies_neighbours(space)
        .then_some(options.lists as f64);
    let kept = Allocation::new(
        &variances,
        options.bits,
        &options.budget(space.dimension, scanned),
        true,
    )
    .axes()
    .next_multiple_of(16);
    let kept = match kept * 8 <= space.dimension * 7 {
        true => kept,
        false if scanned.is_some() && space.dimension >= ALWAYS_CUT_DIMENSION => {
            kept.min(space.dimension - 2)
        }
        false => return None,
    };
    Some(axes.vectors[..kept * space.dimension].to_vec())
}

/// Trains on the CPU.
pub fn train(
    space: Space,
    sample: &[f32],
    options: &TrainingOptions,
    progress: &Progress,
) -> Result<ModelValues> {
    train_on(None, space, sample, options, progress)
}

pub fn train_on(
    device: Option<&'static Device>,
    space: Space,
    sample: &[f32],
    options: &TrainingOptions,
    progress: &Progress,
) -> Result<ModelValues> {
    let backend = space.backend;
    let compute = Compute { backend, device };
    let mut originals = ordinary_rows(&space, sample);
    fastrand::Rng::with_seed(1).shuffle(&mut originals);
    let mut projection = centring(&space, &originals);
    let may_rotate = options.quantizer == QuantizerKind::Automatic
        && space.dimension <= MAX_ROTATED_DIMENSION
        && originals.len() >= ROWS_PER_ROTATED_DIMENSION * space.dimension;
    if may_rotate {
        projection.axes =
            leading_axes(&space, &projection, &originals, options).unwrap_or_default();
    }
    progress.reach(10)?;

    let (projected, dropped) = project(&space, &projection, &originals);
    let dimension = projected.len() / originals.len();
    let rows: Vec<&[f32]> = projected.chunks_exact(dimension).collect();
    let cluster = if options.multi_index {
        multi_index::train
    } else {
        kmeans::two_level
    };
    let kmeans::Clustering {
        centroids: mut stored,
        assigned,
    } = cluster(compute, &rows, options.lists.min(rows.len()), progress)?;
    let centroids = Centroids::new(backend, &stored, dimension);

    let errors = rows.iter().zip(&assigned).zip(&dropped);
    let errors = errors.map(|((row, &list), dropped)| {
        backend.squared_distance(row, centroids.get(list as usize)) + dropped
    });
    let errors: Vec<f32> = errors.collect();
    let (spreads, stray_limits) = list_extents(&errors, &assigned, centroids.count());
    progress.reach(80)?;

    let taken = rows
        .len()
        .min((256 << options.bits).max(8192).max(8 * dimension));
    let list_lengths = (options.norm_codebooks > 0)
        .then(|| norms::list_lengths(backend, &rows, &assigned, &centroids.squared_norms));
    let (left, lengths) = residuals(
        &centroids,
        list_lengths.as_deref(),
        &projected[..taken * dimension],
        &assigned,
    );
    let neighbours = match may_rotate && options.studies_neighbours(&space) {
        true => Some(Neighbours::find(&space, &originals, progress)?),
        false => None,
    };
    let scanned = neighbours.as_ref().map(|found| {
        found.lists_to_reach(&rows, &centroids, &assigned) * usual_list_rows(options.lists)
    });
    let budget = options.budget(space.dimension, scanned);
    let automatic = may_rotate.then_some((budget, !projection.axes.is_empty()));
    let learned = Residuals {
        compute,
        values: &left,
        dimension,
    }
    .train(options, automatic, progress)?;
    let (mut left, mut centroids) = (left, centroids);
    if let Some(rotation) = learned.rotation {
        left = rotate(&left, &rotation, dimension);
        stored = stored.mapped(dimension, &|values| rotate(values, &rotation, dimension));
        centroids = Centroids::new(backend, &stored, dimension);
        projection.axes = match projection.axes.is_empty() {
            true => rotation,
            false => algebra::product(&rotation, &projection.axes, dimension),
        };
    }
    progress.reach(95)?;

    let norms = list_lengths.map(|list_lengths| {
        let mut directions = learned
            .quantizer
            .decode_all(&learned.quantizer.encode(compute, &left), dimension);
        let rows = directions
            .chunks_exact_mut(dimension)
            .zip(&assigned)
            .zip(lengths);
        let relative = rows.map(|((direction, &list), length)| {
            norms::add_centre(
                direction,
                centroids.get(list as usize),
                list_lengths[list as usize],
            );
            norms::relative_norm(backend, length, direction, list_lengths[list as usize])
        });
        let relative = relative.collect();
        NormQuantizer::train(
            compute,
            list_lengths,
            relative,
            (options.norm_codebooks, 1 << options.bits),
        )
    });
    let values = ModelValues {
        projection,
        centroids: stored,
        spreads,
        stray_limits: if options.strays {
            stray_limits
        } else {
            Vec::new()
        },
        bits: options.bits,
        quantizer: learned.quantizer,
        norms,
        anisotropy: options.anisotropy,
        quantization_error: 0.0,
        norm_error: 0.0,
        mean_spread: errors.iter().sum::<f32>() / errors.len() as f32,
        correction: None,
    };
    // The last rows, which the quantizer has not seen if there were enough.
    let first = rows.len().saturating_sub(1024);
    let model = Model::new(space, values).on(device);
    let (quantization_error, norm_error) =
        code_errors(&model, &originals[first..], &assigned[first..]);
    let correction = neighbours
        .filter(|_| model.has_terms())
        .and_then(|found| Correction::fit(&model, &originals, &assigned, found.each()));
    Ok(ModelValues {
        quantization_error,
        norm_error,
        correction,
        ..model.values
    })
}

/// The mean squared error of the rows' codes, and the mean relative error in their lengths.
fn code_errors(model: &Model, rows: &[&[f32]], lists: &[u32]) -> (f32, f32) {
    let (backend, dimension) = (model.space.backend, model.projection.dimension);
    let (projected, dropped) = project(&model.space, &model.values.projection, rows);
    let (codes, mut decoded) = (model.codes(&projected, lists), vec![0.0; dimension]);
    let (mut squared, mut relative) = (dropped.iter().sum::<f32>(), 0.0);
    for ((row, codes), &list) in projected
        .chunks_exact(dimension)
        .zip(codes.chunks_exact(model.codebooks()))
        .zip(lists)
    {
        model.decode(list as usize, codes, &mut decoded);
        squared += backend.squared_distance(row, &decoded);
        let [length, decoded_length] =
            [row, &decoded].map(|vector| backend.dot(vector, vector).sqrt());
        relative += ((length - decoded_length).abs() / length.max(1e-18)).min(1.0);
    }
    (squared / rows.len() as f32, relative / rows.len() as f32)
}

/// For each list, the mean squared distance of its rows from its centroid, and the squared distance
/// beyond which a new row is a stray: well past where nearly all of the sample lies.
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
    let limit = (1.4 * quantile(ratios, 0.9995) as f32).max(2.0);
    let limits = (0..lists).map(|list| limit * unit(list)).collect();
    (spreads, limits)
}
