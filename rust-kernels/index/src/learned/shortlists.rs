//! Shortlists for clusters of queries, after AIR-MoE. Each cluster has an anchor, and keeps the rows
//! nearest to it. A query close enough to an anchor is measured against that shortlist alone; any
//! other is searched as usual. The clusters follow the queries that are served.

use super::Example;
use crate::calibration::KS;
use crate::model::kmeans;
use crate::page::Rows;
use crate::search::routing::{Probes, Routing};
use crate::search::{Hits, ProbePlan, Searcher, Work};
use crate::table::Table;
use crate::{Metric, Result, Space};
use nearlist_simd::Row;
use serde::{Deserialize, Serialize};
use std::sync::{Mutex, PoisonError};

/// The lengths that are tried.
pub const LENGTHS: [usize; 5] = [64, 128, 256, 512, 1024];
const QUERIES_PER_CLUSTER: usize = 24;
const MOST_CLUSTERS: usize = 128;

/// The paper's decay of a cluster's count and sum for each batch, and the count below which the
/// cluster starts again at one of the batch's queries.
const DECAY: f32 = 0.95;
const STARVED: f32 = 1.0;
/// The most queries in a batch. Those served beyond it are not observed.
pub const OBSERVED_QUERIES: usize = 2048;
/// An anchor moves once its cluster's mean is this share of the radius from it, both squared.
const MOVE_SHARE: f32 = 0.1;

#[derive(Clone, Deserialize, Serialize)]
#[serde(rename_all = "camelCase")]
pub struct ShortlistValues {
    /// Prepared queries, of unit length under `Dot`.
    pub anchors: Vec<f32>,
    pub length: usize,
    /// The largest squared distance from an anchor at which a plan will use its shortlist.
    pub radius: f32,
    pub reach_weight: f32,
}

/// Queries as they are clustered: under `Dot`, only a query's direction matters.
fn comparable<'a>(space: &Space, query: &'a [f32]) -> std::borrow::Cow<'a, [f32]> {
    match space.metric {
        Metric::Dot => Space {
            metric: Metric::Cosine,
            ..*space
        }
        .prepare(query),
        _ => query.into(),
    }
}

/// A cluster's mean, brought back to unit length where its queries have that.
fn to_anchor(space: &Space, mean: &mut [f32]) {
    if space.metric != Metric::L2 {
        space.normalize(mean);
    }
}

fn nearest_of(space: &Space, centres: &[f32], query: &[f32]) -> (usize, f32) {
    let distances = centres
        .chunks_exact(space.dimension)
        .map(|centre| space.backend.squared_distance(query, centre));
    distances
        .enumerate()
        .fold((0, f32::INFINITY), |best, next| {
            if next.1 < best.1 {
                next
            } else {
                best
            }
        })
}

impl ShortlistValues {
    pub fn train(space: &Space, routing: Routing, examples: &[Example]) -> Self {
        let queries: Vec<_> = examples
            .iter()
            .map(|example| comparable(space, example.query))
            .collect();
        let queries: Vec<&[f32]> = queries.iter().map(|query| &query[..]).collect();
        let clusters = (queries.len() / QUERIES_PER_CLUSTER).clamp(1, MOST_CLUSTERS);
        let mut anchors = kmeans::lloyd(space.backend, &queries, clusters, 12).0;
        anchors
            .chunks_exact_mut(space.dimension)
            .for_each(|mean| to_anchor(space, mean));
        Self {
            anchors,
            length: LENGTHS[LENGTHS.len() - 1],
            radius: 0.0,
            reach_weight: routing.reach_weight,
        }
    }

    pub fn has_shape(&self, dimension: usize) -> bool {
        !self.anchors.is_empty()
            && self.anchors.len().is_multiple_of(dimension)
            && LENGTHS.contains(&self.length)
    }
}

pub struct Shortlist {
    /// Nearest first, and then the rows that were written later.
    slots: Vec<u32>,
    /// A new row joins if its rank value from the anchor is within this.
    threshold: f64,
}

/// The running count and sum of each cluster, and the queries that have yet to be added to them.
struct Stream {
    counts: Vec<f32>,
    sums: Vec<f32>,
    batch: Vec<f32>,
    random: fastrand::Rng,
}

pub struct Shortlists {
    space: Space,
    values: ShortlistValues,
    lists: Vec<Shortlist>,
    stream: Mutex<Stream>,
}

/// A cluster with its new anchor and shortlist.
pub type Refreshed = (usize, Vec<f32>, Shortlist);

impl Shortlists {
    /// The table must have an index, and its rows in memory.
    pub fn new(table: &Table, values: ShortlistValues) -> Result<Self> {
        let (space, mut searcher) = (table.space, Searcher::default());
        let anchors = values.anchors.chunks_exact(space.dimension);
        let lists: Vec<Shortlist> = anchors
            .map(|anchor| Self::search(table, &values, anchor, &mut searcher))
            .collect::<Result<_>>()?;
        let (counts, sums) = (
            vec![STARVED; lists.len()],
            values.anchors.iter().map(|value| value * STARVED).collect(),
        );
        let stream = Mutex::new(Stream {
            counts,
            sums,
            batch: Vec::new(),
            random: fastrand::Rng::with_seed(4),
        });
        Ok(Self {
            space,
            values,
            lists,
            stream,
        })
    }

    fn search(
        table: &Table,
        values: &ShortlistValues,
        anchor: &[f32],
        searcher: &mut Searcher,
    ) -> Result<Shortlist> {
        let lists = table.index.as_ref().map_or(0, |index| index.lists.count());
        let routing = Routing {
            reach_weight: values.reach_weight,
            rank_weight: 0.0,
        };
        let plan = ProbePlan::plain(
            values.length,
            3 * values.length,
            routing,
            Probes::Nearest(16 + lists / 4),
        );
        let mut hits = Hits::default();
        searcher.probe(table, &plan, anchor, &mut hits, &mut Work::default())?;
        let farthest = hits.neighbours.last().map_or(f64::MIN, |last| last.value);
        // A new row must join if a query equal to it would be sent here.
        let threshold = if table.space.metric == Metric::Dot {
            farthest
        } else {
            farthest.max(values.radius.into())
        };
        Ok(Shortlist {
            slots: hits.neighbours.iter().map(|hit| hit.slot).collect(),
            threshold,
        })
    }

    /// Whether a shortlist is neither so thinned by deletes nor so swollen by writes as to be unfit.
    fn is_fit(&self, live_rows: usize) -> bool {
        (self.values.length * 4 / 5..=self.values.length * 2).contains(&live_rows)
    }

    /// Observes a prepared query. If it is within `radius` of an anchor, appends that anchor's live
    /// rows to `slots` and gives true.
    pub fn route(&self, table: &Table, query: &[f32], radius: f32, slots: &mut Vec<u32>) -> bool {
        let query = comparable(&self.space, query);
        if let Ok(mut stream) = self.stream.try_lock() {
            if stream.batch.len() < OBSERVED_QUERIES * query.len() {
                stream.batch.extend_from_slice(&query);
            }
        }
        let ((cluster, distance), before) = (
            nearest_of(&self.space, &self.values.anchors, &query),
            slots.len(),
        );
        if distance <= radius {
            slots.extend(
                self.lists[cluster]
                    .slots
                    .iter()
                    .filter(|&&slot| table.live.contains(slot)),
            );
        }
        let is_covered = self.is_fit(slots.len() - before);
        slots.truncate(if is_covered { slots.len() } else { before });
        is_covered
    }

    /// Takes in newly written, prepared rows.
    pub fn add(&mut self, rows: &Rows) {
        let space = self.space;
        for (anchor, list) in self
            .values
            .anchors
            .chunks_exact(space.dimension)
            .zip(&mut self.lists)
        {
            let new = rows.values.chunks_exact(space.dimension).zip(&rows.slots);
            let near = new
                .filter(|(row, _)| space.rank_value(anchor, Row::F32(row), 1.0) <= list.threshold);
            list.slots.extend(near.map(|(_, slot)| slot));
        }
    }

    /// Moves the clusters by the queries observed since the last call, and gives their means.
    fn follow(&self) -> Vec<f32> {
        let (space, dimension) = (&self.space, self.space.dimension);
        let mut guard = self.stream.lock().unwrap_or_else(PoisonError::into_inner);
        let Stream {
            counts,
            sums,
            batch,
            random,
        } = &mut *guard;
        let means = |counts: &[f32], sums: &[f32]| {
            let mut means: Vec<f32> = sums
                .iter()
                .enumerate()
                .map(|(at, sum)| sum / counts[at / dimension])
                .collect();
            means
                .chunks_exact_mut(dimension)
                .for_each(|mean| to_anchor(space, mean));
            means
        };
        let (before, batch) = (means(counts, sums), std::mem::take(batch));
        if batch.is_empty() {
            return before;
        }
        counts
            .iter_mut()
            .chain(&mut *sums)
            .for_each(|value| *value *= DECAY);
        for query in batch.chunks_exact(dimension) {
            let cluster = nearest_of(space, &before, query).0;
            counts[cluster] += 1.0 - DECAY;
            sums[cluster * dimension..]
                .iter_mut()
                .zip(query)
                .for_each(|(sum, value)| *sum += (1.0 - DECAY) * value);
        }
        for (count, sum) in counts
            .iter_mut()
            .zip(sums.chunks_exact_mut(dimension))
            .filter(|(count, _)| **count < STARVED)
        {
            sum.copy_from_slice(
                &batch[random.usize(..batch.len() / dimension) * dimension..][..dimension],
            );
            *count = 1.0;
        }
        means(counts, sums)
    }

    /// New shortlists for the clusters that have moved, and for those that are no longer fit.
    pub fn refreshed(&self, table: &Table) -> Result<Vec<Refreshed>> {
        let (dimension, mut searcher, means) =
            (self.space.dimension, Searcher::default(), self.follow());
        let clusters = means
            .chunks_exact(dimension)
            .zip(self.values.anchors.chunks_exact(dimension))
            .zip(&self.lists);
        let stale = clusters.enumerate().filter(|(_, ((mean, anchor), list))| {
            let live_rows = list
                .slots
                .iter()
                .filter(|&&slot| table.live.contains(slot))
                .count();
            self.space.backend.squared_distance(mean, anchor) > MOVE_SHARE * self.values.radius
                || !self.is_fit(live_rows)
        });
        stale
            .map(|(cluster, ((mean, _), _))| {
                let list = Self::search(table, &self.values, mean, &mut searcher)?;
                Ok((cluster, mean.to_vec(), list))
            })
            .collect()
    }

    pub fn apply(&mut self, refreshed: Vec<Refreshed>) {
        for (cluster, anchor, list) in refreshed {
            self.values.anchors[cluster * anchor.len()..][..anchor.len()].copy_from_slice(&anchor);
            self.lists[cluster] = list;
        }
    }

    /// A query's squared distance from its anchor, and for each of `LENGTHS` and each of `KS` the
    /// share of its first k `neighbours` that a shortlist of that length holds.
    pub fn assess(&self, query: &[f32], neighbours: &[u32]) -> (f32, Vec<f32>) {
        let (cluster, distance) = nearest_of(
            &self.space,
            &self.values.anchors,
            &comparable(&self.space, query),
        );
        let slots = &self.lists[cluster].slots;
        let places: Vec<_> = neighbours
            .iter()
            .map(|slot| slots.iter().position(|listed| listed == slot))
            .collect();
        let share = |length: usize, k: usize| {
            let held = places
                .iter()
                .take(k)
                .filter(|place| place.is_some_and(|place| place < length));
            held.count() as f32 / k.min(places.len()).max(1) as f32
        };
        (
            distance,
            LENGTHS
                .iter()
                .flat_map(|&length| KS.map(|k| share(length, k)))
                .collect(),
        )
    }
}
