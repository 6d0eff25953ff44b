//! Every kind of code scores as the vector that it stands for.

use crate::data::{each, gaussian, of_varied_length, DIMENSION};
use crate::models::*;
use crate::oracle::{assert_near, dot, squared_distance};
use nearlist_index::model::{Model, ModelValues, TrainingOptions};
use nearlist_index::search::routing::{Probes, Routing};
use nearlist_index::search::{ProbePlan, Searcher};
use nearlist_index::Metric;
use nearlist_simd::{key_id, key_score, NIBBLE_GROUP};
use std::sync::{Arc, LazyLock};

const ROWS: usize = 150;

/// Each quantizer at each width, under both metrics, with and without norm codebooks.
static MODELS: LazyLock<Vec<(String, Arc<Model>)>> = LazyLock::new(|| {
    let (sample, mut models) = (of_varied_length(1, 400), Vec::new());
    for quantizer in QUANTIZERS {
        for bits in 4..=8 {
            for metric in [Metric::L2, Metric::Dot] {
                for norm_codebooks in [0, 1 + bits % 2] {
                    let options = TrainingOptions {
                        bits,
                        norm_codebooks,
                        ..options(quantizer)
                    };
                    models.push((
                        format!("{metric:?} {options:?}"),
                        trained(metric, &sample, &options),
                    ));
                }
            }
        }
    }
    models
});

fn tables_for(model: &Model, projected: &[f32]) -> Vec<f32> {
    let mut tables = vec![0.0; model.table_length()];
    model.build_tables(projected, &model.table_columns, &mut tables);
    tables
}

#[test]
fn table_entries_sum_to_the_product_with_the_decoded_residual() {
    let (rows, query) = (of_varied_length(2, ROWS), gaussian(3, 1));
    for (name, model) in MODELS.iter() {
        let (tables, mut residual) = (tables_for(model, &query), [0.0; DIMENSION]);
        for (_, codes) in stored_codes(model, &rows) {
            model.values.quantizer.decode(&codes, &mut residual);
            let entries = tables.chunks_exact(1 << model.values.bits).zip(codes);
            let sum = entries.map(|(table, code)| f64::from(table[usize::from(code)]));
            assert_near(sum.sum(), -2.0 * dot(&query, &residual), 1e-5, name);
        }
    }
}

/// The most that rounding a query's tables to bytes can move their sum.
fn rounding(model: &Model, projected: &[f32]) -> f64 {
    if model.values.bits > 4 {
        return 0.0;
    }
    let mut tables = tables_for(model, projected);
    tables.resize(tables.len().next_multiple_of(16 * NIBBLE_GROUP), 0.0);
    let mut bytes = vec![0; tables.len()];
    let step = model
        .space
        .backend
        .quantize_tables(&mut tables, &mut bytes)
        .step;
    f64::from(step) / 2.0 * model.values.quantizer.codebooks() as f64
}

#[test]
fn a_scan_scores_each_row_as_its_decoded_vector_alone_in_a_batch_and_refined() {
    let rows = of_varied_length(2, ROWS);
    for (name, model) in MODELS.iter() {
        let (table, decoded) = (table_of(model, &rows), decoded(model, &rows));
        let (index, stored) = (table.index.as_ref().unwrap(), stored_codes(model, &rows));
        let plain = ProbePlan::plain(1, ROWS, Routing::default(), Probes::Nearest(model.lists()));
        for (count, refined) in [(1, 0), (20, 0), (1, ROWS), (20, ROWS)] {
            let (queries, plan) = (gaussian(3, count), ProbePlan { refined, ..plain });
            let (projected, mut scored) = (projected_queries(model, &queries), 0);
            let check = |at: usize, keys: &mut [u64]| {
                let query = &projected[at * DIMENSION..][..DIMENSION];
                let rounding = match refined > 0 && !model.has_local_tables() {
                    true => 0.0,
                    false => rounding(model, query),
                };
                for &key in keys.iter() {
                    let slot = key_id(key) as usize;
                    let (row, (list, codes)) = (each(&decoded).nth(slot).unwrap(), &stored[slot]);
                    let norms = model.values.norms.as_ref();
                    let due = match (model.space.metric, norms) {
                        (Metric::Dot, _) => -2.0 * dot(query, row),
                        (_, None) => squared_distance(query, row),
                        (_, Some(_)) => squared_distance(query, row) - dot(query, query),
                    };
                    let factor = norms.map_or(1.0, |norms| norms.factor(*list, &codes[3..]));
                    // Routing rounds the query too.
                    let tolerance = f64::from(factor.abs()) * (rounding + 2e-3);
                    assert_near(key_score(key).into(), due, tolerance, name);
                    scored += 1;
                }
            };
            Searcher::default().find_candidates(
                (index, &index.learned),
                None,
                &plan,
                &queries,
                check,
            );
            assert_eq!(scored, ROWS * each(&queries).len(), "{name}");
        }
    }
}

#[test]
fn a_model_read_from_its_bytes_encodes_and_decodes_as_before() {
    let rows = of_varied_length(2, ROWS);
    for (name, model) in MODELS.iter() {
        let values = ModelValues::from_bytes(&model.values.to_bytes(), DIMENSION).unwrap();
        let read = Model::new(model.space, values);
        assert_eq!(
            stored_codes(&read, &rows),
            stored_codes(model, &rows),
            "{name}"
        );
        assert_eq!(decoded(&read, &rows), decoded(model, &rows), "{name}");
        assert_eq!(read.table_columns, model.table_columns, "{name}");
    }
}
