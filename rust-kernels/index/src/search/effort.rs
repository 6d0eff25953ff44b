//! How far a query has to go to see enough of the rows that match its filter.

use super::list_view::ListView;
use super::plan::Settling;
use super::routing::{Probes, Ranking, Visit};
use nearlist_simd::key_id;

/// Beyond the planned lists, a cold search asks the disk for this many at a time.
const FETCHED_LISTS: usize = 16;

/// Extends `visits` with the lists after the first `*ranked`, until it has gained `rows` matching
/// rows or there are no more lists. Lists without any are passed over. Gives the rows gained.
pub(super) fn visit_until(
    lists: ListView,
    ranking: &Ranking,
    keys: &mut Vec<u64>,
    ranked: &mut usize,
    rows: usize,
    visits: &mut Vec<Visit>,
) -> usize {
    let mut seen = 0;
    let mut fetched = keys.len();
    while seen < rows {
        if *ranked >= keys.len() {
            ranking.select(Probes::Nearest(3 * *ranked + 16), keys);
            fetched = *ranked;
        }
        if *ranked >= fetched {
            let next = keys.iter().skip(*ranked).take(FETCHED_LISTS);
            lists.index.lists.fetch(next.map(|&key| key_id(key)));
            fetched = *ranked + FETCHED_LISTS;
        }
        let Some(&key) = keys.get(*ranked) else { break };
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
    seen
}

const MOST_DISPLACEMENT: f64 = 5.0;

/// The planned lists that show whether a filter's matches lie near the query, and the rest.
pub(super) fn split_nearest(planned: &[u64]) -> (&[u64], &[u64]) {
    planned.split_at(planned.len().div_ceil(6))
}

/// How many matching rows to see before asking whether the hits have settled, and how many
/// candidates to add. If the filter is blind to position, those are what the planned lists hold, and
/// none. If the matches lie away from the query, their distances differ less, so that
/// centroids and codes both rank them worse, and it takes more of each.
pub(super) fn filtered_effort(
    lists: ListView,
    settling: Settling,
    planned: &[u64],
) -> (usize, usize) {
    let share = lists.share();
    let expected_and_found = |keys: &[u64]| {
        let sizes = keys.iter().map(|&key| {
            (
                lists.index.lists.rows(key_id(key)),
                lists.matching(key_id(key)),
            )
        });
        sizes.fold((0.0, 0.0), |sums, (held, matching)| {
            (sums.0 + held as f64 * share, sums.1 + matching as f64)
        })
    };
    let (nearest, rest) = split_nearest(planned);
    let (near, far) = (expected_and_found(nearest), expected_and_found(rest));
    // The added rows keep chance from looking like displacement.
    let displacement =
        ((near.0 + 2.0) / (near.1 + 2.0 + 0.1 * near.0)).clamp(1.0, MOST_DISPLACEMENT);
    let degree = (displacement - 1.0) / (MOST_DISPLACEMENT - 1.0);
    let rows = (near.1 + far.1)
        .max((near.0 + far.0) * displacement)
        .max(degree * settling.displaced_rows as f64);
    (
        rows as usize,
        (degree * settling.displaced_candidates as f64) as usize,
    )
}
