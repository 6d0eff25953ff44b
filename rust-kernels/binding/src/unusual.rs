//! Queries that are unlike the rows, and the further work that they get.

use crate::table::{index_of, Table};
use crate::workers::Promise;
use napi::bindgen_prelude::Float32Array;
use napi::Env;
use napi_derive::napi;
use nearlist_index::search;
use std::sync::Arc;

/// What the lists to probe and the margin of the contenders are multiplied by.
#[napi(object, object_to_js = false)]
pub struct Raise {
    pub lists: f64,
    pub margin: f64,
}

impl From<Raise> for search::Raise {
    fn from(raise: Raise) -> Self {
        Self {
            lists: raise.lists as f32,
            margin: raise.margin as f32,
        }
    }
}

#[napi]
pub struct Unusual(pub(crate) Arc<search::Unusual>);

#[napi]
pub struct Division(search::Division);

#[napi]
impl Division {
    #[napi(catch_unwind)]
    pub fn are_far(&self) -> Vec<bool> {
        self.0.are_far.clone()
    }

    #[napi(catch_unwind)]
    pub fn are_leaning(&self) -> Vec<bool> {
        self.0.are_leaning.clone()
    }

    /// For plans that give more work to far queries, and perhaps to those that lean as these do.
    #[napi(catch_unwind)]
    pub fn raised_by(&self, raise: Raise, with_leaning: bool) -> Unusual {
        Unusual(Arc::new(search::Unusual {
            leaning: with_leaning.then(|| self.0.leaning.clone()),
            raise: raise.into(),
        }))
    }
}

#[napi]
impl Table {
    /// Finds which valid queries are far, and which lean the way of those with most weight.
    #[napi(catch_unwind)]
    pub fn divide_queries(
        &self,
        env: &Env,
        queries: Float32Array,
        weights: Float32Array,
    ) -> napi::Result<Promise<Division>> {
        let shared = self.shared.clone();
        self.pools()?.checks.run(env, move || {
            shared.read(|state| {
                let queries = state.contents.space.prepare(&queries[..]);
                let index = index_of(&state.contents)?;
                Ok(Division(search::Division::new(index, &queries, &weights)))
            })
        })
    }
}
