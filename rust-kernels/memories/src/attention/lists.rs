//! Inverted lists of rows, and the ranking of them for a query: by their centroids, or corrected by
//! a router that has learned where attention falls (SAAP, Mazaré et al., 2025).

use super::sequence::{Sequence, Summaries};
use super::tail::Tables;
use crate::matrices::{add_to_rows, dot, mean, Affine, Packed};
use crate::{stored, Progress, Result};
use nearlist_algebra::inner_products;
use nearlist_index::learned::router::{self, Course, Lesson, Router, RouterValues};
use nearlist_index::model::centroids::Centroids;
use nearlist_index::model::kmeans;
use nearlist_simd::Backend;
use rayon::prelude::*;
use serde::{Deserialize, Serialize};
use std::sync::Mutex;

const ROWS_PER_CENTROID: usize = 64;
/// A lesson names lists in proportion to their share of the attention, this many in all.
const TARGETS: usize = 64;
/// The most gaps to hold for training the router.
const MOST_GAPS: usize = 64 << 20;

#[derive(Deserialize, Serialize)]
#[serde(rename_all = "camelCase")]
struct ListValues {
    centroids: Vec<f32>,
    router: Option<RouterValues>,
    /// Of the sample queries, for the tail. Without a sample there is one, of zeros.
    query_centres: Vec<f32>,
}

pub struct Lists {
    values: ListValues,
    dimension: usize,
    /// Gives a row's squared distance from each centroid, less a constant.
    nearness: Packed,
    router: Option<Router>,
    /// The rows of each list, ascending.
    pub(super) members: Vec<Vec<u32>>,
    /// Their boxes may be wider than their rows, once some have been cut off.
    pub(super) summaries: Summaries,
    pub(super) tables: Mutex<Option<Tables>>,
}

pub struct Training<'a> {
    pub lists: usize,
    /// A sample, which may be empty, and what each query is routed by.
    pub queries: &'a [f32],
    pub routes: &'a [f32],
    pub scale: f32,
    pub with_router: bool,
    pub query_centres: usize,
    /// The rows that will always be read, and that the router need not find.
    pub prefix: usize,
    pub recent: usize,
}

fn nearness(backend: Backend, centroids: &[f32], dimension: usize) -> Packed {
    // Around the mean, because scores lose their precision far from it.
    let (origin, mut weights) = (mean(centroids, dimension), centroids.to_vec());
    add_to_rows(&mut weights, &origin, -1.0);
    let squares: Vec<f32> = weights
        .chunks_exact(dimension)
        .map(|row| dot(row, row) as f32)
        .collect();
    let mut map = Affine::about(
        weights.iter().map(|weight| -2.0 * weight).collect(),
        &origin,
    );
    add_to_rows(&mut map.offsets, &squares, 1.0);
    map.packed(backend)
}

impl Lists {
    fn new(backend: Backend, values: ListValues, dimension: usize, key_dimension: usize) -> Self {
        let (count, mut summaries) = (
            values.centroids.len() / dimension,
            Summaries::new(key_dimension),
        );
        summaries.resize(count);
        Self {
            nearness: nearness(backend, &values.centroids, dimension),
            router: values
                .router
                .as_ref()
                .map(|router| Router::new(backend, router)),
            members: vec![Vec::new(); count],
            tables: Mutex::new(None),
            values,
            dimension,
            summaries,
        }
    }

    pub(super) fn from_bytes(
        backend: Backend,
        bytes: &[u8],
        dimension: usize,
        key_dimension: usize,
    ) -> Result<Self> {
        let values = stored::from_bytes(bytes, "the model of the lists", |values: &ListValues| {
            let is_whole =
                |rows: &[f32], width: usize| !rows.is_empty() && rows.len().is_multiple_of(width);
            is_whole(&values.centroids, dimension)
                && is_whole(&values.query_centres, key_dimension)
                && values.router.as_ref().is_none_or(|router| {
                    router.has_shape(dimension, values.centroids.len() / dimension)
                })
        })?;
        Ok(Self::new(backend, values, dimension, key_dimension))
    }

    pub(super) fn query_centres(&self) -> &[f32] {
        &self.values.query_centres
    }

    pub(super) fn memory_bytes(&self) -> usize {
        let tables = self
            .tables
            .lock()
            .map_or(0, |tables| tables.as_ref().map_or(0, Tables::memory_bytes));
        tables
            + 20 * self.values.centroids.len()
            + self
                .members
                .iter()
                .map(|rows| 4 * rows.capacity())
                .sum::<usize>()
    }

    pub(super) fn assign(&self, backend: Backend, routes: &[f32]) -> Vec<u32> {
        let parts = routes
            .par_chunks(24 * self.dimension)
            .flat_map_iter(|rows| {
                let scores = self.nearness.apply(rows);
                let nearest = scores
                    .chunks_exact(self.members.len())
                    .map(|scores| backend.position_of_lowest(scores) as u32);
                nearest.collect::<Vec<u32>>()
            });
        parts.collect()
    }

    /// Files the rows from `first` on. `keys` holds those of every row.
    pub(super) fn append(&mut self, first: usize, assigned: &[u32], keys: &[f32]) -> Result<()> {
        let width = self.summaries.sums().next().map_or(1, <[f32]>::len);
        let is_sound = (first + assigned.len()) * width == keys.len()
            && assigned
                .iter()
                .all(|&list| (list as usize) < self.members.len());
        stored::require(is_sound, "the rows do not match their lists")?;
        for (row, &list) in (first..).zip(assigned) {
            let members = &mut self.members[list as usize];
            self.summaries.add(
                list as usize,
                &keys[row * width..][..width],
                members.is_empty(),
            );
            members.push(row as u32);
        }
        Ok(())
    }

    pub(super) fn truncate(&mut self, rows: usize) {
        for members in &mut self.members {
            members.truncate(members.partition_point(|&row| (row as usize) < rows));
        }
        if let Ok(tables) = self.tables.get_mut() {
            tables.take_if(|tables| tables.covered.end > rows);
        }
    }

    /// How far each centroid's product with a query is below the best, in standard deviations.
    fn gaps(&self, backend: Backend, route: &[f32]) -> Vec<f32> {
        let (centroids, mut gaps): (Vec<&[f32]>, _) = (
            self.values.centroids.chunks_exact(self.dimension).collect(),
            vec![0.0; self.members.len()],
        );
        backend.score_rows(&[route], &centroids, &mut gaps);
        let (best, usual) = (
            gaps.iter().copied().fold(f32::MIN, f32::max),
            gaps.iter().sum::<f32>() / gaps.len() as f32,
        );
        let squares: f64 = gaps
            .iter()
            .map(|score| f64::from(score - usual).powi(2))
            .sum();
        let factor = (squares / gaps.len() as f64).sqrt().max(1e-30).recip() as f32;
        gaps.iter_mut()
            .for_each(|score| *score = (best - *score) * factor);
        gaps
    }

    /// A score for each list, of which the highest are to be read.
    pub(super) fn scores(&self, backend: Backend, route: &[f32], by_router: bool) -> Vec<f32> {
        let mut scores: Vec<f32> = self.gaps(backend, route).iter().map(|gap| -gap).collect();
        if let Some(router) = self.router.as_ref().filter(|_| by_router) {
            let mut buffer = Vec::new();
            let corrections = router.corrections(route, &mut buffer);
            scores
                .iter_mut()
                .zip(corrections)
                .for_each(|(score, correction)| *score += correction);
        }
        scores
    }
}

impl Sequence {
    /// For each query, the lists at even steps through its attention to the rows that are not always read.
    fn targets(
        &self,
        training: &Training,
        queries: &[f32],
        assigned: &[u32],
        lists: usize,
    ) -> Vec<Vec<u32>> {
        let count = queries.len() / self.shape.keys;
        let mut masses = vec![(f32::MIN, vec![0.0f64; lists]); count];
        let (end, mut keys) = (self.rows().saturating_sub(training.recent), Vec::new());
        for first in (training.prefix..end).step_by(2048) {
            let rows = first..end.min(first + 2048);
            keys.clear();
            rows.clone()
                .for_each(|row| keys.extend_from_slice(self.key(row)));
            let mut logits = inner_products(queries, &keys, self.shape.keys);
            for (logits, (highest, masses)) in logits.chunks_exact_mut(rows.len()).zip(&mut masses)
            {
                logits.iter_mut().for_each(|logit| *logit *= training.scale);
                let higher = logits.iter().copied().fold(*highest, f32::max);
                if higher > *highest {
                    let factor = f64::from(std::mem::replace(highest, higher) - higher).exp();
                    masses.iter_mut().for_each(|mass| *mass *= factor);
                }
                self.backend.exponentiate(logits, higher);
                logits
                    .iter()
                    .zip(&assigned[first..])
                    .for_each(|(&weight, &list)| masses[list as usize] += f64::from(weight));
            }
        }
        let spread = |(_, masses): (f32, Vec<f64>)| {
            let (step, mut reached, mut targets) =
                (masses.iter().sum::<f64>() / TARGETS as f64, 0.0, Vec::new());
            for (list, mass) in masses.iter().enumerate() {
                reached += mass;
                while (targets.len() as f64 + 0.5) * step < reached && targets.len() < TARGETS {
                    targets.push(list as u32);
                }
            }
            targets
        };
        masses.into_iter().map(spread).collect()
    }

    fn train_router(
        &self,
        training: &Training,
        lists: &Lists,
        assigned: &[u32],
        progress: &Progress,
    ) -> Result<Option<RouterValues>> {
        let count = lists.members.len();
        let together = training
            .queries
            .par_chunks(32 * self.shape.keys)
            .zip(training.routes.par_chunks(32 * lists.dimension));
        let lessons = together
            .take(MOST_GAPS / count / 32 + 1)
            .map(|(queries, routes)| {
                progress.check()?;
                let pairs = routes
                    .chunks_exact(lists.dimension)
                    .zip(self.targets(training, queries, assigned, count));
                let lesson = |(route, targets): (&[f32], Vec<u32>)| Lesson {
                    query: route.to_vec(),
                    gaps: lists.gaps(self.backend, route),
                    targets,
                };
                Ok(pairs
                    .filter(|(_, targets)| !targets.is_empty())
                    .map(lesson)
                    .collect::<Vec<_>>())
            });
        let lessons = lessons
            .collect::<Result<Vec<_>>>()?
            .into_iter()
            .flatten()
            .collect();
        let log_sizes = kmeans::members(assigned, count)
            .into_iter()
            .map(|rows| (rows.len() as f32 + 1.0).ln());
        router::train(Course::new(lessons, log_sizes.collect()), progress)
    }

    /// The stored form of new lists, the list of every row, and whether a router was trained.
    pub fn train_lists(
        &self,
        training: &Training,
        progress: &Progress,
    ) -> Result<(Vec<u8>, Vec<u32>, bool)> {
        let (routes, dimension) = self.routes();
        let mut sample: Vec<&[f32]> = routes.chunks_exact(dimension).collect();
        fastrand::Rng::with_seed(1).shuffle(&mut sample);
        sample.truncate(ROWS_PER_CENTROID * training.lists);
        let (origin, mut centred) = (kmeans::mean(&sample), sample.concat());
        add_to_rows(&mut centred, &origin, -1.0);
        let clustering = kmeans::two_level(
            self.backend,
            &centred.chunks_exact(dimension).collect::<Vec<_>>(),
            training.lists,
            progress,
        )?;
        let mut centroids = Centroids::new(self.backend, &clustering.centroids, dimension).values;
        add_to_rows(&mut centroids, &origin, 1.0);

        let queries: Vec<&[f32]> = training.queries.chunks_exact(self.shape.keys).collect();
        let query_centres = match queries.len().min(training.query_centres) {
            0 => vec![0.0; self.shape.keys],
            count => kmeans::lloyd(self.backend, &queries, count, 8).0,
        };
        let mut lists = Lists::new(
            self.backend,
            ListValues {
                centroids,
                router: None,
                query_centres,
            },
            dimension,
            self.shape.keys,
        );
        let assigned = lists.assign(self.backend, routes);
        if training.with_router {
            lists.values.router = self.train_router(training, &lists, &assigned, progress)?;
        }
        Ok((
            stored::to_bytes(&lists.values),
            assigned,
            lists.values.router.is_some(),
        ))
    }
}
