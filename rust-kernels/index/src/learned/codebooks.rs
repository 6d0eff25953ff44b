//! Matching-oriented codebooks: MoPQ's contrastive loss (Xiao et al., 2021), over frozen vectors and
//! codes. Only the codewords that queries are scored with move; encoding keeps the k-means ones.
//!
//! A query's positives compete within the pool of rows that its codes rank highest. The paper takes
//! other queries' positives as negatives, which in an inverted index are too far away to give any
//! gradient. A positive outside the pool is left out: it would score below every negative, and so
//! teach that a worse score is better.

use super::descent::{minimize, softmax, Objective};
use super::{Example, Learned};
use crate::chunk::unpack_codes;
use crate::index::Index;
use crate::model::projection::Projected;
use crate::model::Model;
use crate::search::routing::{Probes, Routing};
use crate::search::{ProbePlan, Searcher};
use crate::{Progress, Result};
use nearlist_simd::key_id;
use rayon::prelude::*;

const POOL: usize = 2048;
/// This many negatives are all taken. Beyond them, the stride between two is the rank over this.
const DENSE_RANKS: usize = 24;
/// Tried as multiples of the spread of each query's scores.
const TEMPERATURES: [f32; 9] = [0.09, 0.13, 0.18, 0.25, 0.35, 0.5, 0.7, 1.0, 2.0];
/// As a share of the codewords' root mean square.
const RATE: f32 = 0.004;

/// A row that a query is contrasted with. It scores `fixed + factor × Σ table[code]`.
pub struct Contender {
    pub codes: Vec<u8>,
    pub fixed: f32,
    pub factor: f32,
    /// Its share of the query's positives.
    pub target: f32,
    /// The logarithm of the number of rows that it stands for.
    pub log_count: f32,
}

pub struct Contest {
    /// Projected.
    pub query: Vec<f32>,
    pub contenders: Vec<Contender>,
    pub spread: f32,
}

/// The cross-entropy between the positives and the softmax of the negated scores.
pub struct Contrastive<'a> {
    pub model: &'a Model,
    pub temperature: f32,
}

impl Contrastive<'_> {
    fn scores(&self, columns: &[f32], contest: &Contest, tables: &mut [f32]) -> Vec<f32> {
        self.model.build_tables(&contest.query, columns, tables);
        let score = |contender: &Contender| {
            let entries = tables
                .chunks_exact(1 << self.model.values.bits)
                .zip(&contender.codes);
            contender.fixed
                + contender.factor
                    * entries
                        .map(|(table, &code)| table[usize::from(code)])
                        .sum::<f32>()
        };
        contest.contenders.iter().map(score).collect()
    }
}

impl Objective for Contrastive<'_> {
    type Example = Contest;

    fn evaluate(&self, columns: &[f32], contests: &[&Contest], gradient: &mut [f32]) -> f64 {
        let (model, size) = (self.model, 1 << self.model.values.bits);
        let (mut tables, mut loss) = (vec![0.0; model.table_length()], 0.0);
        for contest in contests {
            let sharpness = -1.0 / (self.temperature * contest.spread);
            let mut weights = self.scores(columns, contest, &mut tables);
            for (score, contender) in weights.iter_mut().zip(&contest.contenders) {
                *score = *score * sharpness + contender.log_count;
            }
            loss -= contest
                .contenders
                .iter()
                .zip(&weights)
                .map(|(one, logit)| f64::from(one.target * logit))
                .sum::<f64>();
            loss += softmax(&mut weights);

            // The gradient by each table entry, which is the query's inner product with a codeword.
            tables.fill(0.0);
            for (contender, weight) in contest.contenders.iter().zip(weights) {
                let slope = (weight - contender.target) * sharpness * contender.factor;
                let entries = tables.chunks_exact_mut(size).zip(&contender.codes);
                entries.for_each(|(table, &code)| table[usize::from(code)] += slope);
            }
            let mut columns = gradient.chunks_exact_mut(size);
            for (codebook, slopes) in tables.chunks_exact(size).enumerate() {
                let covered = &contest.query[model
                    .values
                    .quantizer
                    .coordinates(codebook, contest.query.len())];
                for (value, column) in covered.iter().zip(&mut columns) {
                    column
                        .iter_mut()
                        .zip(slopes)
                        .for_each(|(sum, slope)| *sum += value * slope);
                }
            }
        }
        loss
    }
}

fn contender(
    index: &Index,
    query: &[f32],
    (list, row): (u32, u32),
    target: f32,
    count: usize,
) -> Contender {
    let model = &*index.model;
    let (blocks, row) = index.lists.find(list, row as usize);
    let mut codes = vec![0; model.values.quantizer.codebooks()];
    if model.values.bits == 4 {
        let mut packed = vec![0; codes.len().div_ceil(2)];
        blocks.read_code(row, &mut packed);
        unpack_codes(&packed, 4, &mut codes);
    } else {
        blocks.read_code(row, &mut codes);
    }
    let base = -2.0
        * model
            .space
            .backend
            .dot(query, model.centroids.get(list as usize))
        / model.list_length(list as usize);
    let factor = blocks.factor(row).unwrap_or(1.0);
    Contender {
        codes,
        fixed: blocks.bias(row) + factor * base,
        factor,
        target,
        log_count: (count as f32).ln(),
    }
}

/// Copies out of the index all that training needs.
pub fn gather(index: &Index, routing: Routing, examples: &[Example]) -> Vec<Contest> {
    let (model, places, untuned) = (&*index.model, index.places(), Learned::default());
    let plan = ProbePlan::plain(1, POOL, routing, Probes::Nearest(16 + model.lists() / 16));
    let contests = examples
        .par_iter()
        .map_init(Searcher::default, |searcher, example| {
            let place = |slot: u32| places.get(slot as usize).copied().flatten();
            let mut projected = Projected::default();
            model
                .projection
                .apply_to_queries(example.query, &mut projected);
            let query = projected.values;
            let (mut positives, mut negatives) = (Vec::new(), Vec::new());
            searcher.find_candidates((index, &untuned), None, &plan, example.query, |_, keys| {
                keys.sort_unstable();
                let slots = keys.iter().map(|&key| key_id(key));
                (positives, negatives) = slots.partition(|slot| example.positives.contains(slot));
            });
            let share = (positives.len() as f32).recip();
            let mut contenders = Vec::new();
            let mut enter = |slot, target, count| {
                let entered = place(slot).map(|at| contender(index, &query, at, target, count));
                contenders.extend(entered);
            };
            positives.iter().for_each(|&slot| enter(slot, share, 1));
            let mut rank = 0;
            while rank < negatives.len() {
                let stride = (1 + rank / DENSE_RANKS).min(negatives.len() - rank);
                enter(negatives[rank + stride / 2], 0.0, stride);
                rank += stride;
            }

            let mut contest = Contest {
                query,
                contenders,
                spread: 1.0,
            };
            let scores = Contrastive {
                model,
                temperature: 1.0,
            }
            .scores(
                &model.table_columns,
                &contest,
                &mut vec![0.0; model.table_length()],
            );
            let mean = scores.iter().sum::<f32>() / scores.len() as f32;
            contest.spread = (scores
                .iter()
                .map(|score| (score - mean).powi(2))
                .sum::<f32>()
                / scores.len() as f32)
                .sqrt();
            // Centred, so that the logits keep their precision.
            contest
                .contenders
                .iter_mut()
                .for_each(|contender| contender.fixed -= mean);
            (!positives.is_empty() && contest.spread.is_normal()).then_some(contest)
        });
    contests.flatten().collect()
}

/// Gives tuned table columns.
pub fn train(model: &Model, contests: &[Contest], progress: &Progress) -> Result<Vec<f32>> {
    let (columns, few) = (
        &model.table_columns,
        contests.iter().take(1024).collect::<Vec<_>>(),
    );
    let objectives = TEMPERATURES.map(|temperature| Contrastive { model, temperature });
    let losses = objectives
        .iter()
        .map(|objective| (objective.loss(columns, &few), objective));
    let objective = losses
        .min_by(|a, b| a.0.total_cmp(&b.0))
        .map_or(&objectives[0], |(_, objective)| objective);
    let scale = (model.space.backend.dot(columns, columns) / columns.len() as f32).sqrt();
    minimize(objective, columns.clone(), contests, RATE * scale, progress)
}
