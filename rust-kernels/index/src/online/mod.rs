//! Online product quantization (Xu, Tsang and Zhang, 2018). Each codeword follows the mean of the
//! rows that carry its code, and no row is encoded again.
//!
//! Rows are gathered in a [`Tally`], which [`Cells`] then takes in or out as one mini-batch. A tally
//! of one row gives the paper's one-at-a-time algorithm.

mod cells;
mod epoch;
mod tally;

pub use cells::Cells;
pub use epoch::Epoch;
pub use tally::{Budget, Tally};

use crate::model::Model;
use crate::{Error, Result};
use serde::{Deserialize, Serialize};

/// As stored, in MessagePack.
#[derive(Clone, Deserialize, Serialize)]
pub struct OnlineState {
    /// What the model's codewords stand on.
    pub cells: Cells,
    /// The rows written since, if their vectors are not stored.
    pub pending: Tally,
}

impl OnlineState {
    pub fn to_bytes(&self) -> Vec<u8> {
        rmp_serde::to_vec_named(self).expect("plain data always serializes")
    }

    pub fn from_bytes(bytes: &[u8], model: &Model) -> Result<Self> {
        let state: Self = rmp_serde::from_slice(bytes).map_err(|cause| {
            Error::Corrupt(format!(
                "the counts of the codewords do not decode: {cause}"
            ))
        })?;
        let codebooks = model.values.moving_codebooks();
        let sound = codebooks.is_some_and(|codebooks| {
            state.cells.fits(&codebooks) && state.pending.fits(&codebooks)
        });
        Error::unless(sound, "the counts of the codewords do not fit the model")?;
        Ok(state)
    }
}
