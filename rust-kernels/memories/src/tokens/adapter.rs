//! CLKNN's adapter: a network that is trained to bring the states of one token together, followed by
//! PCA and normalisation.
//!
//! The paper trains from random weights for 500,000 steps on a GPU. Here the network starts as the
//! projection on the keys' principal axes, so that a short run improves on plain kNN-MT.

use super::contrast::{Contrast, Network};
use crate::matrices::{
    add_to_rows, gaussians, mean, normalize, principal_axes, scale, standardize, Affine, Packed,
};
use crate::{stored, Progress, Result};
use fastrand::Rng;
use nearlist_algebra::{inner_products, product};
use nearlist_index::learned::descent::Adam;
use nearlist_simd::{key_id, score_key, Backend};
use rayon::prelude::*;
use serde::{Deserialize, Serialize};

const BATCH: usize = 32;
/// The centres are found again, and the held-out loss measured, this often.
const STEPS_PER_ROUND: usize = 200;
const ROWS_PER_CENTRE: usize = 8;
const MOST_HELD_OUT: usize = 512;
const PCA_ROWS: usize = 16_384;

#[derive(Deserialize, Serialize)]
pub struct AdapterValues {
    hidden: Affine,
    /// The network's second layer and the PCA, as one map.
    output: Affine,
}

pub struct Adapter {
    hidden: Packed,
    output: Packed,
    shape: (usize, usize),
}

impl Adapter {
    pub fn from_bytes(
        backend: Backend,
        bytes: &[u8],
        inputs: usize,
        outputs: usize,
    ) -> Result<Self> {
        let values: AdapterValues =
            stored::from_bytes(bytes, "the adapter", |values: &AdapterValues| {
                let units = values.hidden.outputs();
                values.hidden.has_shape(inputs, units) && values.output.has_shape(units, outputs)
            })?;
        Ok(Self {
            hidden: values.hidden.packed(backend),
            output: values.output.packed(backend),
            shape: (inputs, outputs),
        })
    }

    /// A unit vector for each row.
    pub fn apply(&self, rows: &[f32]) -> Vec<f32> {
        let (inputs, outputs) = self.shape;
        let parts = rows.par_chunks(48 * inputs).flat_map_iter(|rows| {
            let mut hidden = self.hidden.apply(rows);
            hidden.iter_mut().for_each(|unit| *unit = unit.max(0.0));
            let mut adapted = self.output.apply(&hidden);
            for row in adapted.chunks_exact_mut(outputs) {
                if !(1e-20..f32::INFINITY).contains(&normalize(row))
                    || row.iter().any(|value| value.is_nan())
                {
                    // Cosine needs some direction.
                    row.fill((outputs as f32).sqrt().recip());
                }
            }
            adapted
        });
        parts.collect()
    }
}

#[derive(Clone, Copy)]
pub struct Recipe {
    pub network: Network,
    pub contrast: Contrast,
    pub negatives: usize,
    /// How many of the nearest centres the negatives' tokens are drawn from.
    pub centres: usize,
    /// After PCA.
    pub dimension: usize,
    pub steps: usize,
    pub rate: f32,
}

pub struct Trained {
    pub adapter: Vec<u8>,
    /// The mean loss of anchors that were held out.
    pub loss_before: f64,
    pub loss_after: f64,
}

/// Standardised keys, sorted into the clusters of their tokens.
pub struct Sample {
    pub keys: Vec<f32>,
    pub dimension: usize,
    pub clusters: Vec<Vec<usize>>,
}

/// A row and its cluster.
type Anchor = (usize, usize);

impl Sample {
    fn rows(&self, rows: impl IntoIterator<Item = usize>) -> Vec<f32> {
        let mut values = Vec::new();
        rows.into_iter().for_each(|row| {
            values.extend_from_slice(&self.keys[row * self.dimension..][..self.dimension])
        });
        values
    }

    /// The direction of each cluster's mean output.
    pub fn centres(&self, network: Network, parameters: &[f32]) -> Vec<f32> {
        let parts = self.clusters.par_chunks(128).flat_map_iter(|clusters| {
            let few = || {
                clusters
                    .iter()
                    .map(|rows| &rows[..rows.len().min(ROWS_PER_CENTRE)])
            };
            let outputs = network
                .forward(parameters, &self.rows(few().flatten().copied()))
                .1;
            let (mut rest, mut centres) = (&outputs[..], Vec::new());
            for rows in few() {
                let own;
                (own, rest) = rest.split_at(rows.len() * network.outputs);
                let mut centre = mean(own, network.outputs);
                normalize(&mut centre);
                centres.extend(centre);
            }
            centres
        });
        parts.collect()
    }

    /// For each anchor in turn: its row, its positives, and one negative from each of some clusters
    /// among those with the nearest centres.
    pub fn examples(
        &self,
        recipe: &Recipe,
        parameters: &[f32],
        centres: &[f32],
        anchors: &[Anchor],
        random: &mut Rng,
    ) -> Vec<usize> {
        let outputs = recipe
            .network
            .forward(
                parameters,
                &self.rows(anchors.iter().map(|anchor| anchor.0)),
            )
            .1;
        let likenesses = inner_products(&outputs, centres, recipe.network.outputs);
        let mut rows = Vec::new();
        for (&(anchor, own), likenesses) in anchors
            .iter()
            .zip(likenesses.chunks_exact(self.clusters.len()))
        {
            rows.push(anchor);
            let (cluster, first) = (&self.clusters[own], rows.len());
            // With replacement only if the token has too few other rows.
            let has_enough = cluster.len() > recipe.contrast.positives;
            while rows.len() < first + recipe.contrast.positives {
                let row = cluster[random.usize(..cluster.len())];
                if row != anchor && !(has_enough && rows[first..].contains(&row)) {
                    rows.push(row);
                }
            }
            let others = likenesses
                .iter()
                .zip(0..)
                .filter(|&(_, cluster)| cluster as usize != own);
            let mut nearest: Vec<u64> = others
                .map(|(likeness, cluster)| score_key(-likeness, cluster))
                .collect();
            if nearest.len() > recipe.centres {
                nearest.select_nth_unstable(recipe.centres);
                nearest.truncate(recipe.centres);
            }
            random.shuffle(&mut nearest);
            for &key in nearest.iter().cycle().take(recipe.negatives) {
                let cluster = &self.clusters[key_id(key) as usize];
                rows.push(cluster[random.usize(..cluster.len())]);
            }
        }
        rows
    }

    /// The mean loss of the anchors, and the parts of its gradient.
    fn evaluate(
        &self,
        recipe: &Recipe,
        parameters: &[f32],
        centres: &[f32],
        anchors: &[Anchor],
        step: Option<u64>,
    ) -> (f64, Vec<Vec<f32>>) {
        let size = 1 + recipe.contrast.positives + recipe.negatives;
        let parts = anchors
            .par_chunks(BATCH / 2)
            .enumerate()
            .map(|(part, anchors)| {
                let mut random =
                    Rng::with_seed(step.map_or(0, |step| (step + 1) << 32) + part as u64);
                let rows =
                    self.rows(self.examples(recipe, parameters, centres, anchors, &mut random));
                recipe
                    .contrast
                    .evaluate(recipe.network, parameters, &rows, size, step.is_some())
            });
        let (losses, gradients): (Vec<f64>, Vec<_>) = parts.unzip();
        (
            losses.iter().sum::<f64>() / anchors.len() as f64,
            gradients.into_iter().flatten().collect(),
        )
    }

    /// Takes some rows out of their clusters, leaving at least two in each, and gives them as anchors.
    fn hold_out(&mut self, random: &mut Rng) -> Vec<Anchor> {
        let mut anchors = self.anchors();
        random.shuffle(&mut anchors);
        anchors.truncate(MOST_HELD_OUT.min(anchors.len().div_ceil(8)));
        anchors.retain(|&(row, cluster)| {
            let rows = &mut self.clusters[cluster];
            let can_spare = rows.len() > 2;
            rows.retain(|&other| other != row || !can_spare);
            can_spare
        });
        anchors
    }

    /// The rows that have a positive.
    fn anchors(&self) -> Vec<Anchor> {
        let shared = self
            .clusters
            .iter()
            .enumerate()
            .filter(|(_, rows)| rows.len() > 1);
        shared
            .flat_map(|(cluster, rows)| rows.iter().map(move |&row| (row, cluster)))
            .collect()
    }

    fn spread_rows(&self) -> Vec<f32> {
        let rows = self.keys.len() / self.dimension;
        self.rows((0..rows).step_by(rows.div_ceil(PCA_ROWS)))
    }
}

/// Pairs of units pass a principal axis through, since ReLU(x) − ReLU(−x) = x. The other units start
/// at random, and count for nothing yet.
fn first_parameters(sample: &Sample, network: Network, random: &mut Rng) -> Vec<f32> {
    let Network {
        inputs,
        hidden,
        outputs,
    } = network;
    let axes = principal_axes(&sample.spread_rows(), inputs).vectors;
    let (mut first, mut second) = (
        gaussians(random, hidden * inputs),
        vec![0.0; outputs * hidden],
    );
    scale(&mut first, (inputs as f32).sqrt().recip());
    for (at, axis) in axes
        .chunks_exact(inputs)
        .take(outputs.min(hidden / 2))
        .enumerate()
    {
        for (unit, sign) in [(2 * at, 1.0), (2 * at + 1, -1.0)] {
            first[unit * inputs..][..inputs]
                .iter_mut()
                .zip(axis)
                .for_each(|(weight, value)| *weight = sign * value);
            second[at * hidden + unit] = sign;
        }
    }
    [first, vec![0.0; hidden], second, vec![0.0; outputs]].concat()
}

/// Folds the standardising into the first layer, and the PCA of the outputs into the second.
fn finish(
    sample: &Sample,
    recipe: &Recipe,
    parameters: &[f32],
    centre: &[f32],
    factor: f32,
) -> AdapterValues {
    let (network, [first, first_offsets, second, second_offsets]) =
        (recipe.network, recipe.network.split(parameters));
    let mut hidden = Affine::about(first.iter().map(|weight| weight * factor).collect(), centre);
    add_to_rows(&mut hidden.offsets, first_offsets, 1.0);
    let mut outputs = network.forward(parameters, &sample.spread_rows()).1;
    let origin = standardize(&mut outputs, network.outputs).0;
    let mut axes = principal_axes(&outputs, network.outputs).vectors;
    axes.truncate(recipe.dimension * network.outputs);
    let output = Affine {
        weights: product(&axes, second, network.outputs),
        offsets: Affine::about(axes, &origin).apply(second_offsets),
    };
    AdapterValues { hidden, output }
}

/// Gives nothing unless there are two tokens, of which one has three rows or more.
pub fn train(
    mut keys: Vec<f32>,
    tokens: &[u32],
    recipe: &Recipe,
    progress: &Progress,
) -> Result<Option<Trained>> {
    let (mut random, mut order) = (Rng::with_seed(1), (0..tokens.len()).collect::<Vec<_>>());
    random.shuffle(&mut order);
    order.sort_by_key(|&row| tokens[row]);
    let clusters: Vec<Vec<usize>> = order
        .chunk_by(|&a, &b| tokens[a] == tokens[b])
        .map(<[usize]>::to_vec)
        .collect();
    if clusters.len() < 2 {
        return Ok(None);
    }
    let dimension = recipe.network.inputs;
    let (centre, factor) = standardize(&mut keys, dimension);
    let mut sample = Sample {
        keys,
        dimension,
        clusters,
    };
    let (held_out, anchors) = (sample.hold_out(&mut random), sample.anchors());
    if held_out.is_empty() {
        return Ok(None);
    }

    let mut parameters = first_parameters(&sample, recipe.network, &mut random);
    let (mut adam, mut centres) = (
        Adam::new(parameters.len()),
        sample.centres(recipe.network, &parameters),
    );
    let loss_before = sample
        .evaluate(recipe, &parameters, &centres, &held_out, None)
        .0;
    let mut best = (loss_before, parameters.clone());
    for step in 0..recipe.steps {
        progress.reach((100 * step / recipe.steps) as u32)?;
        let batch: Vec<Anchor> = (0..BATCH)
            .map(|_| anchors[random.usize(..anchors.len())])
            .collect();
        let mut parts = sample
            .evaluate(recipe, &parameters, &centres, &batch, Some(step as u64))
            .1;
        if let Some(mut gradient) = parts.pop() {
            parts
                .iter()
                .for_each(|part| add_to_rows(&mut gradient, part, 1.0));
            // The rate rises over the first steps, while Adam's estimates settle, and then falls to 0.
            let done = (step + 1) as f32 / (recipe.steps + 1) as f32;
            let rate = recipe.rate * (20.0 * done).min(1.0 - done);
            adam.step(
                &mut parameters,
                gradient.iter().map(|slope| slope / BATCH as f32),
                rate,
            );
        }
        if (step + 1) % STEPS_PER_ROUND == 0 || step + 1 == recipe.steps {
            centres = sample.centres(recipe.network, &parameters);
            let loss = sample
                .evaluate(recipe, &parameters, &centres, &held_out, None)
                .0;
            if loss < best.0 {
                best = (loss, parameters.clone());
            }
        }
    }
    Ok(Some(Trained {
        adapter: stored::to_bytes(&finish(&sample, recipe, &best.1, &centre, factor)),
        loss_before,
        loss_after: best.0,
    }))
}
