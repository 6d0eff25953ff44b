//! A plan, converted once for any number of searches.

use crate::error::{Failure, Outcome};
use crate::unusual::{Raise, Unusual};
use napi_derive::napi;
use nearlist_index::search::routing::{Probes, Routing};
use nearlist_index::search::{self, Matches, Method, ProbePlan};
use std::sync::Arc;

#[napi(object, object_to_js = false)]
pub struct Settling {
    pub tolerance: u32,
    pub displaced_rows: u32,
    pub displaced_candidates: u32,
}

#[napi(object, object_to_js = false)]
pub struct Contenders {
    pub margin: f64,
    pub most: u32,
}

#[napi(object, object_to_js = false)]
pub struct Probing {
    pub candidates: u32,
    pub contenders: Option<Contenders>,
    /// More work for every query.
    pub raise: Option<Raise>,
    /// Whether no rerank follows.
    pub ranks_by_codes: bool,
    pub reach_weight: f64,
    pub rank_weight: f64,
    /// A fixed number of lists. Without it, `remoteness` and `widen` decide for each query.
    pub lists: Option<u32>,
    pub remoteness: Option<f64>,
    pub widen: Option<f64>,
    /// The share of the hits that may be left in provisional lists which are not read.
    pub missed_share: f64,
    #[napi(ts_type = "'listed' | 'tested' | 'marked' | 'packed'")]
    pub matches: String,
    /// The share of the rows that a filter is taken to pass.
    pub selectivity: f64,
    pub settling: Option<Settling>,
    /// The squared distance from an anchor within which a query takes its shortlist.
    pub shortlist_radius: Option<f64>,
    /// A batch of at least this many queries is scanned on the GPU.
    pub device_queries: Option<u32>,
}

impl Probing {
    fn method(self, k: usize) -> Outcome<Method> {
        let candidates = self.candidates as usize;
        let plan = ProbePlan {
            k,
            candidates,
            contenders: self.contenders.map(|own| search::Contenders {
                margin: own.margin as f32,
                most: own.most as usize,
            }),
            refined: match self.ranks_by_codes {
                true => candidates + search::REFINED_MARGIN,
                false => 0,
            },
            routing: Routing {
                reach_weight: self.reach_weight as f32,
                rank_weight: self.rank_weight as f32,
            },
            probes: match self.lists {
                Some(count) => Probes::Nearest(count as usize),
                None => Probes::Within {
                    remoteness: self.remoteness.unwrap_or(0.0) as f32,
                    widen: self.widen.unwrap_or(1.0) as f32,
                },
            },
            missed_share: self.missed_share as f32,
            on_device: false,
            settling: self.settling.map(|settling| search::Settling {
                tolerance: settling.tolerance as usize,
                displaced_rows: settling.displaced_rows as usize,
                displaced_candidates: settling.displaced_candidates as usize,
            }),
        };
        let matches = match self.matches.as_str() {
            "listed" => Matches::Listed,
            "tested" => Matches::Tested {
                share: self.selectivity,
            },
            "marked" => Matches::Marked,
            "packed" => Matches::Packed,
            other => return Err(Failure::unknown("way to find matches", other)),
        };
        Ok(Method::Probe {
            plan: self.raise.map_or(plan, |raise| plan.raised(raise.into())),
            matches,
            shortlist_radius: self.shortlist_radius.map(|radius| radius as f32),
        })
    }
}

#[napi]
#[derive(Clone)]
pub struct Plan {
    /// The table's `revision` that it was made for.
    pub(crate) revision: u32,
    pub(crate) inner: search::Plan,
    pub(crate) device_queries: Option<u32>,
    pub(crate) unusual: Option<Arc<search::Unusual>>,
}

#[napi]
impl Plan {
    /// Without `probing`, every matching row is measured: on its stored vector if it `is_precise`.
    #[napi(constructor, catch_unwind)]
    pub fn new(
        revision: u32,
        k: u32,
        is_precise: bool,
        probing: Option<Probing>,
        unusual: Option<&Unusual>,
    ) -> napi::Result<Self> {
        let k = k as usize;
        let device_queries = probing.as_ref().and_then(|probing| probing.device_queries);
        let method = probing.map(|probing| probing.method(k)).transpose()?;
        Ok(Self {
            revision,
            inner: search::Plan {
                k,
                method: method.unwrap_or(Method::Measure { is_precise }),
            },
            device_queries,
            unusual: unusual.map(|own| own.0.clone()),
        })
    }
}
