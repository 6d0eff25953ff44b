//! Each refinement lowers the error that it is meant to, on rows that it was not trained on.

use crate::data::{correlated, each, of_varied_length};
use crate::models::*;
use crate::oracle::{dot, squared_distance};
use nearlist_index::model::projection::Projected;
use nearlist_index::model::{QuantizerKind, TrainingOptions};
use nearlist_index::Metric;

/// The mean of `loss` over rows and their decoded codes.
fn mean_loss(
    draw: fn(u64, usize) -> Vec<f32>,
    options: TrainingOptions,
    loss: fn(&[f32], &[f32]) -> f64,
) -> f64 {
    let (model, rows) = (
        trained(Metric::Dot, &draw(1, 4000), &options),
        draw(2, 2000),
    );
    let (mut projected, decoded) = (Projected::default(), decoded(&model, &rows));
    model.projection.apply(&rows, &mut projected);
    let pairs = each(&projected.values).zip(each(&decoded));
    pairs.map(|(row, decoded)| loss(row, decoded)).sum::<f64>() / 2000.0
}

#[test]
fn opq_has_less_error_than_pq_on_correlated_rows() {
    let [plain, rotated] = [QuantizerKind::Product, QuantizerKind::Optimized]
        .map(|kind| mean_loss(correlated, options(kind), squared_distance));
    assert!(rotated < 0.7 * plain, "{rotated} against {plain}");
}

#[test]
fn aq_has_no_more_error_than_rq() {
    for draw in [correlated, of_varied_length] {
        let [residual, additive] = [QuantizerKind::Residual, QuantizerKind::Additive]
            .map(|kind| mean_loss(draw, options(kind), squared_distance));
        assert!(additive <= residual, "{additive} against {residual}");
    }
}

#[test]
fn norm_codebooks_give_a_rows_length_to_one_per_cent() {
    let error =
        |row: &[f32], decoded: &[f32]| ((dot(decoded, decoded) / dot(row, row)).sqrt() - 1.0).abs();
    for kind in QUANTIZERS {
        let [none, one, two] = [0, 1, 2].map(|norm_codebooks| {
            mean_loss(
                of_varied_length,
                TrainingOptions {
                    norm_codebooks,
                    ..options(kind)
                },
                error,
            )
        });
        assert!(
            one < none / 2.0 && two < 0.01,
            "{kind:?}: {none}, {one}, {two}"
        );
    }
}

#[test]
fn anisotropic_encoding_lowers_the_loss_that_weights_errors_along_a_row() {
    const WEIGHT: f32 = 6.0;
    let loss = |row: &[f32], decoded: &[f32]| {
        let along = (dot(row, row) - dot(row, decoded)).powi(2) / dot(row, row);
        squared_distance(row, decoded) + f64::from(WEIGHT - 1.0) * along
    };
    for kind in [QuantizerKind::Product, QuantizerKind::Optimized] {
        let [plain, weighted] = [1.0, WEIGHT].map(|anisotropy| {
            mean_loss(
                of_varied_length,
                TrainingOptions {
                    anisotropy,
                    ..options(kind)
                },
                loss,
            )
        });
        assert!(
            weighted < 0.98 * plain,
            "{kind:?}: {weighted} against {plain}"
        );
    }
}
