//! Each way of finding a filter's matches gives the same hits, wherever the lists lie.

use crate::data::{each, gaussian, of_varied_length, DIMENSION};
use crate::filters::filter_of;
use crate::folder::Folder;
use crate::metadata::{Condition, Value};
use crate::models::{options, trained};
use crate::oracle::{assert_near, nearest};
use crate::rows::{Row, Written};
use nearlist_index::filter::Filter;
use nearlist_index::index::Index;
use nearlist_index::model::{Model, QuantizerKind, TrainingOptions};
use nearlist_index::search::routing::{Probes, Routing};
use nearlist_index::search::{Hits, Matches, Method, Plan, ProbePlan, Request, Searcher, Work};
use nearlist_index::segment::Destination;
use nearlist_index::table::Table;
use nearlist_index::{Metric, Progress, Result, Space};
use nearlist_simd::Backend;
use std::sync::Arc;

const K: usize = 10;

pub fn each_way(share: f64) -> [Matches; 4] {
    [
        Matches::Listed,
        Matches::Tested { share },
        Matches::Marked,
        Matches::Packed,
    ]
}

/// An empty table with an index.
pub fn indexed(backend: Backend, metric: Metric, bits: usize) -> Written {
    let options = TrainingOptions {
        bits,
        norm_codebooks: usize::from(metric == Metric::Dot),
        ..options(QuantizerKind::Product)
    };
    let model = trained(metric, &of_varied_length(1, 400), &options);
    let mut written = Written::new(metric);
    written.table.space = Space {
        backend,
        ..model.space
    };
    let model = Model::new(written.table.space, model.values.clone());
    written.table.index = Some(Index::new(Arc::new(model), 0));
    written
}

/// Adds rows whose field `n` is their slot modulo 100.
pub fn write_numbered(written: &mut Written, count: usize) {
    let first = written.rows.len() as u32;
    let vectors = of_varied_length(10 + u64::from(first), count);
    let row = |(slot, vector): (u32, &[f32])| Row {
        id: Value::Number(slot.into()),
        vector: vector.to_vec(),
        metadata: Some(Value::Map(vec![("n", Value::Number((slot % 100).into()))])),
    };
    written.write(&Vec::from_iter((first..).zip(each(&vectors)).map(row)));
}

pub fn percent_of_rows(percent: u32) -> Condition {
    Condition::Range("n", None, Some((Value::Number(percent.into()), false)))
}

pub fn seal_lists(table: &mut Table, file: &Destination) {
    let index = table.index.as_mut().unwrap();
    let frozen = index.freeze(true);
    let layer = frozen.write(file, &Progress::default()).unwrap();
    assert!(index.seal(&frozen, layer));
}

/// Probes every list. With `refined`, the hits are ranked by their codes.
pub fn search(
    table: &Table,
    (filter, matches): (&Filter, Matches),
    (candidates, refined): (usize, usize),
    queries: &[f32],
) -> Result<(Hits, Work)> {
    let lists = table.index.as_ref().unwrap().lists.count();
    let plain = ProbePlan::plain(K, candidates, Routing::default(), Probes::Nearest(lists));
    let method = Method::Probe {
        plan: ProbePlan { refined, ..plain },
        matches,
        shortlist_radius: None,
    };
    let request = Request {
        table,
        plan: &Plan { k: K, method },
        unusual: None,
        filter: Some(filter),
        max_distance: None,
        progress: &Progress::default(),
    };
    let mut hits = Hits::default();
    let mut work = Work::default();
    Searcher::default().search(request, queries, &mut hits, &mut work)?;
    Ok((hits, work))
}

fn assert_ways_agree(written: &Written, condition: &Condition, filter: &Filter, queries: &[f32]) {
    let table = &written.table;
    let matching = written.matching(condition);
    let vector_of = |&slot: &u32| written.rows[slot as usize].vector.clone();
    let vectors = Vec::from_iter(matching.iter().flat_map(vector_of));
    let share = (matching.len() as f64).max(0.5) / written.rows.len() as f64;
    let mut by_codes = Vec::new();
    for way in each_way(share) {
        let case = format!("{way:?} {:?} {condition:?}", table.space.backend);
        // With room for every row among the candidates, the search is exact.
        let (hits, work) = search(table, (filter, way), (written.rows.len(), 0), queries).unwrap();
        // Any more, and a search that found too few was made up for by measuring every match.
        assert_eq!(
            work.candidates,
            matching.len() * queries.len() / DIMENSION,
            "{case}"
        );
        for (query, found) in each(queries).zip(hits.each()) {
            let due = nearest(table.space.metric, query, &vectors, K);
            let due = Vec::from_iter(due.iter().map(|&(at, _)| matching[at as usize]));
            assert_eq!(
                Vec::from_iter(found.iter().map(|hit| hit.slot)),
                due,
                "{case}"
            );
        }

        let (hits, _) = search(table, (filter, way), (4 * K, 4 * K), queries).unwrap();
        assert!(
            hits.each()
                .flatten()
                .all(|hit| matching.contains(&hit.slot)),
            "{case}"
        );
        by_codes.push((
            case,
            Vec::from_iter(hits.each().flatten().map(|hit| hit.value)),
        ));
    }
    for (case, values) in &by_codes {
        assert_eq!(values.len(), by_codes[0].1.len(), "{case}");
        for (&found, &due) in values.iter().zip(&by_codes[0].1) {
            assert_near(found, due, 1e-3 * due.abs().max(1.0), case);
        }
    }
}

#[test]
fn listed_tested_marked_and_packed_matches_give_the_same_hits_as_the_lists_change() {
    let changes: [fn(&mut Written, &Folder); 6] = [
        |written, _| write_numbered(written, 500),
        |written, folder| seal_lists(&mut written.table, &folder.new_file()),
        |written, _| write_numbered(written, 130),
        |written, _| (0..630).step_by(3).for_each(|slot| written.delete(slot)),
        |written, _| {
            written.table.index.as_mut().unwrap().lists.freeze();
            write_numbered(written, 101);
        },
        |written, folder| seal_lists(&mut written.table, &folder.new_file()),
    ];
    for backend in Backend::available() {
        for (metric, bits) in [(Metric::L2, 4), (Metric::Dot, 4), (Metric::L2, 6)] {
            let folder = Folder::create();
            let mut written = indexed(backend, metric, bits);
            let conditions = [0, 1, 30, 100].map(percent_of_rows);
            let filters = conditions.each_ref().map(filter_of);
            for change in changes {
                change(&mut written, &folder);
                for (condition, filter) in conditions.iter().zip(&filters) {
                    // A batch of 16 or more is scanned list by list.
                    for count in [1, 17] {
                        assert_ways_agree(&written, condition, filter, &gaussian(2, count));
                    }
                }
            }
        }
    }
}
