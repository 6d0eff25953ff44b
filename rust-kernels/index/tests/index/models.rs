//! Trains small models, and fills tables with them.

use crate::data::DIMENSION;
use nearlist_index::chunk::unpack_codes;
use nearlist_index::index::Index;
use nearlist_index::model::projection::Projected;
use nearlist_index::model::{self, Model, QuantizerKind, TrainingOptions};
use nearlist_index::segment::{Form, Id, NewRows};
use nearlist_index::table::Table;
use nearlist_index::{page, Metric, Progress, Space};
use nearlist_simd::Backend;
use std::sync::Arc;

pub const QUANTIZERS: [QuantizerKind; 4] = [
    QuantizerKind::Product,
    QuantizerKind::Optimized,
    QuantizerKind::Residual,
    QuantizerKind::Additive,
];

pub const DENSE: Form = Form::Dense {
    dimension: DIMENSION,
};

pub fn space(metric: Metric) -> Space {
    Space {
        backend: Backend::fastest(),
        dimension: DIMENSION,
        metric,
    }
}

/// An odd number of codebooks, so that a norm code shares a byte with a direction's.
pub fn options(quantizer: QuantizerKind) -> TrainingOptions {
    TrainingOptions {
        lists: 5,
        multi_index: false,
        quantizer,
        codebooks: Some(3),
        norm_codebooks: 0,
        bits: 4,
        anisotropy: 1.0,
        strays: false,
    }
}

pub fn trained(metric: Metric, rows: &[f32], options: &TrainingOptions) -> Arc<Model> {
    let values = model::train(space(metric), rows, options, &Progress::default()).unwrap();
    Arc::new(Model::new(space(metric), values))
}

pub fn slots(rows: &[f32]) -> Vec<u32> {
    (0..(rows.len() / DIMENSION) as u32).collect()
}

/// A table that holds the rows, each with its slot as its id.
pub fn unindexed_table(space: Space, rows: &[f32]) -> Table {
    let mut ids = Vec::new();
    for slot in slots(rows) {
        Id::Integer(slot.into()).write(&mut ids);
    }
    let mut pages = Vec::new();
    page::write(0, rows, DIMENSION, &mut pages);
    let mut table = Table::new(space, DENSE);
    let new_rows = NewRows {
        ids: &ids,
        pages: &pages,
        ..Default::default()
    };
    table.add_rows(new_rows).unwrap();
    table
}

/// The same with an index of them.
pub fn table_of(model: &Arc<Model>, rows: &[f32]) -> Table {
    let mut table = unindexed_table(model.space, rows);
    table.index = Some(Index::new(model.clone(), 0));
    table
        .add_codes(&model.encode(rows, &slots(rows)).to_runs())
        .unwrap();
    table
}

/// The list and the codes that are stored for each row.
pub fn stored_codes(model: &Model, rows: &[f32]) -> Vec<(usize, Vec<u8>)> {
    let encoded = model.encode(rows, &slots(rows));
    let unpack = |(list, entry): (u32, &[u8])| {
        let mut codes = vec![0; model.codebooks()];
        unpack_codes(&entry[4..], model.values.bits, &mut codes);
        (list as usize, codes)
    };
    encoded.entries().map(unpack).collect()
}

/// What the rows' stored codes stand for, in the projected space.
pub fn decoded(model: &Model, rows: &[f32]) -> Vec<f32> {
    let mut all = vec![0.0; rows.len()];
    for ((list, codes), out) in stored_codes(model, rows)
        .iter()
        .zip(all.chunks_exact_mut(DIMENSION))
    {
        model.decode(*list, codes, out);
    }
    all
}

pub fn projected_queries(model: &Model, queries: &[f32]) -> Vec<f32> {
    let mut projected = Projected::default();
    model.projection.apply_to_queries(queries, &mut projected);
    projected.values
}
