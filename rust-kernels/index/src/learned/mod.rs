//! What an index can learn from sample queries. None of it changes a stored code or a row's list,
//! so rows that are written afterwards are encoded and found as before.

pub mod codebooks;
pub mod descent;
pub mod router;
pub mod shortlists;

use crate::model::Model;
use crate::{Error, Result};
use router::{Router, RouterValues};
use serde::{Deserialize, Serialize};
use shortlists::ShortlistValues;

/// As stored, in MessagePack.
#[derive(Clone, Default, Deserialize, Serialize)]
#[serde(rename_all = "camelCase")]
pub struct LearnedValues {
    /// Codewords to score with, laid out as `Model::table_columns`.
    pub table_columns: Option<Vec<f32>>,
    pub router: Option<RouterValues>,
    pub shortlists: Option<ShortlistValues>,
}

impl LearnedValues {
    pub fn to_bytes(&self) -> Vec<u8> {
        rmp_serde::to_vec_named(self).expect("plain data always serializes")
    }

    pub fn from_bytes(bytes: &[u8], model: &Model) -> Result<Self> {
        let values: Self = rmp_serde::from_slice(bytes).map_err(|cause| {
            Error::Corrupt(format!(
                "what was learned from queries does not decode: {cause}"
            ))
        })?;
        let sound = values
            .table_columns
            .as_ref()
            .is_none_or(|columns| columns.len() == model.table_columns.len())
            && values
                .router
                .as_ref()
                .is_none_or(|router| router.has_shape(model.projection.dimension, model.lists()))
            && values
                .shortlists
                .as_ref()
                .is_none_or(|lists| lists.has_shape(model.space.dimension));
        Error::unless(
            sound,
            "what was learned from queries does not fit the model",
        )?;
        Ok(values)
    }
}

/// The learned parts that routing and scanning use.
#[derive(Default)]
pub struct Learned {
    pub table_columns: Option<Vec<f32>>,
    pub router: Option<Router>,
}

impl Learned {
    pub fn new(model: &Model, values: &LearnedValues) -> Self {
        Self {
            table_columns: values.table_columns.clone(),
            router: values
                .router
                .as_ref()
                .map(|router| Router::new(model.space.backend, router)),
        }
    }
}

/// A prepared query, and the slots that it should find.
pub struct Example<'a> {
    pub query: &'a [f32],
    pub positives: Vec<u32>,
}
