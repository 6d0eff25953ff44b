//! Runs every CUDA kernel on a few hundred rows, beside the scalar kernels.

use super::{Compute, Device, LEAST_DEVICE_ROWS};
use crate::index::Index;
use crate::model::centroids::CentroidValues;
use crate::model::quantizer::ProductQuantizer;
use crate::model::{self, Encoded, Model, ModelValues, QuantizerKind, TrainingOptions};
use crate::online::{Budget, Cells, Tally};
use crate::search::routing::{Probes, Routing};
use crate::search::{ProbePlan, Searcher};
use crate::table::Bitmap;
use crate::{Metric, Progress, Space};
use nearlist_simd::{key_id, key_score, Backend};
use std::sync::Arc;

const DIMENSION: usize = 10;
const ROWS: usize = LEAST_DEVICE_ROWS + 44;
const LISTS: usize = 3;
const QUERIES: usize = 2;

/// Fails with the name of the step.
type Verdict = Result<(), &'static str>;

/// Where a row lies between two codewords, rounding may decide either way, so a few may differ.
fn compare(step: &'static str, [cpu, gpu]: [Vec<f32>; 2], tolerance: f32) -> Verdict {
    let pairs = cpu.iter().zip(&gpu);
    let agreeing = pairs.filter(|(a, b)| (*a - *b).abs() <= tolerance).count();
    let agree = cpu.len() == gpu.len() && agreeing >= cpu.len() - cpu.len() / 50;
    agree.then_some(()).ok_or(step)
}

fn check_encoding(models: &[Arc<Model>; 2], rows: &[f32], slots: &[u32]) -> Verdict {
    let decoded = |model: &Arc<Model>| model.reconstruct(&model.encode(rows, slots));
    compare("encoding", models.each_ref().map(decoded), 1e-6)
}

fn check_training(device: &'static Device, rows: &[f32]) -> Verdict {
    let improved = [None, Some(device)].map(|device| {
        let bounds = ProductQuantizer::even_bounds(DIMENSION, 4);
        let mut quantizer = ProductQuantizer::new(bounds, rows[..DIMENSION * 16].to_vec());
        let backend = Backend::SCALAR;
        quantizer.improve(Compute { backend, device }, rows, 1);
        quantizer.codewords().to_vec()
    });
    compare("training", improved, 0.02)
}

fn check_online(models: &[Arc<Model>; 2], rows: &[f32], encoded: &Encoded) -> Verdict {
    // Rows that have drifted since they were encoded, so that every codeword has to move.
    let drifted = Vec::from_iter(rows.iter().map(|value| 1.5 * value + 0.2));
    let moved = |model: &Arc<Model>| {
        let mut codebooks = model.values.moving_codebooks().expect("the codes are PQ");
        let mut tally = Tally::new(&codebooks);
        let mut cells = Cells::new(tally.clone()).on(model.device);
        model.tally(&drifted, encoded, &mut tally);
        cells.insert(&mut codebooks, &tally, Budget::Subspaces(3));
        codebooks.codewords().to_vec()
    };
    compare("online PQ", models.each_ref().map(moved), 1e-4)
}

fn check_search(model: &Arc<Model>, queries: &[f32], encoded: &Encoded) -> Verdict {
    let admitted: Bitmap = (0..ROWS as u32).filter(|slot| slot % 3 > 0).collect();
    let mut index = Index::new(model.clone(), 0);
    let added = index.add(&encoded.to_runs(), &(0..ROWS as u32).collect(), ROWS as u32);
    added.expect("the runs were just made");
    let scores = [false, true].map(|on_device| {
        let plan = ProbePlan {
            on_device,
            ..ProbePlan::plain(20, 20, Routing::default(), Probes::Nearest(LISTS))
        };
        let (lists, mut scores) = ((&index, &index.learned), Vec::new());
        Searcher::default().find_candidates(lists, Some(&admitted), &plan, queries, |_, keys| {
            keys.sort_unstable();
            let allowed = keys.iter().filter(|&&key| admitted.contains(key_id(key)));
            scores.extend(allowed.map(|&key| key_score(key)));
        });
        scores
    });
    // The CPU rounds the tables of 4-bit codes to bytes.
    let tolerance = if model.values.bits == 4 { 0.05 } else { 1e-4 };
    compare("search", scores, tolerance)
}

fn check_all(device: &'static Device) -> Verdict {
    let mut random = fastrand::Rng::with_seed(1);
    let rows = Vec::from_iter((0..ROWS * DIMENSION).map(|_| 2.0 * random.f32() - 1.0));
    let slots = Vec::from_iter(0..ROWS as u32);
    for (metric, bits, norm_codebooks) in [(Metric::L2, 5, 0), (Metric::Dot, 4, 1)] {
        let space = Space {
            backend: Backend::SCALAR,
            dimension: DIMENSION,
            metric,
        };
        let options = TrainingOptions {
            lists: LISTS,
            multi_index: false,
            quantizer: QuantizerKind::Product,
            codebooks: Some(3),
            norm_codebooks,
            bits,
            anisotropy: 1.0,
            strays: false,
        };
        let trained = model::train(space, &rows, &options, &Progress::default());
        let trained = trained.expect("nothing cancels it");
        // Scores of centroids that are held as bytes are rounded on the CPU alone.
        let values = ModelValues {
            centroids: CentroidValues::Floats(trained.centroids.to_floats()),
            ..trained
        };
        let models = [None, Some(device)].map(|on| Model::new(space, values.clone()).on(on));
        let (encoded, models) = (models[0].encode(&rows, &slots), models.map(Arc::new));
        check_encoding(&models, &rows, &slots)?;
        check_online(&models, &rows, &encoded)?;
        check_search(&models[1], &rows[..QUERIES * DIMENSION], &encoded)?;
    }
    check_training(device, &rows)
}

/// A device that gives a wrong result is given up. One that only lacks memory may be tried again.
pub fn run(device: &'static Device) -> Result<(), String> {
    let (fallbacks, verdict) = (device.status().fallbacks, check_all(device));
    let status = device.status();
    if let Some(fault) = status.error.filter(|_| status.fallbacks > fallbacks) {
        return Err(format!("in the self-check, {fault}"));
    }
    verdict.map_err(|step| {
        let reason = format!("in the self-check, the GPU and the CPU disagreed on {step}");
        device.give_up(reason.clone());
        reason
    })
}
