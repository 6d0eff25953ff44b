//! Finds each row's nearest centroid, at a cost that stops growing with the number of centroids.

use super::centroids::{CentroidScores, CentroidValues, Centroids, SCORED_TOGETHER};
use super::{kmeans, multi_index};
use crate::compute::Compute;
use rayon::prelude::*;

/// Up to this many centroids are all compared with each row.
const FLAT_LIMIT: usize = 2048;
const GROUP_SIZE: usize = 64;
const GROUPS_SEARCHED: usize = 16;
const ROWS_PER_TASK: usize = 1024;

struct Group {
    members: Vec<u32>,
    centroids: Centroids,
}

/// Beyond `FLAT_LIMIT`, centroids are clustered in turn, and a row meets only its nearest groups.
pub struct Assigner {
    grouped: Option<(Centroids, Vec<Group>)>,
}

impl Assigner {
    pub const FLAT: Self = Self { grouped: None };

    pub fn new(centroids: &Centroids) -> Self {
        if centroids.count() <= FLAT_LIMIT || centroids.multi_index().is_some() {
            return Self::FLAT;
        }
        let (backend, dimension) = (centroids.backend, centroids.dimension);
        let rows: Vec<&[f32]> = centroids.values.chunks_exact(dimension).collect();
        let pack = |values| {
            let stored = CentroidValues::new(values, dimension, centroids.is_precise());
            Centroids::new(backend, &stored, dimension)
        };
        let (means, membership) = kmeans::lloyd(backend, &rows, rows.len() / GROUP_SIZE, 8);
        let (mut kept, mut groups) = (Vec::new(), Vec::new());
        let members = kmeans::members(&membership, means.len() / dimension);
        for (mean, members) in means.chunks_exact(dimension).zip(members) {
            if !members.is_empty() {
                let values = members.iter().flat_map(|&at| rows[at as usize]).copied();
                let centroids = pack(values.collect());
                groups.push(Group { members, centroids });
                kept.extend_from_slice(mean);
            }
        }
        Self {
            grouped: Some((pack(kept), groups)),
        }
    }

    /// The centroid of each row. `centroids` must be those that the assigner was made from.
    pub fn assign(&self, compute: Compute, centroids: &Centroids, rows: &[&[f32]]) -> Vec<u32> {
        if let Some((directions, levels)) = centroids.multi_index() {
            return multi_index::assign(compute, directions, levels, rows);
        }
        // A device compares each row with every centroid, however many there are.
        let device = compute.device_for(rows.len());
        if let Some(assigned) = device.and_then(|on| centroids.resident(on)?.nearest(rows)) {
            return assigned;
        }
        let mut assigned = vec![0; rows.len()];
        let assign = |(rows, assigned): (&[&[f32]], &mut [u32])| match &self.grouped {
            None => centroids.nearest(rows, |row, centroid, _| assigned[row] = centroid as u32),
            Some((means, groups)) => assign_by_groups(means, groups, rows, assigned),
        };
        if rows.len() <= ROWS_PER_TASK {
            assign((rows, &mut assigned));
        } else {
            let tasks = rows.par_chunks(ROWS_PER_TASK);
            tasks
                .zip(assigned.par_chunks_mut(ROWS_PER_TASK))
                .for_each(assign);
        }
        assigned
    }
}

fn assign_by_groups(means: &Centroids, groups: &[Group], rows: &[&[f32]], assigned: &mut [u32]) {
    let mut visitors = vec![Vec::new(); groups.len()];
    let (mut scores, mut keys) = (CentroidScores::default(), Vec::new());
    for (tile, together) in rows.chunks(SCORED_TOGETHER).enumerate() {
        means.score(together.iter().copied(), &mut scores);
        for row in 0..together.len() {
            keys.clear();
            means
                .backend
                .collect_at_most(scores.row(row), f32::MAX, &mut keys);
            if keys.len() > GROUPS_SEARCHED {
                keys.select_nth_unstable(GROUPS_SEARCHED);
            }
            for &key in keys.iter().take(GROUPS_SEARCHED) {
                visitors[nearlist_simd::key_id(key) as usize].push(tile * SCORED_TOGETHER + row);
            }
        }
    }
    let mut lowest = vec![f32::INFINITY; rows.len()];
    for (group, visitors) in groups.iter().zip(visitors) {
        let visiting: Vec<&[f32]> = visitors.iter().map(|&row| rows[row]).collect();
        group.centroids.nearest(&visiting, |at, member, score| {
            let row = visitors[at];
            if score < lowest[row] {
                (lowest[row], assigned[row]) = (score, group.members[member]);
            }
        });
    }
}
