//! Segments hold just what was written, however they have been merged, sealed and opened again.

use crate::folder::Folder;
use crate::metadata::{random_id, text, Value};
use crate::models::{space, DENSE};
use crate::rows::{id_of, random_rows, Row, Written};
use fastrand::Rng;
use nearlist_index::segment::{Form, Id, NewRows, Segment};
use nearlist_index::sparse::SparseRows;
use nearlist_index::table::Table;
use nearlist_index::{Error, Metric, Progress};
use std::sync::Arc;

#[track_caller]
fn assert_holds(table: &Table, written: &Written) {
    let bits = |values: &[f32]| Vec::from_iter(values.iter().map(|value| value.to_bits()));
    assert_eq!(
        Vec::from_iter(table.live.slots_from(0)),
        written.live_slots()
    );
    let mut room = Vec::new();
    for (slot, row) in (0..).zip(&written.rows) {
        let segment = table.segments.of(slot);
        assert_eq!(segment.id(slot), Ok(id_of(&row.id)));
        let vector = segment.vectors(slot..slot + 1, &mut room).unwrap();
        assert_eq!(bits(vector), bits(&row.vector));
        let metadata = row.metadata.as_ref().map_or(Vec::new(), Value::packed);
        assert_eq!(segment.metadata(slot), Ok(&metadata[..]));
    }
    let mut random = Rng::with_seed(1);
    let strangers = Vec::from_iter((0..50).map(|_| random_id(&mut random)));
    for id in written.rows.iter().map(|row| &row.id).chain(&strangers) {
        let due = written.last_slot(id);
        let due = due.filter(|&slot| written.is_live[slot as usize]);
        assert_eq!(table.slot(id_of(id)), Ok(due), "{id:?}");
    }
}

#[test]
fn rows_read_back_through_writes_deletes_merges_and_reopening() {
    for seed in 0..6 {
        let folder = Folder::create();
        let mut random = Rng::with_seed(seed);
        let mut written = Written::new(Metric::L2);
        for _ in 0..30 {
            written.change(&mut random, &folder);
            assert_holds(&written.table, &written);
        }
        let all = written.table.segments.all().len();
        let first_in_memory = all - written.table.segments.tail().len();
        written.merge(first_in_memory.min(all - 1)..all, Some(&folder.new_file()));
        let deaths = folder.new_file();
        written.table.write_deaths(&deaths).unwrap();

        let mut reopened = Table::new(space(Metric::L2), DENSE);
        for segment in written.table.segments.all() {
            let path = segment.sections().path().unwrap();
            reopened.adopt_segment(path).unwrap();
        }
        reopened.apply_deaths(&deaths.path).unwrap();
        assert_holds(&reopened, &written);
        // Rows that are written later must not find themselves dead.
        let last = reopened.segments.all().len();
        written.write(&random_rows(&mut random, 3));
        let file = folder.new_file();
        written.merge(last..last + 1, Some(&file));
        reopened.adopt_segment(&file.path).unwrap();
        reopened.apply_deaths(&deaths.path).unwrap();
        assert!((reopened.slots() - 3..reopened.slots()).all(|slot| reopened.live.contains(slot)));
    }
}

#[test]
fn ids_at_the_edges_of_each_stored_width_are_found_alone_and_merged() {
    let most = ((1u64 << 53) - 1) as f64;
    let numbers = |numbers: &[f64]| Vec::from_iter(numbers.iter().copied().map(Value::Number));
    let template = random_rows(&mut Rng::with_seed(1), 1).remove(0);
    let mut written = Written::new(Metric::L2);
    for ids in [
        numbers(&[0.0, u32::MAX.into()]),
        numbers(&[1.0, f64::from(u32::MAX) + 1.0]),
        numbers(&[-1.0, most, -most]),
        // The last has the bytes of the integer 0.
        vec![text("0"), text(&"é".repeat(512)), text(&"\0".repeat(8))],
        numbers(&[5.0, 5.0, 5.0, 0.0]),
    ] {
        let row = |id| Row {
            id,
            ..template.clone()
        };
        written.write(&Vec::from_iter(ids.into_iter().map(row)));
        assert_holds(&written.table, &written);
    }
    written.merge(0..5, None);
    assert_holds(&written.table, &written);
}

#[test]
fn each_row_keeps_the_time_of_its_write_through_a_merge() {
    let mut random = Rng::with_seed(1);
    let mut written = Written::new(Metric::L2);
    for count in [3, 1, 2] {
        written.write(&random_rows(&mut random, count));
    }
    written.merge(0..2, None);
    let segments = &written.table.segments;
    let times = Vec::from_iter((0..6).map(|slot| segments.time_of(slot).unwrap().unwrap()));
    assert_eq!(times, [0.0, 0.0, 0.0, 3.0, 4.0, 4.0]);
    let firsts = [-1.0, 0.0, 3.0, 4.0].map(|time| segments.first_after(time).unwrap());
    assert_eq!(firsts, [0, 3, 4, 6]);
}

#[test]
fn a_snapshot_keeps_its_rows_and_a_merge_of_replaced_parts_is_refused() {
    let mut random = Rng::with_seed(1);
    let mut written = Written::new(Metric::L2);
    (0..3).for_each(|_| written.write(&random_rows(&mut random, 10)));
    let snapshot = written.table.snapshot();
    let parts = &snapshot.segments.all()[..2];
    let late = Segment::merge(parts, None, &Progress::default()).unwrap();
    written.merge(1..3, None);
    assert!(!written.table.segments_mut().replace(parts, late));
    assert_eq!(snapshot.segments.all().len(), 3);
    assert_holds(&snapshot, &written);
    assert_holds(&written.table, &written);
}

#[test]
fn a_file_is_refused_for_other_slots_and_differs_from_other_rows() {
    let folder = Folder::create();
    let rows = random_rows(&mut Rng::with_seed(1), 10);
    let mut written = Written::new(Metric::L2);
    written.write(&rows);
    let file = folder.new_file();
    written.merge(0..1, Some(&file));
    assert!(Segment::open(&file.path, DENSE, 10).is_err());

    let segment = Segment::open(&file.path, DENSE, 0).unwrap();
    let compared = |change: fn(&mut Row)| {
        let mut rows = rows.clone();
        change(&mut rows[7]);
        let mut other = Written::new(Metric::L2);
        other.write(&rows);
        segment.compare_with(&other.table.segments.all()[0])
    };
    assert_eq!(compared(|_| {}), Ok(()));
    let changes: [fn(&mut Row); 3] = [
        |row| row.id = text("other"),
        |row| row.vector[3] += 0.1,
        |row| row.metadata = Some(Value::Map(vec![("other", Value::Null)])),
    ];
    for change in changes {
        assert!(matches!(compared(change), Err(Error::Damaged(_))));
    }
}

pub type SparseVector = (Vec<u32>, Vec<f32>);

/// Vectors of up to 20 values, of which some have none.
pub fn random_sparse(random: &mut Rng, count: usize) -> Vec<SparseVector> {
    let vector = |_| {
        let share = random.choice([0.0, 0.2, 0.8]).unwrap();
        let all = (0..19).chain([u32::MAX - 1]);
        let indices = Vec::from_iter(all.filter(|_| random.f32() < share));
        let values = indices.iter().map(|_| random.f32() - 0.5).collect();
        (indices, values)
    };
    (0..count).map(vector).collect()
}

pub fn sparse_segment(first_slot: u32, vectors: &[SparseVector]) -> Arc<Segment> {
    let mut ids = Vec::new();
    (0..vectors.len()).for_each(|row| Id::Integer(row as i64).write(&mut ids));
    let sparse = SparseRows {
        counts: &Vec::from_iter(vectors.iter().map(|vector| vector.0.len() as u32)),
        indices: &Vec::from_iter(vectors.iter().flat_map(|vector| vector.0.clone())),
        values: &Vec::from_iter(vectors.iter().flat_map(|vector| vector.1.clone())),
    };
    let rows = NewRows {
        first_slot,
        ids: &ids,
        sparse,
        ..Default::default()
    };
    Arc::new(Segment::new(Form::Sparse, rows).unwrap().0)
}

#[test]
fn merged_sparse_vectors_read_back_by_row_and_by_coordinate() {
    let folder = Folder::create();
    let mut vectors = random_sparse(&mut Rng::with_seed(1), 100);
    vectors[40] = SparseVector::default();
    let parts = [0..40, 40..41, 41..100].map(|own| sparse_segment(own.start as u32, &vectors[own]));
    let file = folder.new_file();
    Segment::merge(&parts, Some(&file), &Progress::default()).unwrap();

    let segment = Segment::open(&file.path, Form::Sparse, 0).unwrap();
    for (slot, (indices, values)) in (0..).zip(&vectors) {
        let found = segment.sparse_vector(slot).unwrap();
        assert_eq!((found.indices, found.values), (&indices[..], &values[..]));
    }
    for coordinate in (0..25).chain([u32::MAX - 1]) {
        let posting = |(slot, (indices, values)): (u32, &SparseVector)| {
            Some((
                slot,
                values[indices.iter().position(|&own| own == coordinate)?],
            ))
        };
        let due: (Vec<u32>, Vec<f32>) = (0..).zip(&vectors).filter_map(posting).unzip();
        let found = segment.postings().unwrap().list(coordinate.into()).unwrap();
        let values = found.values.iter().copied().map(f32::from_bits);
        assert_eq!((found.slots.to_vec(), values.collect()), due);
    }
}
