//! Routes queries and scans their lists, leaving each with its best rows by their codes.

use super::routing::{Probes, Ranking, Routing, Visit};
use super::scanner::Scanner;
use super::selection::Lists;
use super::Work;
use crate::model::centroids::{CentroidScores, SCORED_TOGETHER};
use crate::model::projection::Projected;
use crate::model::Model;
use nearlist_simd::key_id;
use std::ops::Range;

#[derive(Clone, Copy, Debug)]
pub struct ProbePlan {
    pub k: usize,
    /// How many rows to keep for reranking.
    pub candidates: usize,
    pub routing: Routing,
    pub probes: Probes,
    /// With a filter, whether to scan copies of the lists that hold the matching rows alone.
    pub packed: bool,
    /// With a filter, probing goes on, doubling the matching rows seen, for as long as each doubling
    /// brings more than this many new rows into the top k.
    pub tolerance: Option<usize>,
}

/// Below this many queries, too few would share a list to repay sorting the visits.
const SHARING_QUERIES: usize = 16;

struct Route {
    visits: Range<usize>,
    /// How many lists, in rank order, the visits account for.
    ranked: usize,
    /// The visits before this hold about half of the matching rows.
    middle: usize,
    /// The k-th best key when the middle was reached.
    halfway_key: u64,
}

#[derive(Default)]
pub(super) struct Finder {
    projected: Projected,
    scores: CentroidScores,
    adjusted: Vec<f32>,
    keys: Vec<u64>,
    best: Vec<u64>,
    visits: Vec<Visit>,
    routes: Vec<Route>,
    scanner: Scanner,
}

/// Extends `visits` with the lists after the first `*ranked`, until it has gained `rows` matching
/// rows or there are no more lists. Lists without any are passed over.
fn visit_until(
    lists: Lists,
    ranking: &Ranking,
    keys: &mut Vec<u64>,
    ranked: &mut usize,
    rows: usize,
    visits: &mut Vec<Visit>,
) {
    let mut seen = 0;
    while seen < rows {
        if *ranked >= keys.len() {
            ranking.select(Probes::Nearest(2 * *ranked + 8), keys);
        }
        let Some(&key) = keys.get(*ranked) else {
            return;
        };
        *ranked += 1;
        let matching = lists.matching(key_id(key));
        if matching > 0 {
            visits.push(Visit {
                list: key_id(key),
                base: ranking.base(key_id(key)),
            });
            seen += matching;
        }
    }
}

impl Finder {
    fn query(&self, model: &Model, query: usize) -> (Range<usize>, f32) {
        let range = query * model.projection.dimension..(query + 1) * model.projection.dimension;
        let values = &self.projected.values[range.clone()];
        (
            range,
            model.space.backend.dot(values, values) + self.projected.dropped[query],
        )
    }

    fn route(&mut self, lists: Lists, plan: &ProbePlan) {
        let model = &*lists.index.model;
        let dimension = model.projection.dimension;
        self.visits.clear();
        self.routes.clear();
        for together in self.projected.values.chunks(SCORED_TOGETHER * dimension) {
            model
                .centroids
                .score(together.chunks_exact(dimension), &mut self.scores);
            for row in 0..together.len() / dimension {
                let energy = self.query(model, self.routes.len()).1;
                let ranking = Ranking::new(
                    model,
                    plan.routing,
                    self.scores.row(row),
                    energy,
                    &mut self.adjusted,
                );
                ranking.select(plan.probes, &mut self.keys);
                let (start, mut ranked) = (self.visits.len(), 0);
                let middle;
                if let (Some(admitted), Some(_)) = (lists.admitted, plan.tolerance) {
                    // See as many matching rows as these lists would hold if the filter were blind
                    // to position, however far that takes us.
                    let held = self
                        .keys
                        .iter()
                        .map(|&key| lists.index.lists[key_id(key) as usize].len());
                    let share = admitted.count() as f64 / lists.index.entries.max(1) as f64;
                    let half = ((held.sum::<usize>() as f64 * share) as usize / 2).max(plan.k);
                    visit_until(
                        lists,
                        &ranking,
                        &mut self.keys,
                        &mut ranked,
                        half,
                        &mut self.visits,
                    );
                    middle = self.visits.len();
                    visit_until(
                        lists,
                        &ranking,
                        &mut self.keys,
                        &mut ranked,
                        half,
                        &mut self.visits,
                    );
                } else {
                    self.visits.extend(ranking.visits(&self.keys));
                    (ranked, middle) = (self.keys.len(), self.visits.len());
                }
                self.routes.push(Route {
                    visits: start..self.visits.len(),
                    ranked,
                    middle,
                    halfway_key: u64::MAX,
                });
            }
        }
    }

    /// Finds the candidates of prepared queries, which `candidates` then gives.
    pub fn find(&mut self, lists: Lists, plan: &ProbePlan, queries: &[f32], work: &mut Work) {
        let model = &*lists.index.model;
        model
            .projection
            .apply_to_queries(queries, &mut self.projected);
        self.route(lists, plan);
        work.lap(|work| &mut work.route_time);

        let count = self.routes.len();
        self.scanner.reset(model, count, plan.candidates);
        let shared = count >= SHARING_QUERIES && Scanner::can_share(model);
        if shared {
            self.scan_shared(lists, plan);
        }
        for query in 0..count {
            if !shared {
                self.scan_alone(lists, plan, query);
            }
            if !self.is_satisfied(lists, plan, query) {
                self.probe_on(lists, plan, query);
            }
        }
        work.lists += std::mem::take(&mut self.scanner.lists_scanned);
        work.rows += std::mem::take(&mut self.scanner.rows_scanned);
        work.lap(|work| &mut work.scan_time);
    }

    /// Sets `keys` to the `score_key`s of a query's candidates, in no order.
    pub fn candidates(&self, query: usize, keys: &mut Vec<u64>) {
        self.scanner.reservoirs[query].finish(keys);
    }

    fn mark_halfway(&mut self, plan: &ProbePlan, query: usize) {
        if plan.tolerance.is_some() {
            self.scanner.reservoirs[query].lowest(plan.k, &mut self.best);
            let highest = self
                .best
                .iter()
                .copied()
                .max()
                .filter(|_| self.best.len() == plan.k);
            self.routes[query].halfway_key = highest.unwrap_or(u64::MAX);
        }
    }

    fn scan_alone(&mut self, lists: Lists, plan: &ProbePlan, query: usize) {
        let range = self.query(&lists.index.model, query).0;
        let (visits, middle) = (self.routes[query].visits.clone(), self.routes[query].middle);
        if let Some(first) = self.visits[visits.clone()].first() {
            lists.blocks(first.list).prefetch(2048);
        }
        self.scanner.load(
            &lists.index.model,
            query,
            &self.projected.values[range.clone()],
        );
        self.scanner.scan_in_order(
            lists,
            query,
            &self.projected.values[range.clone()],
            &self.visits[visits.start..middle],
        );
        self.mark_halfway(plan, query);
        self.scanner.scan_in_order(
            lists,
            query,
            &self.projected.values[range],
            &self.visits[middle..visits.end],
        );
    }

    fn scan_shared(&mut self, lists: Lists, plan: &ProbePlan) {
        let model = &*lists.index.model;
        for (query, projected) in self
            .projected
            .values
            .chunks_exact(model.projection.dimension)
            .enumerate()
        {
            self.scanner.load(model, query, projected);
        }
        // Each query's best lists go first, to give it a threshold that rejects most of the rest.
        let seeds =
            |route: &Route| (route.visits.start + 1 + route.visits.len() / 12).min(route.middle);
        self.scan_wave(lists, |route| route.visits.start..seeds(route));
        self.scan_wave(lists, |route| seeds(route)..route.middle);
        if plan.tolerance.is_some() {
            (0..self.routes.len()).for_each(|query| self.mark_halfway(plan, query));
            self.scan_wave(lists, |route| route.middle..route.visits.end);
        }
    }

    fn scan_wave(&mut self, lists: Lists, wave: impl Fn(&Route) -> Range<usize> + Copy) {
        let visits = &self.visits;
        self.scanner.scan_by_list(
            lists,
            self.routes.iter().map(move |route| &visits[wave(route)]),
        );
    }

    fn is_satisfied(&mut self, lists: Lists, plan: &ProbePlan, query: usize) -> bool {
        let (route, reservoir) = (&self.routes[query], &self.scanner.reservoirs[query]);
        let settled = |tolerance| {
            reservoir.count_at_most(route.halfway_key).min(2 * plan.k) <= plan.k + tolerance
        };
        route.ranked >= lists.index.lists.len()
            || reservoir.held() >= plan.k && plan.tolerance.is_none_or(settled)
    }

    /// Goes on through the lists, doubling the matching rows seen each time.
    #[cold]
    fn probe_on(&mut self, lists: Lists, plan: &ProbePlan, query: usize) {
        let model = &*lists.index.model;
        let (range, energy) = self.query(model, query);
        let projected = self.projected.values[range].to_vec();
        let (mut scores, mut adjusted) = (
            std::mem::take(&mut self.scores),
            std::mem::take(&mut self.adjusted),
        );
        model
            .centroids
            .score([&projected[..]].into_iter(), &mut scores);
        let ranking = Ranking::new(model, plan.routing, scores.row(0), energy, &mut adjusted);
        let mut visits = self.visits[self.routes[query].visits.clone()].to_vec();
        self.keys.clear();
        while !self.is_satisfied(lists, plan, query) {
            self.mark_halfway(plan, query);
            let (done, seen) = (
                visits.len(),
                visits
                    .iter()
                    .map(|visit| lists.matching(visit.list))
                    .sum::<usize>(),
            );
            visit_until(
                lists,
                &ranking,
                &mut self.keys,
                &mut self.routes[query].ranked,
                seen.max(1),
                &mut visits,
            );
            if visits.len() == done {
                break;
            }
            self.scanner
                .scan_in_order(lists, query, &projected, &visits[done..]);
        }
        (self.scores, self.adjusted) = (scores, adjusted);
    }
}
