use crate::data::{around, each, gaussian, DIMENSION};
use crate::models::{options, table_of, trained};
use crate::oracle::{assert_near, nearest, widened};
use nearlist_index::learned::shortlists::{ShortlistValues, Shortlists};
use nearlist_index::model::QuantizerKind;
use nearlist_index::table::Table;
use nearlist_index::Metric;

fn shortlisted(rows: &[f32], anchors: Vec<f32>, radius: f32) -> (Table, Shortlists) {
    let table = table_of(
        &trained(Metric::L2, rows, &options(QuantizerKind::Product)),
        rows,
    );
    let values = ShortlistValues {
        anchors,
        length: 128,
        radius,
        reach_weight: 0.0,
    };
    let shortlists = Shortlists::new(&table, values).unwrap();
    (table, shortlists)
}

#[test]
fn a_cluster_decays_by_a_twentieth_for_each_batch_and_a_starved_one_restarts_at_a_query() {
    let anchors = gaussian(2, 2);
    let (table, shortlists) = shortlisted(&gaussian(1, 500), anchors.clone(), 0.0);
    let (mut count, mut sum) = (1.0, widened(&anchors[..DIMENSION]));
    for (seed, feeds_both) in [(3, true), (4, true), (5, false)] {
        let batch = around(seed, &anchors[..DIMENSION], 0.2, 10);
        // The second cluster's count goes to 1.05, to 1.0475 and then to 0.995.
        let others = anchors[DIMENSION..].repeat(if feeds_both {
            1 + usize::from(seed == 3)
        } else {
            0
        });
        for query in each(&batch).chain(each(&others)) {
            shortlists.route(&table, query, 0.0, &mut Vec::new());
        }
        count = 0.95 * count + 0.05 * 10.0;
        for (at, sum) in sum.iter_mut().enumerate() {
            *sum = 0.95 * *sum + 0.05 * each(&batch).map(|query| f64::from(query[at])).sum::<f64>();
        }
        let moved = shortlists.refreshed(&table).unwrap();
        for (&found, sum) in moved[0].1.iter().zip(&sum) {
            assert_near(found.into(), sum / count, 1e-5, "the mean");
        }
        let is_in_batch = |anchor: &[f32]| each(&batch).any(|query| query == anchor);
        let has_restarted = moved
            .iter()
            .any(|(cluster, anchor, _)| *cluster == 1 && is_in_batch(anchor));
        assert_eq!(has_restarted, !feeds_both, "batch {seed}");
    }
}

#[test]
fn shortlists_come_to_hold_the_neighbours_of_a_stream_that_has_moved() {
    const RADIUS: f32 = 0.5;
    let (rows, topics) = (gaussian(1, 2000), gaussian(3, 3));
    let (table, mut shortlists) = shortlisted(&rows, gaussian(2, 12), RADIUS);
    let mut shares = Vec::new();
    for seed in 10..16 {
        let mut held = 0;
        for query in each(&around(seed, &topics, 0.1, 120)) {
            let mut slots = Vec::new();
            shortlists.route(&table, query, RADIUS, &mut slots);
            let truth = nearest(Metric::L2, query, &rows, 10);
            held += truth
                .iter()
                .filter(|(slot, _)| slots.contains(slot))
                .count();
        }
        shares.push(held as f64 / 1200.0);
        shortlists.apply(shortlists.refreshed(&table).unwrap());
    }
    assert!(shares[0] == 0.0 && shares[5] > 0.9, "{shares:?}");
}
