//! A small network that ranks lists for a query, after SAAP (Mazaré et al., 2025). It is trained to
//! predict how the query's neighbours fall across the lists.
//!
//! It differs from the paper in what a few thousand queries call for: it learns a correction to the
//! centroids' ranking rather than the whole of it, and its inputs are standardised once in place of
//! batch normalisation.

use super::descent::{minimize, softmax, Objective};
use super::{Example, Learned};
use crate::index::Index;
use crate::model::kmeans::mean;
use crate::model::quantizer::transposed;
use crate::search::routing::{QueryRouter, Routing};
use crate::{Progress, Result};
use nearlist_algebra::{cross_product, product};
use nearlist_simd::{Backend, FloatPanel};
use rayon::prelude::*;
use serde::{Deserialize, Serialize};

pub const HIDDEN: usize = 32;
const RATE: f32 = 0.003;
/// The most gaps to hold for training.
const MOST_GAPS: usize = 64 << 20;

#[derive(Clone, Deserialize, Serialize)]
#[serde(rename_all = "camelCase")]
pub struct RouterValues {
    /// The ranking that it corrects.
    pub reach_weight: f32,
    /// A row of weights for each hidden unit, and for each list.
    hidden_weights: Vec<f32>,
    hidden_offsets: Vec<f32>,
    output_weights: Vec<f32>,
    output_offsets: Vec<f32>,
}

impl RouterValues {
    pub fn has_shape(&self, dimension: usize, lists: usize) -> bool {
        let hidden = self.hidden_offsets.len();
        let lengths = (
            self.hidden_weights.len(),
            self.output_weights.len(),
            self.output_offsets.len(),
        );
        hidden > 0 && lengths == (hidden * dimension, lists * hidden, lists)
    }
}

pub struct Router {
    pub reach_weight: f32,
    hidden_units: usize,
    hidden: FloatPanel,
    output: FloatPanel,
}

impl Router {
    pub fn new(backend: Backend, values: &RouterValues) -> Self {
        Self {
            reach_weight: values.reach_weight,
            hidden_units: values.hidden_offsets.len(),
            hidden: FloatPanel::new(backend, &values.hidden_weights, 1.0, &values.hidden_offsets),
            output: FloatPanel::new(backend, &values.output_weights, 1.0, &values.output_offsets),
        }
    }

    /// What to take off each list's gap, for a projected query.
    pub fn corrections<'a>(&self, query: &[f32], buffer: &'a mut Vec<f32>) -> &'a [f32] {
        buffer.resize(self.hidden.width() + self.output.width(), 0.0);
        let (hidden, output) = buffer.split_at_mut(self.hidden.width());
        self.hidden.multiply(&[query], hidden);
        hidden.iter_mut().for_each(|unit| *unit = unit.max(0.0));
        self.output
            .multiply(&[&hidden[..self.hidden_units]], output);
        output
    }
}

pub struct Lesson {
    /// Projected.
    pub query: Vec<f32>,
    /// Of each list, by the centroids.
    pub gaps: Vec<f32>,
    /// The list of each positive.
    pub targets: Vec<u32>,
}

/// The cross-entropy of the targets under softmax(network − sharpness × gap + ln size). The last
/// term is left out of the ranking, so that a large list is not favoured for its size.
pub struct ListPrediction {
    pub dimension: usize,
    pub log_sizes: Vec<f32>,
    pub sharpness: f32,
}

impl ListPrediction {
    /// The parameters are two matrices with a row for each input, the last input being a constant 1.
    pub fn split<'a>(&self, parameters: &'a [f32]) -> (&'a [f32], &'a [f32]) {
        parameters.split_at((self.dimension + 1) * HIDDEN)
    }

    pub fn parameter_count(&self) -> usize {
        (self.dimension + 1) * HIDDEN + (HIDDEN + 1) * self.log_sizes.len()
    }
}

fn with_ones<'a>(rows: impl Iterator<Item = &'a [f32]>) -> Vec<f32> {
    rows.flat_map(|row| row.iter().copied().chain([1.0]))
        .collect()
}

impl Objective for ListPrediction {
    type Example = Lesson;

    fn evaluate(&self, parameters: &[f32], lessons: &[&Lesson], gradient: &mut [f32]) -> f64 {
        if lessons.is_empty() {
            return 0.0;
        }
        let (lists, (first, second)) = (self.log_sizes.len(), self.split(parameters));
        let inputs = with_ones(lessons.iter().map(|lesson| &lesson.query[..]));
        let mut hidden = product(&inputs, first, self.dimension + 1);
        hidden.iter_mut().for_each(|unit| *unit = unit.max(0.0));
        let extended = with_ones(hidden.chunks_exact(HIDDEN));
        let (mut slopes, mut loss) = (product(&extended, second, HIDDEN + 1), 0.0);
        for (lesson, logits) in lessons.iter().zip(slopes.chunks_exact_mut(lists)) {
            for ((logit, gap), size) in logits.iter_mut().zip(&lesson.gaps).zip(&self.log_sizes) {
                *logit += size - self.sharpness * gap;
            }
            let share = (lesson.targets.len() as f32).recip();
            loss -= lesson
                .targets
                .iter()
                .map(|&list| f64::from(share * logits[list as usize]))
                .sum::<f64>();
            loss += softmax(logits);
            lesson
                .targets
                .iter()
                .for_each(|&list| logits[list as usize] -= share);
        }

        let mut back = product(
            &slopes,
            &transposed(&second[..HIDDEN * lists], lists),
            lists,
        );
        back.iter_mut()
            .zip(&hidden)
            .filter(|(_, &unit)| unit == 0.0)
            .for_each(|(slope, _)| *slope = 0.0);
        let parts = [
            cross_product(&inputs, self.dimension + 1, &back, HIDDEN),
            cross_product(&extended, HIDDEN + 1, &slopes, lists),
        ];
        gradient
            .iter_mut()
            .zip(parts.iter().flatten())
            .for_each(|(sum, part)| *sum += part);
        loss
    }
}

/// All that training needs, copied out of the index.
pub struct Course {
    lessons: Vec<Lesson>,
    log_sizes: Vec<f32>,
    reach_weight: f32,
}

impl Course {
    /// For lists that are not an index's.
    pub fn new(lessons: Vec<Lesson>, log_sizes: Vec<f32>) -> Self {
        Self {
            lessons,
            log_sizes,
            reach_weight: 0.0,
        }
    }
}

pub fn gather(index: &Index, routing: Routing, examples: &[Example]) -> Course {
    let (model, places, untrained) = (&*index.model, index.places(), Learned::default());
    let examples = examples.par_iter().take(MOST_GAPS / model.lists());
    let lessons = examples.map_init(QueryRouter::default, |router, example| {
        let (query, ranking) = router.rank(model, &untrained, routing, example.query);
        let listed = example
            .positives
            .iter()
            .filter_map(|&slot| places.get(slot as usize).copied().flatten());
        let lesson = Lesson {
            query: query.to_vec(),
            gaps: ranking.gaps().collect(),
            targets: listed.map(|(list, _)| list).collect(),
        };
        (!lesson.targets.is_empty() && lesson.gaps.iter().all(|gap| gap.is_finite()))
            .then_some(lesson)
    });
    let log_sizes = (0..model.lists() as u32)
        .map(|list| (index.lists.rows(list) as f32 + 1.0).ln())
        .collect();
    Course {
        lessons: lessons.flatten().collect(),
        log_sizes,
        reach_weight: routing.reach_weight,
    }
}

/// Gives nothing if no query has a positive in a list.
pub fn train(
    Course {
        mut lessons,
        log_sizes,
        reach_weight,
    }: Course,
    progress: &Progress,
) -> Result<Option<RouterValues>> {
    let Some(dimension) = lessons.first().map(|lesson| lesson.query.len()) else {
        return Ok(None);
    };
    let centre = mean(
        &lessons
            .iter()
            .map(|lesson| &lesson.query[..])
            .collect::<Vec<_>>(),
    );
    let offsets = lessons.iter().flat_map(|lesson| {
        lesson
            .query
            .iter()
            .zip(&centre)
            .map(|(value, mean)| f64::from(value - mean))
    });
    let spread = (offsets.map(|offset| offset * offset).sum::<f64>()
        / (lessons.len() * dimension) as f64)
        .sqrt()
        .max(1e-12) as f32;
    for lesson in &mut lessons {
        lesson
            .query
            .iter_mut()
            .zip(&centre)
            .for_each(|(value, mean)| *value = (*value - mean) / spread);
    }

    // The output layer starts at zero, so training starts from the centroids' own ranking.
    let mut objective = ListPrediction {
        dimension,
        log_sizes,
        sharpness: 1.0,
    };
    let (mut parameters, mut random) = (
        vec![0.0; objective.parameter_count()],
        fastrand::Rng::with_seed(3),
    );
    parameters[..dimension * HIDDEN]
        .fill_with(|| (random.f32() * 2.0 - 1.0) * (3.0 / dimension as f32).sqrt());
    let few: Vec<&Lesson> = lessons.iter().take(256).collect();
    let losses = (0..24).map(|step| {
        objective.sharpness = 0.25 * 1.4f32.powi(step);
        (objective.loss(&parameters, &few), objective.sharpness)
    });
    objective.sharpness = losses
        .min_by(|a, b| a.0.total_cmp(&b.0))
        .unwrap_or((0.0, 1.0))
        .1;
    let parameters = minimize(&objective, parameters, &lessons, RATE, progress)?;

    // The standardising and the sharpness are folded into the weights.
    let (lists, (first, second)) = (objective.log_sizes.len(), objective.split(&parameters));
    let scaled = |values: &[f32], divisor: f32| {
        values
            .iter()
            .map(|value| value / divisor)
            .collect::<Vec<f32>>()
    };
    let hidden_weights = scaled(&transposed(&first[..dimension * HIDDEN], HIDDEN), spread);
    let shifts = hidden_weights.chunks_exact(dimension).map(|unit| {
        unit.iter()
            .zip(&centre)
            .map(|(weight, mean)| weight * mean)
            .sum::<f32>()
    });
    Ok(Some(RouterValues {
        reach_weight,
        hidden_offsets: first[dimension * HIDDEN..]
            .iter()
            .zip(shifts)
            .map(|(offset, shift)| offset - shift)
            .collect(),
        hidden_weights,
        output_weights: scaled(
            &transposed(&second[..HIDDEN * lists], lists),
            objective.sharpness,
        ),
        output_offsets: scaled(&second[HIDDEN * lists..], objective.sharpness),
    }))
}
