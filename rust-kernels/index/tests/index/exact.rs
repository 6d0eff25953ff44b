use crate::data::{each, gaussian, of_varied_length};
use crate::models::{slots, space};
use crate::oracle::{assert_near, nearest};
use nearlist_index::search::ExactSearch;
use nearlist_index::{Metric, Space};
use nearlist_simd::Backend;

/// A few queries are measured directly, and many go through a sieve.
#[test]
fn exact_search_equals_brute_force_for_few_queries_and_for_many() {
    for (metric, offset) in [
        (Metric::L2, 0.0),
        (Metric::L2, 1000.0),
        (Metric::Cosine, 0.0),
        (Metric::Dot, 0.0),
    ] {
        let prepared = |values: Vec<f32>| {
            let moved: Vec<f32> = values.iter().map(|value| value + offset).collect();
            space(metric).prepare(moved).into_owned()
        };
        let rows = prepared(of_varied_length(1, 777));
        for (count, k, parallel) in [
            (3, 10, false),
            (41, 1, false),
            (41, 10, true),
            (25, 1000, true),
        ] {
            let queries = prepared(gaussian(2, count));
            for backend in Backend::available() {
                let mut search = ExactSearch::new(
                    Space {
                        backend,
                        ..space(metric)
                    },
                    queries.clone(),
                    k,
                );
                for (rows, slots) in Vec::from_iter(each(&rows))
                    .chunks(300)
                    .zip(slots(&rows).chunks(300))
                {
                    search.offer(rows, slots, parallel);
                }
                let hits = search.finish();
                assert_eq!(hits.counts, vec![k.min(777) as u32; count]);
                for (query, found) in each(&queries).zip(hits.each()) {
                    let all = nearest(metric, query, &rows, 777);
                    for (hit, (_, due)) in found.iter().zip(&all) {
                        let own = all.iter().find(|(slot, _)| *slot == hit.slot).unwrap().1;
                        let tolerance = 1e-5 * due.abs().max(1.0);
                        assert_near(own, *due, tolerance, "the row at a rank");
                        assert_near(hit.value, own, tolerance, "a hit's value");
                    }
                }
            }
        }
    }
}
