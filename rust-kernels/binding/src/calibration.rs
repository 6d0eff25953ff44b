//! The calibration of a build, and its results as JavaScript reads them.

use crate::build::{step, Build};
use crate::error::Outcome;
use crate::table::row_store_for;
use crate::workers::{Control, Promise};
use napi::bindgen_prelude::Float32Array;
use napi::Env;
use napi_derive::napi;
use nearlist_index::calibration::{self, Calibration, Depths, Subject, KS, TRUTH_DEPTH};
use nearlist_index::page::Rows;
use nearlist_index::search::{ExactSearch, Hits};
use nearlist_index::table::{Bitmap, RerankRows, Table as Contents};
use nearlist_index::Progress;

/// The exact neighbours of prepared queries among some slots, as many as calibration needs.
pub fn true_neighbours(
    table: &Contents,
    among: &Bitmap,
    queries: &[f32],
    progress: &Progress,
) -> Outcome<Hits> {
    let mut search = ExactSearch::new(table.space, queries.to_vec(), TRUTH_DEPTH);
    search.offer_slots(&table.segments, among.slots_from(0), true, progress)?;
    Ok(search.finish())
}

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
    /// The margin of each depth of reranking. Absent if each is a fixed number of candidates.
    pub margins: Option<Vec<f64>>,
    /// The mean number of candidates, indexed by k and then by depth.
    pub candidates: Vec<u32>,
    /// Indexed by level, then k, then depth.
    pub recalls: Float32Array,
}

impl From<calibration::Measurements> for Measurements {
    fn from(measured: calibration::Measurements) -> Self {
        let levels = measured.levels.iter().map(|level| Level {
            remoteness: level.remoteness.into(),
            lists: level.lists.into(),
            rows: level.rows.into(),
        });
        let (margins, candidates) = match measured.depths {
            Depths::Counts(counts) => {
                let counts = Vec::from_iter(counts.iter().map(|&count| count as u32));
                (None, counts.repeat(KS.len()))
            }
            Depths::Margins(margins) => {
                let means = measured.candidates.iter().map(|mean| mean.round() as u32);
                let margins = margins.into_iter().map(f64::from).collect();
                (Some(margins), means.collect())
            }
        };
        Self {
            queries: measured.queries as u32,
            reach_weight: measured.routing.reach_weight.into(),
            rank_weight: measured.routing.rank_weight.into(),
            levels: levels.collect(),
            ks: KS.iter().map(|&k| k as u32).collect(),
            margins,
            candidates,
            recalls: Float32Array::new(measured.recalls),
        }
    }
}

#[napi]
impl Build {
    /// Measures the draft's recall on `queries`, or else on the sampled rows.
    #[napi(catch_unwind)]
    pub fn calibrate(
        &self,
        env: &Env,
        queries: Option<Float32Array>,
        rerank: String,
        control: &Control,
    ) -> napi::Result<Promise<Measurements>> {
        let shared = self.shared.clone();
        let progress = control.progress.clone();
        self.pool.run_on(env, &self.steps, move |steps| {
            let table = shared.snapshot()?;
            let queries = match queries {
                Some(queries) => Rows {
                    slots: Vec::new(),
                    values: table.space.prepare(&queries[..]).into_owned(),
                },
                None => step(steps.sample.take())?.queries,
            };
            let draft = step(steps.draft.as_mut())?;
            let live = &mut draft.snapshot.live;
            let truth = true_neighbours(&table, live, &queries.values, &progress)?;
            live.retain_those_in(&table.live);

            let index = &draft.index;
            let compact = row_store_for(&index.model, &rerank)?;
            let rows = compact
                .as_ref()
                .map(|store| RerankRows::new(&table, Some(store)));
            let own = (&queries.values[..], &queries.slots[..]);
            let cases = calibration::cases(&index.model, (live, rows), own, &truth)?;
            let subject = Subject {
                index,
                learned: &index.learned,
                live,
            };
            let reranks = rerank != "none";
            let depths = Depths::new(reranks);
            let calibration =
                Calibration::new(&subject, cases, depths, &progress)?.refining(!reranks);
            Ok(calibration.measure(&subject, &progress)?.into())
        })
    }
}
