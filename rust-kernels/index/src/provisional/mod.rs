//! Provisional lists hold an index's strays until upkeep gives them lists of their own. They are
//! made as the rows come, need no codebook, and are never stored.

mod coder;
mod list;

pub use list::{ProvisionalList, Shape};

use crate::model::centroids::{CentroidValues, Centroids};
use crate::model::{kmeans, Model};
use crate::segment::Segments;
use crate::{Metric, Result, Space};
use coder::Coder;
use list::{cluster, vectors_of, Row};
use std::sync::Arc;

/// Fewer strays than this are measured one by one.
pub const PLACED_TOGETHER: usize = 32;
/// A list is split beyond this many rows, or beyond the root of the number of strays if that is more.
const LONGEST_LIST: usize = 256;
/// A row starts a new list if its squared distance is this many times its nearest list's spread.
const UNFIT: f32 = 4.0;
/// A scaled vector with a greater squared length could overflow float32 here.
pub const WILD_ENERGY: f32 = 1e17;

/// What the first strays fix for all the lists.
pub struct Frame {
    pub space: Space,
    pub coder: Coder,
    /// Queries and centres are taken from here, for precision. It is zero under `Dot`.
    pub origin: Vec<f32>,
}

impl Frame {
    fn new(space: Space, rows: &[Row]) -> Self {
        Self {
            space,
            coder: Coder::new(&space),
            origin: match space.metric {
                Metric::Dot => vec![0.0; space.dimension],
                _ => kmeans::mean(&vectors_of(rows)),
            },
        }
    }

    /// Vectors less the origin, end to end.
    pub fn moved(&self, vectors: &[&[f32]]) -> Vec<f32> {
        let mut values = Vec::with_capacity(vectors.len() * self.origin.len());
        for vector in vectors {
            let pairs = vector.iter().zip(&self.origin);
            values.extend(pairs.map(|(value, from)| value - from));
        }
        values
    }
}

/// At least one list, and what it takes to search them.
#[derive(Clone)]
pub struct Partition {
    pub frame: Arc<Frame>,
    pub lists: Vec<Arc<ProvisionalList>>,
    pub shapes: Vec<Shape>,
    /// Their centres, less the origin.
    pub centres: Arc<Centroids>,
}

impl Partition {
    fn new(frame: Arc<Frame>, lists: Vec<Arc<ProvisionalList>>) -> Self {
        let Space {
            backend, dimension, ..
        } = frame.space;
        let values = frame.moved(&Vec::from_iter(lists.iter().map(|list| &list.centre[..])));
        let shapes = Vec::from_iter(lists.iter().map(|list| list.shape()));
        let spreads = shapes.iter().map(|shape| shape.spread).sum();
        let is_precise = kmeans::are_tight(backend.dot(&values, &values), spreads);
        let stored = CentroidValues::new(values, dimension, is_precise);
        Self {
            frame,
            lists,
            shapes,
            centres: Arc::new(Centroids::new(backend, &stored, dimension)),
        }
    }

    /// The rows that join each list, and the rows that fit none.
    fn assign<'a>(&self, rows: &[Row<'a>]) -> (Vec<Vec<Row<'a>>>, Vec<Row<'a>>) {
        let space = self.frame.space;
        let moved = self.frame.moved(&vectors_of(rows));
        let moved = Vec::from_iter(moved.chunks_exact(space.dimension));
        let mut joining = vec![Vec::new(); self.lists.len()];
        let mut unfit = Vec::new();
        self.centres.nearest(&moved, |at, nearest, _| {
            let list = &self.lists[nearest];
            let distance = space.backend.squared_distance(rows[at].1, &list.centre);
            match distance <= UNFIT * self.shapes[nearest].spread {
                true => joining[nearest].push(rows[at]),
                false => unfit.push(rows[at]),
            }
        });
        (joining, unfit)
    }
}

/// A clone shares its lists, so the next state can be made while searches read this one.
#[derive(Clone, Default)]
pub struct Provisional {
    pub partition: Option<Partition>,
    /// How many of the index's strays it has taken.
    pub taken: usize,
    /// Those of them that are too long to be in any list.
    pub wild: Vec<u32>,
    pub memory_bytes: usize,
}

/// The vectors of some slots, in the model's units.
fn scaled_vectors(model: &Model, segments: &Segments, slots: &[u32]) -> Result<Vec<f32>> {
    let rows = segments.prepared_rows(&model.space, slots.iter().copied())?;
    let mut values = rows.values;
    let scale = model.values.projection.scale;
    values.iter_mut().for_each(|value| *value *= scale);
    Ok(values)
}

fn paired<'a>(space: &Space, slots: &[u32], vectors: &'a [f32]) -> Vec<Row<'a>> {
    let vectors = vectors.chunks_exact(space.dimension);
    slots.iter().copied().zip(vectors).collect()
}

impl Provisional {
    /// Takes the next strays.
    pub fn take(&mut self, model: &Model, segments: &Segments, slots: &[u32]) -> Result<()> {
        let space = model.space;
        let vectors = scaled_vectors(model, segments, slots)?;
        let is_tame = |&(_, vector): &Row| space.backend.dot(vector, vector) < WILD_ENERGY;
        let rows = paired(&space, slots, &vectors);
        let (tame, wild): (Vec<Row>, Vec<Row>) = rows.into_iter().partition(is_tame);
        let longest = LONGEST_LIST.max(self.taken.isqrt() / 64 * 64);
        self.partition = match &self.partition {
            Some(partition) => Some(grown(partition, (model, segments), &tame, longest)?),
            None if tame.is_empty() => None,
            None => {
                let frame = Arc::new(Frame::new(space, &tame));
                let lists = cluster(&frame, tame, longest);
                Some(Partition::new(frame, lists))
            }
        };
        self.wild.extend(wild.iter().map(|&(slot, _)| slot));
        self.taken += slots.len();
        self.memory_bytes = self.partition.as_ref().map_or(0, |partition| {
            let lists = partition.lists.iter().map(|list| list.memory_bytes());
            partition.centres.memory_bytes() + lists.sum::<usize>()
        });
        Ok(())
    }
}

/// A partition with more rows. The lists that they would make too long are split.
fn grown(
    partition: &Partition,
    (model, segments): (&Model, &Segments),
    rows: &[Row],
    longest: usize,
) -> Result<Partition> {
    let frame = &partition.frame;
    let (joining, unfit) = partition.assign(rows);
    let mut lists = Vec::new();
    let mut started = cluster(frame, unfit, longest);
    for (list, rows) in partition.lists.iter().zip(joining) {
        if rows.is_empty() {
            lists.push(list.clone());
        } else if list.blocks.len() + rows.len() <= longest {
            let mut longer = ProvisionalList::clone(list);
            longer.extend(frame, &rows);
            lists.push(Arc::new(longer));
        } else {
            let slots = Vec::from_iter(list.blocks.ids());
            let vectors = scaled_vectors(model, segments, &slots)?;
            let mut all = paired(&frame.space, &slots, &vectors);
            all.extend(rows);
            started.extend(cluster(frame, all, longest));
        }
    }
    if started.is_empty() {
        return Ok(Partition {
            frame: frame.clone(),
            shapes: lists.iter().map(|list| list.shape()).collect(),
            lists,
            centres: partition.centres.clone(),
        });
    }
    lists.append(&mut started);
    Ok(Partition::new(frame.clone(), lists))
}
