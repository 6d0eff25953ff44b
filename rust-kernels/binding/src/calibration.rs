//! Calibration, of an index in service or of a draft.

use crate::error::{Failure, Outcome};
use crate::exact::{ExactSearch, Progressing};
use crate::table::Table;
use crate::workers::{Control, Promise};
use napi::bindgen_prelude::Float32Array;
use napi::Env;
use napi_derive::napi;
use nearlist_index::calibration::{self, Subject, KS, TRUTH_DEPTH};
use nearlist_index::Progress;
use std::sync::Mutex;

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

/// Uses up an exact search that has been offered every page.
pub fn measure(
    subject: &Subject,
    truth: &Mutex<Option<Progressing>>,
    progress: &Progress,
) -> Outcome<Measurements> {
    let mut truth = truth.lock()?.take().ok_or_else(Failure::closed)?;
    let hits = truth.search.finish();
    let measured = calibration::calibrate(
        subject,
        truth.search.queries(),
        &truth.own_slots,
        &hits,
        progress,
    )?;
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

#[napi]
impl Table {
    /// Holds the table's lock throughout, so writes must be held back meanwhile: one that waited for
    /// the lock would keep searches waiting behind it.
    #[napi(catch_unwind)]
    pub fn calibrate(
        &self,
        env: &Env,
        truth: &ExactSearch,
        control: &Control,
    ) -> napi::Result<Promise<Measurements>> {
        let (shared, truth, progress) = (
            self.shared.clone(),
            truth.state.clone(),
            control.progress.clone(),
        );
        self.pools()?.background.run(env, move || {
            shared.read(|state| {
                let contents = &state.contents;
                let index = contents
                    .index
                    .as_ref()
                    .ok_or_else(|| Failure::internal("there is no index"))?;
                measure(
                    &Subject {
                        index,
                        live: &contents.live,
                        rows: contents.rows.as_ref(),
                    },
                    &truth,
                    &progress,
                )
            })
        })
    }
}
