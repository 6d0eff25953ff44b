//! A table beside a plain list of what was written to it.

use crate::data::{normals, DIMENSION};
use crate::folder::Folder;
use crate::metadata::{random_id, Condition, Value};
use crate::models::{space, DENSE};
use fastrand::Rng;
use nearlist_index::segment::{Destination, Id, NewRows, Segment};
use nearlist_index::table::Table;
use nearlist_index::{page, Metric, Progress};
use std::ops::Range;

#[derive(Clone)]
pub struct Row {
    pub id: Value,
    pub vector: Vec<f32>,
    pub metadata: Option<Value>,
}

pub fn id_of(value: &Value) -> Id<'_> {
    match value {
        Value::Number(number) => Id::Integer(*number as i64),
        Value::Text(text) => Id::Text(text.as_bytes()),
        _ => panic!("{value:?} is no id"),
    }
}

/// The rows of one write. Writes differ in how wide their values are, and in what metadata they have.
pub fn random_rows(random: &mut Rng, count: usize) -> Vec<Row> {
    let narrowings: [fn(f32) -> f32; 3] =
        [f32::abs, |x| x.abs().round(), |x| (8.0 * x).round() / 8.0];
    let narrow = random.choice(narrowings).unwrap();
    let described = random.choice([0.0, 0.7, 1.0, 1.0]).unwrap();
    let has_arrays = random.bool();
    let row = |_| Row {
        id: random_id(random),
        vector: normals(random, DIMENSION).into_iter().map(narrow).collect(),
        metadata: (random.f32() < described).then(|| Value::random_map(random, 2, has_arrays)),
    };
    (0..count).map(row).collect()
}

pub struct Written {
    pub table: Table,
    /// By slot.
    pub rows: Vec<Row>,
    pub is_live: Vec<bool>,
}

impl Written {
    pub fn new(metric: Metric) -> Self {
        Self {
            table: Table::new(space(metric), DENSE),
            rows: Vec::new(),
            is_live: Vec::new(),
        }
    }

    /// Adds one segment, and its codes if there is an index. A write's time is its first slot.
    pub fn write(&mut self, rows: &[Row]) {
        let first_slot = self.rows.len() as u32;
        let mut ids = Vec::new();
        let mut vectors = Vec::new();
        let mut metadata = Vec::new();
        let mut metadata_ends = Vec::new();
        for row in rows {
            id_of(&row.id).write(&mut ids);
            vectors.extend(&row.vector);
            metadata.extend(row.metadata.iter().flat_map(Value::packed));
            metadata_ends.push(metadata.len() as u32);
            if let Some(slot) = self.last_slot(&row.id) {
                self.is_live[slot as usize] = false;
            }
            self.rows.push(row.clone());
            self.is_live.push(true);
        }
        if metadata.is_empty() {
            metadata_ends.clear();
        }
        let mut pages = Vec::new();
        page::write::<f32>(first_slot, &vectors, DIMENSION, &mut pages);
        let new_rows = NewRows {
            first_slot,
            ids: &ids,
            pages: &pages,
            metadata: &metadata,
            metadata_ends: &metadata_ends,
            times: &[[first_slot.into(); 2]],
            ..Default::default()
        };
        self.table.add_rows(new_rows).unwrap();
        if let Some(index) = &self.table.index {
            let slots = Vec::from_iter(first_slot..self.table.slots());
            let runs = index.model.encode(&vectors, &slots).to_runs();
            self.table.add_codes(&runs).unwrap();
        }
    }

    pub fn delete(&mut self, slot: u32) {
        self.table.live.remove(slot);
        self.is_live[slot as usize] = false;
    }

    /// Joins the segments at these positions, in memory unless there is a destination.
    pub fn merge(&mut self, positions: Range<usize>, destination: Option<&Destination>) {
        let parts = self.table.segments.all()[positions].to_vec();
        let merged = Segment::merge(&parts, destination, &Progress::default()).unwrap();
        assert!(self.table.segments_mut().replace(&parts, merged));
    }

    /// Makes one of the changes that the engine makes: a write, deletes, a merge, or sealing.
    pub fn change(&mut self, random: &mut Rng, folder: &Folder) {
        let all = self.table.segments.all().len();
        let files = all - self.table.segments.tail().len();
        match random.u8(..9) {
            0 if all > files => self.merge(files..all, Some(&folder.new_file())),
            1 if all > files => self.merge(random.usize(files..all)..all, None),
            2 if files > 1 => {
                self.merge(random.usize(..files - 1)..files, Some(&folder.new_file()))
            }
            3 if all > 0 => (0..5).for_each(|_| self.delete(random.u32(..self.table.slots()))),
            _ => {
                let count = random.choice([1, 2, 7, 63, 64, 150]).unwrap();
                self.write(&random_rows(random, count));
            }
        }
    }

    pub fn last_slot(&self, id: &Value) -> Option<u32> {
        let position = self.rows.iter().rposition(|row| row.id == *id);
        position.map(|slot| slot as u32)
    }

    pub fn live_slots(&self) -> Vec<u32> {
        let slots = 0..self.rows.len() as u32;
        slots.filter(|&slot| self.is_live[slot as usize]).collect()
    }

    /// The live slots that pass, by looking at every row.
    pub fn matching(&self, condition: &Condition) -> Vec<u32> {
        let mut slots = self.live_slots();
        slots.retain(|&slot| {
            let row = &self.rows[slot as usize];
            condition.passes(&row.id, row.metadata.as_ref())
        });
        slots
    }
}
