//! Finds the way of ranking lists that reaches the true neighbours through the fewest rows.

use super::{Case, Level, Subject};
use crate::index::NO_LIST;
use crate::search::routing::{remoteness, Probes, QueryRouter, Routing};
use crate::{Metric, Progress, Result};
use nearlist_simd::{key_id, key_score};
use rayon::prelude::*;

/// Tried in turn for as long as they gain. Under a distance, a wide list's rows are on average
/// farther than its centroid suggests; under `Dot`, its best rows are better.
const EUCLIDEAN_REACH_WEIGHTS: [f32; 5] = [0.0, -0.2, -0.4, -0.6, -0.8];
const DOT_REACH_WEIGHTS: [f32; 8] = [0.0, 1.2, 2.0, 2.6, 3.2, 4.0, 5.0, 6.5];
/// From going by the gap alone to probing nearly the same number of lists for every query.
const RANK_WEIGHTS: [f32; 9] = [0.0, 0.01, 0.025, 0.05, 0.1, 0.2, 0.4, 1.0, 4.0];

/// Weights are judged on this many neighbours, at these recalls.
const JUDGED_NEIGHBOURS: usize = 20;
const JUDGED_RECALLS: [f32; 3] = [0.88, 0.94, 0.98];
/// Visiting a list costs about as much as scanning this many rows.
const LIST_COST: usize = 60;

/// Every list, in the order of one query.
pub struct Route {
    gaps: Vec<f32>,
    rows_so_far: Vec<u32>,
    /// The rank of each list, from 1.
    ranks: Vec<u32>,
}

impl Route {
    /// A stray is found without probing, and so has rank 0.
    pub fn rank(&self, list: u32) -> usize {
        if list == NO_LIST {
            0
        } else {
            self.ranks[list as usize] as usize
        }
    }

    fn remoteness(&self, rank: usize, rank_weight: f32) -> f32 {
        let rank = rank.clamp(1, self.gaps.len());
        remoteness(self.gaps[rank - 1], rank, rank_weight)
    }

    pub fn lists_within(&self, limit: f32, rank_weight: f32) -> usize {
        let (mut within, mut beyond) = (1, self.gaps.len() + 1);
        while beyond - within > 1 {
            let middle = (within + beyond) / 2;
            *(if self.remoteness(middle, rank_weight) <= limit {
                &mut within
            } else {
                &mut beyond
            }) = middle;
        }
        within
    }
}

fn route_all(subject: &Subject, cases: &[Case], reach_weight: f32) -> Vec<Route> {
    let (index, model) = (subject.index, &*subject.index.model);
    let routing = Routing {
        reach_weight,
        rank_weight: 0.0,
    };
    let routes = cases.par_iter().map_init(
        <(QueryRouter, Vec<u64>)>::default,
        |(router, keys), case| {
            let ranking = router.rank(model, subject.learned, routing, &case.query).1;
            ranking.select(Probes::Nearest(usize::MAX), keys);
            let lists = model.lists();
            let mut route = Route {
                gaps: vec![0.0; lists],
                rows_so_far: vec![0; lists],
                ranks: vec![0; lists],
            };
            let mut rows = 0;
            for (at, &key) in keys.iter().enumerate() {
                rows += index.lists.rows(key_id(key)) as u32;
                (route.gaps[at], route.rows_so_far[at]) = (ranking.gap(key_score(key)), rows);
                route.ranks[key_id(key) as usize] = at as u32 + 1;
            }
            route
        },
    );
    routes.collect()
}

fn level(routes: &[Route], remoteness: f32, rank_weight: f32) -> Level {
    let (mut lists, mut rows) = (0, 0);
    for route in routes {
        let probed = route.lists_within(remoteness, rank_weight);
        lists += probed;
        rows += route.rows_so_far[probed - 1] as usize;
    }
    let mean = |sum: usize| sum as f32 / routes.len() as f32;
    Level {
        remoteness,
        lists: mean(lists),
        rows: mean(rows),
    }
}

/// The logarithm of the product of the work that reaches each judged recall.
fn cost(cases: &[Case], routes: &[Route], lists: &[u32], rank_weight: f32) -> f32 {
    let needs = cases.iter().zip(routes).flat_map(|(case, route)| {
        let ranks = case
            .truth
            .iter()
            .take(JUDGED_NEIGHBOURS)
            .map(|&slot| route.rank(lists[slot as usize]));
        ranks.map(move |rank| route.remoteness(rank, rank_weight))
    });
    let mut needs: Vec<f32> = needs.chain([0.0]).collect();
    let last = needs.len() - 1;
    let works = JUDGED_RECALLS.map(|recall| {
        let limit = *needs
            .select_nth_unstable_by((last as f32 * recall) as usize, f32::total_cmp)
            .1;
        let level = level(routes, limit, rank_weight);
        (level.rows + level.lists * LIST_COST as f32).ln()
    });
    works.iter().sum()
}

pub fn best_routing(
    subject: &Subject,
    cases: &[Case],
    lists: &[u32],
    progress: &Progress,
) -> Result<(Routing, Vec<Route>)> {
    let reach_weights = match (&subject.learned.router, subject.index.model.space.metric) {
        (Some(router), _) => std::slice::from_ref(&router.reach_weight),
        (None, Metric::Dot) => &DOT_REACH_WEIGHTS[..],
        (None, _) => &EUCLIDEAN_REACH_WEIGHTS[..],
    };
    let mut best = (f32::INFINITY, Routing::default(), Vec::new());
    for &reach_weight in reach_weights {
        progress.check()?;
        let routes = route_all(subject, cases, reach_weight);
        let costs = RANK_WEIGHTS
            .par_iter()
            .map(|&weight| (cost(cases, &routes, lists, weight), weight));
        let (cost, rank_weight) = costs.min_by(|a, b| a.0.total_cmp(&b.0)).unwrap_or_default();
        if !best.2.is_empty() && cost >= best.0 {
            break;
        }
        best = (
            cost,
            Routing {
                reach_weight,
                rank_weight,
            },
            routes,
        );
    }
    Ok((best.1, best.2))
}

/// Levels of probing from one list to all, each a few per cent more work than the last.
pub fn levels(routes: &[Route], routing: Routing) -> Vec<Level> {
    let lists = routes[0].gaps.len() as f32;
    let ranks = std::iter::successors(Some(1.0f32), |rank| Some(rank * 1.07 + 0.1));
    let limits = ranks.take_while(|&rank| rank < lists).map(|rank| {
        let at = |route: &Route, rank: usize| route.remoteness(rank, routing.rank_weight);
        let between = |route| {
            at(route, rank as usize) * (1.0 - rank.fract())
                + at(route, rank as usize + 1) * rank.fract()
        };
        let mut limits: Vec<f32> = routes.iter().map(between).collect();
        *limits
            .select_nth_unstable_by(routes.len() / 2, f32::total_cmp)
            .1
    });
    let limits: Vec<f32> = limits
        .filter(|limit| limit.is_finite())
        .chain([f32::MAX])
        .collect();
    limits
        .par_iter()
        .map(|&limit| level(routes, limit, routing.rank_weight))
        .collect()
}
