//! Measures what recall an index gives for what work, on queries whose neighbours are known.
//!
//! Each query is routed and scanned once, widely. The recall of every narrower search then follows
//! from where its true neighbours stood in the order of lists and in the order of candidates.

mod routes;

use crate::index::Index;
use crate::learned::Learned;
use crate::model::Model;
use crate::search::routing::{Probes, Routing};
use crate::search::{Hits, Nearest, Neighbour, ProbePlan, Searcher};
use crate::table::{Bitmap, RowQuery, RowStore};
use crate::{Metric, Progress, Result};
use nearlist_simd::{key_id, Row};
use rayon::prelude::*;
use routes::Route;

/// The values of k that are measured. The truth needs a few more neighbours than the last.
pub const KS: [usize; 7] = [1, 2, 5, 10, 20, 50, 100];
pub const TRUTH_DEPTH: usize = 112;

const MAX_CANDIDATES: usize = 2048;
/// Distances this close, relatively, differ by rounding alone.
const TIE: f64 = 1e-6;
/// Rows this close, as a share of a list's mean squared radius, are duplicates.
const COPY: f64 = 1e-6;

/// Recall for every k, every level of probing and every number of candidates.
pub struct Measurements {
    pub routing: Routing,
    pub levels: Vec<Level>,
    pub candidates: Vec<usize>,
    /// Indexed by level, then k, then candidates.
    pub recalls: Vec<f32>,
}

pub struct Level {
    pub remoteness: f32,
    /// The means over the queries.
    pub lists: f32,
    pub rows: f32,
}

pub struct Subject<'a> {
    pub index: &'a Index,
    pub learned: &'a Learned,
    pub live: &'a Bitmap,
    /// The rows that candidates are reranked on, if they are in memory.
    pub rows: Option<&'a RowStore>,
}

/// One calibration query.
pub(crate) struct Case<'a> {
    query: &'a [f32],
    /// The row that the query was taken from, and its duplicates.
    copies: Vec<u32>,
    /// Nearest first.
    truth: Vec<u32>,
    /// For each neighbour, how many are strictly nearer: a tie with the k-th counts as a hit.
    nearer: Vec<usize>,
}

const NO_LIST: u32 = u32::MAX;

fn list_of_each_slot(index: &Index, live: &Bitmap) -> Vec<u32> {
    let places = index.places().into_iter();
    let mut lists: Vec<u32> = places
        .map(|place| place.map_or(NO_LIST, |(list, _)| list))
        .collect();
    lists.resize(lists.len().max(live.words().len() * 64), NO_LIST);
    lists
}

/// A row that stands in for a query does not count as its own neighbour. Nor do its duplicates,
/// which would make it look far easier than a real query.
fn copies_of(model: &Model, query: &[f32], own_slot: u32, truth: &[Neighbour]) -> Vec<u32> {
    let (own, spreads) = (
        model.space.rank_value(query, Row::F32(query), 1.0),
        &model.values.spreads,
    );
    let margin = match model.space.metric {
        Metric::Dot => 10.0 * TIE * own.abs(),
        _ => {
            COPY * f64::from(spreads.iter().sum::<f32>() / spreads.len() as f32)
                * model.projection.score_unit(query)
        }
    };
    let copies = truth.iter().filter(|hit| (hit.value - own).abs() <= margin);
    copies.map(|hit| hit.slot).chain([own_slot]).collect()
}

/// Steps of about a seventh, through every measured k.
fn candidate_counts() -> Vec<usize> {
    let steps = std::iter::successors(Some(1), |&count| Some(count + 1 + count / 8));
    let mut counts: Vec<usize> = steps.take_while(|&count| count < MAX_CANDIDATES).collect();
    counts.extend(KS.iter().chain([&MAX_CANDIDATES]));
    counts.sort_unstable();
    counts.dedup();
    counts
}

/// `truth` holds the exact neighbours of the prepared `queries`, and `own_slots` is empty unless
/// they are rows of the collection.
pub fn calibrate(
    subject: &Subject,
    queries: &[f32],
    own_slots: &[u32],
    truth: &Hits,
    progress: &Progress,
) -> Result<Measurements> {
    let (index, model) = (subject.index, &*subject.index.model);
    let cases = queries
        .chunks_exact(model.space.dimension)
        .zip(truth.each())
        .enumerate();
    let cases: Vec<Case> = cases
        .map(|(at, (query, truth))| {
            let copies = own_slots
                .get(at)
                .map_or(Vec::new(), |&own| copies_of(model, query, own, truth));
            let counts = |slot| !copies.contains(&slot) && subject.live.contains(slot);
            let (truth, values): (Vec<u32>, Vec<f64>) = truth
                .iter()
                .filter(|hit| counts(hit.slot))
                .map(|hit| (hit.slot, hit.value))
                .unzip();
            let nearer = |own: &f64| values.partition_point(|other| *other < own - TIE * own.abs());
            Case {
                query,
                copies,
                truth,
                nearer: values.iter().map(nearer).collect(),
            }
        })
        .collect();
    let lists = list_of_each_slot(index, subject.live);
    let (routing, routes) = routes::best_routing(subject, &cases, &lists, progress)?;
    let levels = routes::levels(&routes, routing);
    progress.reach(50)?;

    let candidates = candidate_counts();
    let grid = Grid {
        routing,
        levels: &levels,
        candidates: &candidates,
        lists: &lists,
    };
    let size = levels.len() * KS.len() * candidates.len();
    let parts = cases
        .par_chunks(32)
        .zip(routes.par_chunks(32))
        .map(|(cases, routes)| {
            progress.check()?;
            let (mut searcher, mut found) = (Searcher::default(), vec![0u32; size]);
            for (case, route) in cases.iter().zip(routes) {
                grid.tally(subject, case, route, &mut searcher, &mut found);
            }
            Ok(found)
        });
    let add = |a: Vec<u32>, b: Vec<u32>| Ok(a.iter().zip(b).map(|(a, b)| a + b).collect());
    let found = parts.try_reduce(|| vec![0; size], add)?;

    let totals = KS.map(|k| {
        cases
            .iter()
            .map(|case| case.truth.len().min(k))
            .sum::<usize>()
    });
    let mut recalls = Vec::with_capacity(size);
    for (row, total) in found
        .chunks_exact(candidates.len())
        .zip(totals.iter().cycle())
    {
        let mut sum = 0;
        recalls.extend(row.iter().map(|count| {
            sum += count;
            sum as f32 / (*total).max(1) as f32
        }));
    }
    Ok(Measurements {
        routing,
        levels,
        candidates,
        recalls,
    })
}

struct Grid<'a> {
    routing: Routing,
    levels: &'a [Level],
    candidates: &'a [usize],
    lists: &'a [u32],
}

impl Grid<'_> {
    /// Counts each true neighbour at the least number of candidates that finds it.
    fn tally(
        &self,
        subject: &Subject,
        case: &Case,
        route: &Route,
        searcher: &mut Searcher,
        found: &mut [u32],
    ) {
        let rank_of = |slot: u32| route.rank(self.lists[slot as usize]);
        let farthest = case
            .truth
            .iter()
            .map(|&slot| rank_of(slot))
            .max()
            .unwrap_or(0);
        // Lists far beyond the last neighbour hardly ever offer a better candidate than it.
        let probes = Probes::Nearest(farthest + farthest / 2 + 8);
        let plan = ProbePlan::plain(1, MAX_CANDIDATES + 1, self.routing, probes);
        // Each candidate's list rank, and each neighbour's position among the candidates.
        let (mut ranks, mut neighbours) = (Vec::new(), Vec::new());
        let mut by_slot: Vec<(u32, usize)> = case.truth.iter().copied().zip(0..).collect();
        by_slot.sort_unstable();
        let first_k = first_k_to_return(subject.rows, case);
        searcher.find_candidates(
            (subject.index, subject.learned),
            Some(subject.live),
            &plan,
            case.query,
            |_, keys| {
                keys.sort_unstable();
                for slot in keys
                    .iter()
                    .map(|&key| key_id(key))
                    .filter(|&slot| !case.copies.contains(&slot))
                {
                    if let Ok(at) = by_slot.binary_search_by_key(&slot, |&(slot, _)| slot) {
                        neighbours.push((ranks.len(), first_k[by_slot[at].1]));
                    }
                    ranks.push(rank_of(slot) as u32);
                }
            },
        );
        let strays = case
            .truth
            .iter()
            .zip(&first_k)
            .filter(|(&slot, _)| self.lists[slot as usize] == NO_LIST);

        for (level, found) in self
            .levels
            .iter()
            .zip(found.chunks_exact_mut(KS.len() * self.candidates.len()))
        {
            let probed = route.lists_within(level.remoteness, self.routing.rank_weight) as u32;
            let mut count = |first_k: usize, step: usize| {
                (first_k..KS.len()).for_each(|k| found[k * self.candidates.len() + step] += 1);
            };
            strays.clone().for_each(|(_, &first_k)| count(first_k, 0));
            let (mut passed, mut ahead, mut step) = (0, 0, 0);
            for &(position, first_k) in &neighbours {
                ahead += ranks[passed..position]
                    .iter()
                    .filter(|&&rank| rank <= probed)
                    .count();
                passed = position;
                step += self.candidates[step..]
                    .iter()
                    .take_while(|&&depth| depth <= ahead)
                    .count();
                if ranks[position] <= probed && step < self.candidates.len() {
                    count(first_k, step);
                }
            }
        }
    }
}

/// For each true neighbour, the position in `KS` from which on a search would return it if it
/// were a candidate. Compact rerank rows can put it behind a farther one.
fn first_k_to_return(rows: Option<&RowStore>, case: &Case) -> Vec<usize> {
    let mut ranks: Vec<usize> = (0..case.truth.len()).collect();
    if let Some(store) = rows {
        let (mut query, mut nearest) = (RowQuery::default(), Nearest::new(ranks.len()));
        store.load_query(case.query, &mut query);
        for (&slot, rank) in case.truth.iter().zip(0..) {
            nearest.push(store.rank_value(&query, slot), rank);
        }
        for (reranked, neighbour) in nearest.sorted().enumerate() {
            ranks[neighbour.slot as usize] = reranked.max(case.nearer[neighbour.slot as usize]);
        }
    }
    ranks
        .iter()
        .map(|&rank| KS.partition_point(|&k| k <= rank))
        .collect()
}
