//! The nearest rows to a few of the training rows, which show what searches will be like.

use super::quantile;
use crate::model::centroids::{CentroidScores, Centroids};
use crate::search::ExactSearch;
use crate::{Progress, Result, Space};

const QUERIES: usize = 192;
const NEIGHBOURS: usize = 12;
/// Training rows are a sample, so the first few neighbours among them lie as far out as all the hits do.
const NEAREST: usize = 3;
const ROWS_PER_STEP: usize = 4096;

/// For each of the first rows, the positions of others, nearest first.
pub struct Neighbours(Vec<Vec<u32>>);

impl Neighbours {
    /// The rows must be in random order.
    pub fn find(space: &Space, rows: &[&[f32]], progress: &Progress) -> Result<Self> {
        let queries = rows[..rows.len().min(QUERIES)].concat();
        let mut search = ExactSearch::new(*space, queries, 1 + NEIGHBOURS);
        let positions = Vec::from_iter(0..rows.len() as u32);
        for (rows, positions) in rows
            .chunks(ROWS_PER_STEP)
            .zip(positions.chunks(ROWS_PER_STEP))
        {
            progress.check()?;
            search.offer(rows, positions, true);
        }
        let hits = search.finish();
        let others = hits.each().zip(0..).map(|(near, own)| {
            let positions = near.iter().map(|hit| hit.slot);
            positions.filter(|&position| position != own).collect()
        });
        Ok(Self(others.collect()))
    }

    pub fn each(&self) -> impl Iterator<Item = (usize, &[u32])> {
        self.0.iter().map(Vec::as_slice).enumerate()
    }

    /// How many lists a search has to probe to find nine in ten of the nearest. The rows are projected.
    pub fn lists_to_reach(&self, rows: &[&[f32]], centroids: &Centroids, lists: &[u32]) -> f64 {
        let mut scores = CentroidScores::default();
        let mut ranks = vec![1.0];
        for (query, near) in self.each() {
            centroids.score(std::iter::once(rows[query]), &mut scores);
            let scores = scores.row(0);
            for &position in near.iter().take(NEAREST) {
                let own = scores[lists[position as usize] as usize];
                ranks.push(centroids.backend.count_at_most(scores, own) as f64);
            }
        }
        quantile(ranks.into_iter(), 0.9)
    }
}
