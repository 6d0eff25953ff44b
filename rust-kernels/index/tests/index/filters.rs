//! Filters, against looking at every row.

use crate::folder::{replace, Folder};
use crate::metadata::{Condition, Value};
use crate::models::{space, DENSE};
use crate::rows::{random_rows, Written};
use fastrand::Rng;
use nearlist_index::filter::{Filter, KEPT_FIELDS};
use nearlist_index::table::Table;
use nearlist_index::{Error, Metric, Progress};
use std::fs;

pub fn filter_of(condition: &Condition) -> Filter {
    Filter::new(condition.to_value().packed())
}

fn selected(table: &Table, filter: &Filter) -> Vec<u32> {
    let selection = filter.selection(&table.segments, &table.live, &Progress::default());
    selection.unwrap().slots.slots_from(0).collect()
}

/// Gives how many rows match.
#[track_caller]
fn assert_filters(written: &Written, condition: &Condition, filter: &Filter) -> usize {
    let Table { segments, live, .. } = &written.table;
    let progress = Progress::default();
    let due = written.matching(condition);
    assert_eq!(
        selected(&written.table, filter),
        due,
        "marking {condition:?}"
    );

    let matcher = filter.matcher(segments, &progress).unwrap();
    let tested = live.slots_from(0).filter(|&slot| matcher.passes(slot));
    assert_eq!(Vec::from_iter(tested), due, "testing {condition:?}");

    let mut listed = Vec::new();
    matcher
        .for_each_match(live, &progress, |slot| listed.push(slot))
        .unwrap();
    listed.sort_unstable();
    assert_eq!(listed, due, "listing {condition:?}");

    let estimate = matcher.estimate(live, &progress).unwrap();
    // A sample of about 96 is off by 5% of the candidates in the mean, at the most.
    let tolerance = if estimate.is_exact { 0.0 } else { 0.25 };
    let error = (estimate.matching - due.len() as f64).abs();
    assert!(
        estimate.candidates >= due.len() && error <= tolerance * estimate.candidates as f64,
        "{estimate:?} of {} for {condition:?}",
        due.len()
    );
    due.len()
}

#[test]
fn new_and_remembered_filters_find_just_the_matching_rows_as_the_table_changes() {
    let mut telling = 0;
    for seed in 0..6 {
        let folder = Folder::create();
        let mut random = Rng::with_seed(seed);
        let mut written = Written::new(Metric::L2);
        let conditions = Vec::from_iter((0..12).map(|_| Condition::random(&mut random, 2)));
        let remembered = Vec::from_iter(conditions.iter().map(filter_of));
        for _ in 0..25 {
            // Some changes go by without a filter's being used.
            for (condition, filter) in conditions.iter().zip(&remembered) {
                if random.bool() {
                    assert_filters(&written, condition, filter);
                }
            }
            for _ in 0..12 {
                let condition = Condition::random(&mut random, 3);
                let count = assert_filters(&written, &condition, &filter_of(&condition));
                telling += usize::from((1..written.table.live.count()).contains(&count));
            }
            written.change(&mut random, &folder);
        }
    }
    assert!(
        telling > 600,
        "only {telling} filters passed some rows and failed others"
    );
}

/// A table of one file of rows, all live and all with metadata.
pub fn sealed_rows(folder: &Folder, count: usize) -> Written {
    let mut random = Rng::with_seed(1);
    let mut rows = random_rows(&mut random, count);
    for (row, number) in rows.iter_mut().zip(0..) {
        row.id = match number % 2 {
            0 => Value::Number(number.into()),
            _ => Value::Text(number.to_string()),
        };
        row.metadata = Some(Value::random_map(&mut random, 2, true));
    }
    let mut written = Written::new(Metric::L2);
    written.write(&rows);
    written.merge(0..1, Some(&folder.new_file()));
    written
}

#[test]
fn counts_that_come_from_the_histograms_alone_are_right() {
    let folder = Folder::create();
    let written = sealed_rows(&folder, 500);
    let mut random = Rng::with_seed(2);
    for _ in 0..300 {
        let condition = Condition::random(&mut random, 1);
        assert_filters(&written, &condition, &filter_of(&condition));
    }
}

#[test]
fn ranges_of_thousands_of_distinct_values_are_right_at_every_bound() {
    let mut random = Rng::with_seed(4);
    let kinds: [fn(i32) -> Value; 3] = [
        |number| Value::Number(number.into()),
        |number| Value::Date(number.into()),
        |number| Value::Text(format!("a long start {number}")),
    ];
    let mut rows = random_rows(&mut random, 2000);
    for (row, number) in rows.iter_mut().zip(0..) {
        row.id = Value::Number(number.into());
        // Only even numbers, so that a bound can lie between two.
        let a = kinds[number as usize % 3](number / 3 * 2);
        row.metadata = Some(Value::Map(vec![
            ("a", a),
            ("b", Value::Boolean(random.bool())),
        ]));
    }
    let mut written = Written::new(Metric::L2);
    written.write(&rows);
    for number in (-1..140).chain(1300..1336) {
        for kind in kinds {
            let low = Some((kind(number), random.bool()));
            let high = Some((kind(number + random.i32(0..800)), random.bool()));
            let flag = Condition::In("b", vec![Value::Boolean(true)]);
            let both = Condition::And(vec![flag, Condition::Range("a", low, high)]);
            let either = Condition::Or(vec![both.clone(), Condition::In("a", vec![kind(number)])]);
            let condition = if random.bool() { both } else { either };
            assert_filters(&written, &condition, &filter_of(&condition));
        }
    }
}

#[test]
fn a_remembered_filter_is_right_for_an_earlier_snapshot_too() {
    let mut random = Rng::with_seed(3);
    let mut written = Written::new(Metric::L2);
    let condition = Condition::Not(Box::new(Condition::Exists("a.b")));
    let filter = filter_of(&condition);
    let mut moments = Vec::new();
    for _ in 0..3 {
        written.write(&random_rows(&mut random, 100));
        moments.push((written.table.snapshot(), written.matching(&condition)));
        written.delete(written.matching(&condition)[0]);
        moments.push((written.table.snapshot(), written.matching(&condition)));
    }
    for _ in 0..40 {
        let (table, due) = random.choice(&moments).unwrap();
        assert_eq!(&selected(table, &filter), due);
    }
}

#[test]
fn a_field_index_is_kept_beside_its_file_and_is_made_again_if_it_is_damaged() {
    let folder = Folder::create();
    let written = sealed_rows(&folder, 200);
    let condition = Condition::Range("a", Some((Value::Number(0.0), true)), None);
    let due = written.matching(&condition);
    let filter_reopened = || {
        let mut table = Table::new(space(Metric::L2), DENSE);
        table.adopt_segment(&folder.files()[0]).unwrap();
        assert_eq!(selected(&table, &filter_of(&condition)), due);
        assert!(selected(&table, &filter_of(&Condition::Exists("d"))).is_empty());
    };
    filter_reopened();
    let [_, field] = folder.files().try_into().unwrap();
    let bytes = fs::read(&field).unwrap();
    for at in (0..bytes.len()).step_by(97) {
        let mut flipped = bytes.clone();
        flipped[at] ^= 1;
        for damaged in [&flipped[..], &bytes[..at]] {
            replace(&field, damaged);
            filter_reopened();
            assert!(fs::read(&field).unwrap() == bytes);
        }
    }
}

#[test]
fn a_filter_may_name_more_fields_than_a_segment_keeps_indexes_of() {
    let folder = Folder::create();
    let names = Vec::from_iter((0..KEPT_FIELDS + 20).map(|field| &*format!("f{field}").leak()));
    let mut rows = random_rows(&mut Rng::with_seed(1), names.len() + 10);
    for (row, &name) in rows.iter_mut().zip(&names) {
        row.metadata = Some(Value::Map(vec![(name, Value::Null)]));
    }
    let mut written = Written::new(Metric::L2);
    written.write(&rows);
    written.merge(0..1, Some(&folder.new_file()));
    let condition = Condition::Or(names.into_iter().map(Condition::Exists).collect());
    for _ in 0..2 {
        assert_filters(&written, &condition, &filter_of(&condition));
    }
    assert!(folder.files().len() <= 1 + KEPT_FIELDS);
}

#[test]
fn a_caller_that_cannot_wait_never_builds_the_index_of_a_file() {
    let folder = Folder::create();
    let written = sealed_rows(&folder, 10);
    let attempt = |progress: Progress| {
        let filter = filter_of(&Condition::Exists("a"));
        filter.matcher(&written.table.segments, &progress).map(drop)
    };
    assert_eq!(attempt(Progress::impatient(1_000_000)), Err(Error::TooSlow));
    assert_eq!(attempt(Progress::default()), Ok(()));
    assert_eq!(attempt(Progress::impatient(1_000_000)), Ok(()));
}
