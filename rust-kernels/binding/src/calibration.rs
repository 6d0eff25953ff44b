//! The results of calibration, as JavaScript reads them.

use crate::error::Outcome;
use napi::bindgen_prelude::Float32Array;
use napi_derive::napi;
use nearlist_index::calibration::{self, Subject, KS, TRUTH_DEPTH};
use nearlist_index::search::Hits;
use nearlist_index::Progress;

/// How many exact neighbours calibration needs for each query.
#[napi]
pub const CALIBRATION_NEIGHBOURS: u32 = TRUTH_DEPTH as u32;

#[napi(object, object_from_js = false)]
pub struct Level {
    pub remoteness: f64,
    pub lists: f64,
    pub rows: f64,
}

#[napi(object, object_from_js = false)]
pub struct Measurements {
    pub queries: u32,
    pub reach_weight: f64,
    pub rank_weight: f64,
    pub levels: Vec<Level>,
    pub ks: Vec<u32>,
    pub candidates: Vec<u32>,
    /// Indexed by level, then k, then candidates.
    pub recalls: Float32Array,
}

pub fn measure(
    subject: &Subject,
    queries: &[f32],
    own_slots: &[u32],
    hits: &Hits,
    progress: &Progress,
) -> Outcome<Measurements> {
    let measured = calibration::calibrate(subject, queries, own_slots, hits, progress)?;
    let levels = measured.levels.iter().map(|level| Level {
        remoteness: level.remoteness.into(),
        lists: level.lists.into(),
        rows: level.rows.into(),
    });
    Ok(Measurements {
        queries: hits.counts.len() as u32,
        reach_weight: measured.routing.reach_weight.into(),
        rank_weight: measured.routing.rank_weight.into(),
        levels: levels.collect(),
        ks: KS.iter().map(|&k| k as u32).collect(),
        candidates: measured
            .candidates
            .iter()
            .map(|&count| count as u32)
            .collect(),
        recalls: Float32Array::new(measured.recalls),
    })
}
