//! Routes queries and scans their lists, leaving each with its best rows by their codes.

use super::effort::{filtered_effort, split_nearest, visit_until};
use super::list_view::{Filtering, ListView};
use super::listed::ListedScorer;
use super::plan::{ProbePlan, Settling};
use super::refinement::Refiner;
use super::routing::{QueryRouter, Visit};
use super::scanner::Scanner;
use super::Work;
use crate::lists::CodesBySlot;
use crate::model::centroids::SCORED_TOGETHER;
use crate::model::Model;
use crate::{Metric, Result};
use nearlist_simd::{key_id, Depth, Reservoir};
use std::ops::Range;

/// Below this many queries, too few would share a list to repay sorting the visits.
const SHARING_QUERIES: usize = 16;
/// This much of the next list loads while a query does other work.
const FIRST_PREFETCH_BYTES: usize = 4096;
/// With fewer planned lists, the later half of them is expected to hold some of the hits.
const LEAST_HALVED_LISTS: usize = 6;

#[derive(PartialEq)]
pub(super) enum Routed {
    Whole,
    /// A filter's matches lie away from a query, so they have to be marked and counted list by list.
    Displaced,
}

struct Route {
    visits: Range<usize>,
    /// How many lists, in rank order, the visits account for.
    ranked: usize,
    /// The visits before this hold about half of the matching rows.
    middle: usize,
    /// The matching rows in the visits that came before these.
    seen: usize,
    /// The k-th best key when the middle was reached.
    halfway_key: u64,
    depth: Depth,
}

impl Route {
    /// What its reservoir keeps, if so many rows are to be refined.
    fn held(&self, refined: usize) -> Depth {
        Depth {
            least: self.depth.least.max(refined),
            most: self.depth.most.max(refined),
            ..self.depth
        }
    }

    fn mark_halfway(&mut self, plan: &ProbePlan, reservoir: &mut Reservoir, best: &mut Vec<u64>) {
        if plan.settling.is_some() {
            reservoir.cut(best);
            self.halfway_key = match best.len() < plan.k {
                true => u64::MAX,
                false => *best.select_nth_unstable(plan.k - 1).1,
            };
        }
    }

    fn is_satisfied(&self, lists: ListView, plan: &ProbePlan, reservoir: &Reservoir) -> bool {
        let settled = |Settling { tolerance, .. }| {
            reservoir.count_at_most(self.halfway_key) <= plan.k + tolerance
        };
        self.ranked >= lists.index.lists.count()
            || reservoir.held() >= plan.k && plan.settling.is_none_or(settled)
    }
}

#[derive(Default)]
pub(super) struct Finder {
    router: QueryRouter,
    keys: Vec<u64>,
    best: Vec<u64>,
    visits: Vec<Visit>,
    routes: Vec<Route>,
    scanner: Scanner,
    /// How many rows of each query the refiner takes.
    refined: usize,
    refiner: Refiner,
    listed: ListedScorer,
}

impl Finder {
    fn route(&mut self, lists: ListView, plan: &ProbePlan, queries: &[f32]) -> Routed {
        let model = &*lists.index.model;
        let count = self.router.load(model, queries);
        self.visits.clear();
        self.routes.clear();
        for query in 0..count {
            let position = query % SCORED_TOGETHER;
            if position == 0 {
                self.router
                    .score(model, query..count.min(query + SCORED_TOGETHER));
            }
            let ranking = self
                .router
                .ranking(model, lists.learned, plan.routing, (query, position))
                .1;
            let plan = &lists.plan_for(plan, &queries[query * model.space.dimension..], &ranking);
            ranking.select(plan.probes, &mut self.keys);
            let planned = self.keys.iter().map(|&key| key_id(key));
            lists.index.lists.fetch(planned);
            if lists.seems_displaced(split_nearest(&self.keys).0) {
                return Routed::Displaced;
            }
            let (start, mut ranked) = (self.visits.len(), 0);
            let (middle, depth);
            let is_filtered = !matches!(lists.filtering, Filtering::None);
            if let Some(settling) = plan.settling.filter(|_| is_filtered) {
                let (rows, added) = filtered_effort(lists, settling, &self.keys);
                depth = plan.depth(model, added);
                let half = (rows / 2).max(plan.k);
                let seen = visit_until(
                    lists,
                    &ranking,
                    &mut self.keys,
                    &mut ranked,
                    half,
                    &mut self.visits,
                );
                middle = self.visits.len();
                let rest = (2 * half).saturating_sub(seen).max(1);
                visit_until(
                    lists,
                    &ranking,
                    &mut self.keys,
                    &mut ranked,
                    rest,
                    &mut self.visits,
                );
            } else {
                self.visits.extend(ranking.visits(&self.keys));
                ranked = self.keys.len();
                let is_halved = plan.settling.is_some() && ranked >= LEAST_HALVED_LISTS;
                middle = self.visits.len() - if is_halved { ranked / 2 } else { 0 };
                depth = plan.depth(model, 0);
            }
            self.routes.push(Route {
                visits: start..self.visits.len(),
                ranked,
                middle,
                seen: 0,
                halfway_key: u64::MAX,
                depth,
            });
        }
        // Wider codes have float tables anyway, and the tables of one list lose little.
        self.refined = if Scanner::can_share(model) {
            plan.refined
        } else {
            0
        };
        if self.refined > 0 {
            self.refiner.reset(count);
        }
        let depths = self.routes.iter().map(|route| route.held(self.refined));
        self.scanner.reset(model, depths);
        Routed::Whole
    }

    /// Finds the candidates of prepared queries among some slots, by scoring the code of each.
    pub fn find_among(
        &mut self,
        lists: ListView,
        plan: &ProbePlan,
        (codes, slots): (&CodesBySlot, &[u32]),
        queries: &[f32],
        work: &mut Work,
    ) {
        let model = &*lists.index.model;
        let count = self.router.load(model, queries);
        self.refined = 0;
        let depth = plan.depth(model, 0);
        self.scanner.reset(model, (0..count).map(|_| depth));
        for query in 0..count {
            self.router.score(model, query..query + 1);
            let (projected, ranking) =
                self.router
                    .ranking(model, lists.learned, plan.routing, (query, 0));
            let own = lists.plan_for(plan, &queries[query * model.space.dimension..], &ranking);
            self.scanner.reservoirs[query].reset(own.depth(model, 0));
            self.listed.load(lists, projected, &ranking);
            work.lap(|work| &mut work.route_time);
            self.listed
                .score(codes, slots, &mut self.scanner.reservoirs[query]);
            work.lap(|work| &mut work.scan_time);
        }
        work.rows += count * slots.len();
    }

    /// Follows a scan of these visits, or else of the query's current ones.
    #[inline]
    fn refine(&mut self, lists: ListView, query: usize, visits: Option<&[Visit]>) {
        let (model, visits) = (
            &*lists.index.model,
            visits.unwrap_or_else(|| &self.visits[self.routes[query].visits.clone()]),
        );
        if self.refined == 0 || visits.is_empty() {
            return;
        }
        let energy = match model.scores_hold_energy() {
            true => self.router.energy(model, query),
            false => 0.0,
        };
        let own = (query, self.router.projected(model, query), energy);
        self.refiner.refine(
            lists,
            own,
            visits,
            (&self.scanner.reservoirs[query], self.refined),
        );
    }

    /// Finds the candidates of prepared queries, which `candidates` then gives.
    pub fn find(
        &mut self,
        lists: ListView,
        plan: &ProbePlan,
        queries: &[f32],
        work: &mut Work,
    ) -> Result<Routed> {
        if plan.on_device && self.find_on_device(lists, plan, queries, work).is_some() {
            return Ok(Routed::Whole);
        }
        let model = &*lists.index.model;
        if self.route(lists, plan, queries) == Routed::Displaced {
            return Ok(Routed::Displaced);
        }
        lists.afford(&self.visits)?;
        work.lap(|work| &mut work.route_time);

        let count = self.routes.len();
        let shared =
            count >= SHARING_QUERIES && Scanner::can_share(model) && lists.test().is_none();
        if shared {
            self.scan_shared(lists, plan);
        }
        for query in 0..count {
            if !shared {
                self.scan_alone(lists, plan, query);
            }
            self.refine(lists, query, None);
            while self.widen(lists, plan, query) {
                let visits = &self.visits[self.routes[query].visits.clone()];
                lists.afford(visits)?;
                self.scanner.scan_in_order(
                    lists,
                    query,
                    self.router.projected(model, query),
                    visits,
                );
                self.refine(lists, query, None);
            }
        }
        self.account(work);
        Ok(Routed::Whole)
    }

    /// The same, with every wave scanned on the device. Gives nothing if the CPU has to start over.
    #[cold]
    fn find_on_device(
        &mut self,
        lists: ListView,
        plan: &ProbePlan,
        queries: &[f32],
        work: &mut Work,
    ) -> Option<()> {
        lists.index.with_resident(|_| Some(()))?;
        work.lap(|work| &mut work.scan_time);
        (self.route(lists, plan, queries) == Routed::Whole).then_some(())?;
        work.lap(|work| &mut work.route_time);
        let depths = self
            .routes
            .iter()
            .map(|route| route.held(self.refined).most);
        let depths = Vec::from_iter(depths);
        for number in 0.. {
            let wave = self.visits_in_wave(lists, plan, number);
            if wave.iter().any(|visits| !visits.is_empty()) {
                self.scanner
                    .scan_on_device(lists, &self.router, &wave, &depths)?;
                self.refine_each(lists, &wave);
            } else if number > 1 {
                break;
            }
        }
        work.device_queries += depths.len();
        self.account(work);
        Some(())
    }

    /// Moves what has been scanned into `work`.
    fn account(&mut self, work: &mut Work) {
        work.lists += std::mem::take(&mut self.scanner.lists_scanned);
        work.rows += std::mem::take(&mut self.scanner.rows_scanned);
        work.lap(|work| &mut work.scan_time);
    }

    /// Sets `keys` to the `score_key`s of a query's candidates, in no order.
    pub fn candidates(&self, query: usize, keys: &mut Vec<u64>) {
        self.scanner.reservoirs[query].finish(keys);
        if self.refined > 0 {
            self.refiner
                .apply(query, keys, self.routes[query].depth.least);
        }
    }

    /// About how many candidates the first `count` queries have together.
    pub fn held(&self, count: usize) -> usize {
        let reservoirs = self.scanner.reservoirs[..count].iter();
        reservoirs.map(Reservoir::held).sum()
    }

    /// What a query's scores lack of estimating its rank values, in their own units.
    pub fn score_offset(&self, model: &Model, query: usize) -> f32 {
        let is_whole = model.scores_hold_energy() || model.space.metric == Metric::Dot;
        if is_whole {
            0.0
        } else {
            self.router.energy(model, query)
        }
    }

    fn scan_alone(&mut self, lists: ListView, plan: &ProbePlan, query: usize) {
        let (route, projected) = (
            &mut self.routes[query],
            self.router.projected(&lists.index.model, query),
        );
        let (first, second) =
            self.visits[route.visits.clone()].split_at(route.middle - route.visits.start);
        // Asking for all of the lists now lets the waits for their addresses overlap.
        for (at, visit) in first.iter().chain(second).enumerate() {
            let bytes = if at == 0 { FIRST_PREFETCH_BYTES } else { 1 };
            lists.part(visit.list, 0).prefetch(bytes);
        }
        self.scanner.load(lists, query, projected);
        self.scanner.scan_in_order(lists, query, projected, first);
        if let Some(visit) = second.first() {
            lists.part(visit.list, 0).prefetch(FIRST_PREFETCH_BYTES);
        }
        route.mark_halfway(plan, &mut self.scanner.reservoirs[query], &mut self.best);
        self.scanner.scan_in_order(lists, query, projected, second);
    }

    fn load_all(&mut self, lists: ListView) {
        for query in 0..self.routes.len() {
            self.scanner.load(
                lists,
                query,
                self.router.projected(&lists.index.model, query),
            );
        }
    }

    fn scan_shared(&mut self, lists: ListView, plan: &ProbePlan) {
        self.load_all(lists);
        // Each query's best lists go first, to give it a threshold that rejects most of the rest.
        let seeds =
            |route: &Route| (route.visits.start + 1 + route.visits.len() / 12).min(route.middle);
        self.scan_wave(lists, |route| route.visits.start..seeds(route));
        self.scan_wave(lists, |route| seeds(route)..route.middle);
        if plan.settling.is_some() {
            for (route, reservoir) in self.routes.iter_mut().zip(&mut self.scanner.reservoirs) {
                route.mark_halfway(plan, reservoir, &mut self.best);
            }
            self.scan_wave(lists, |route| route.middle..route.visits.end);
        }
    }

    fn scan_wave(&mut self, lists: ListView, wave: impl Fn(&Route) -> Range<usize> + Copy) {
        let visits = &self.visits;
        self.scanner.scan_by_list(
            lists,
            self.routes.iter().map(move |route| &visits[wave(route)]),
        );
    }

    /// Unless a query is satisfied, gives it visits that double the matching rows seen.
    fn widen(&mut self, lists: ListView, plan: &ProbePlan, query: usize) -> bool {
        let (model, route) = (&*lists.index.model, &mut self.routes[query]);
        if route.is_satisfied(lists, plan, &self.scanner.reservoirs[query]) {
            return false;
        }
        route.mark_halfway(plan, &mut self.scanner.reservoirs[query], &mut self.best);
        let visited = self.visits[route.visits.clone()].iter();
        route.seen += visited
            .map(|visit| lists.matching(visit.list))
            .sum::<usize>();
        self.router.score(model, query..query + 1);
        let ranking = self
            .router
            .ranking(model, lists.learned, plan.routing, (query, 0))
            .1;
        let (start, rows) = (self.visits.len(), route.seen.max(plan.k));
        self.keys.clear();
        visit_until(
            lists,
            &ranking,
            &mut self.keys,
            &mut route.ranked,
            rows,
            &mut self.visits,
        );
        route.visits = start..self.visits.len();
        !route.visits.is_empty()
    }

    /// Each query's visits in a wave, once those of the waves before it have been scanned. From the
    /// third on, a wave without any is the last.
    fn visits_in_wave(
        &mut self,
        lists: ListView,
        plan: &ProbePlan,
        number: usize,
    ) -> Vec<Vec<Visit>> {
        let queries = self.routes.len();
        let visits_of = |query: usize| {
            let is_widened = number > 1 && self.widen(lists, plan, query);
            let route = &mut self.routes[query];
            let range = match number {
                0 => route.visits.start..route.middle,
                1 => {
                    route.mark_halfway(plan, &mut self.scanner.reservoirs[query], &mut self.best);
                    route.middle..route.visits.end
                }
                _ if is_widened => route.visits.clone(),
                _ => 0..0,
            };
            self.visits[range].to_vec()
        };
        (0..queries).map(visits_of).collect()
    }

    fn refine_each(&mut self, lists: ListView, visits: &[Vec<Visit>]) {
        for (query, visits) in visits.iter().enumerate() {
            self.refine(lists, query, Some(visits));
        }
    }
}
