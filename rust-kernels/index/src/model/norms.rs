//! Norm-explicit quantization (Dai et al., 2020). The quantizer encodes a row's direction, and
//! codebooks of scalars encode its relative norm: its length over that of the decoded direction.
//!
//! In a list with centroid c, whose rows have mean length m, directions are taken as residuals from
//! c / m, and relative norms as multiples of m.

use super::quantizer::ProductQuantizer;
use crate::compute::Compute;
use nearlist_simd::Backend;
use serde::{Deserialize, Serialize};

/// The mean length of each list's rows, which is at least that of its centroid.
pub fn list_lengths(
    backend: Backend,
    rows: &[&[f32]],
    assigned: &[u32],
    centroid_energies: &[f32],
) -> Vec<f32> {
    let mut sums = vec![(0.0, 0); centroid_energies.len()];
    for (row, &list) in rows.iter().zip(assigned) {
        sums[list as usize].0 += backend.dot(row, row).sqrt();
        sums[list as usize].1 += 1;
    }
    let means = sums.iter().zip(centroid_energies);
    means
        .map(|(&(sum, count), energy)| (sum / count.max(1) as f32).max(energy.sqrt()).max(1e-6))
        .collect()
}

/// Replaces a row by the residual of its direction, and gives its length.
pub fn direction_residual(
    backend: Backend,
    row: &mut [f32],
    centroid: &[f32],
    list_length: f32,
) -> f32 {
    let length = backend.dot(row, row).sqrt();
    let (own, shared) = (length.max(1e-18).recip(), list_length.recip());
    row.iter_mut()
        .zip(centroid)
        .for_each(|(value, centre)| *value = *value * own - centre * shared);
    length
}

/// Turns a decoded residual into the decoded direction.
pub fn add_centre(decoded: &mut [f32], centroid: &[f32], list_length: f32) {
    let shared = list_length.recip();
    decoded
        .iter_mut()
        .zip(centroid)
        .for_each(|(value, centre)| *value += centre * shared);
}

/// What the norm codebooks encode for a row of this length.
pub fn relative_norm(backend: Backend, length: f32, direction: &[f32], list_length: f32) -> f32 {
    length / (backend.dot(direction, direction).sqrt().max(1e-3) * list_length)
}

#[derive(Clone, Deserialize, Serialize)]
#[serde(rename_all = "camelCase")]
pub struct NormQuantizer {
    pub list_lengths: Vec<f32>,
    /// Each encodes what the ones before it left.
    pub(super) codebooks: Vec<Vec<f32>>,
}

fn nearest(codebook: &[f32], value: f32) -> usize {
    let (mut best, mut least) = (0, f32::INFINITY);
    for (code, codeword) in codebook.iter().enumerate() {
        if (codeword - value).abs() < least {
            (best, least) = (code, (codeword - value).abs());
        }
    }
    best
}

/// The least error among the sums of a codeword from each codebook, and their codes, last first. At
/// each step it tries the codewords on either side of what is left.
fn closest_sum(codebooks: &[Vec<f32>], value: f32) -> (f32, Vec<u8>) {
    let Some((codebook, later)) = codebooks.split_first() else {
        return (value.abs(), Vec::new());
    };
    let gap = |code: &usize| (codebook[*code] - value).abs();
    let nearest_on = |is_above: bool| {
        let side = (0..codebook.len()).filter(|&code| (codebook[code] > value) == is_above);
        side.min_by(|a, b| gap(a).total_cmp(&gap(b)))
    };
    let tried = [false, true]
        .into_iter()
        .filter_map(nearest_on)
        .map(|code| {
            let (error, mut codes) = closest_sum(later, value - codebook[code]);
            codes.push(code as u8);
            (error, codes)
        });
    tried.min_by(|a, b| a.0.total_cmp(&b.0)).unwrap_or_default()
}

impl NormQuantizer {
    pub fn train(
        compute: impl Into<Compute>,
        list_lengths: Vec<f32>,
        mut relative_norms: Vec<f32>,
        (count, size): (usize, usize),
    ) -> Self {
        let compute = compute.into();
        let learn = |_| {
            let codebook =
                ProductQuantizer::train(compute, &relative_norms, vec![0, 1], size).table_columns();
            relative_norms
                .iter_mut()
                .for_each(|left| *left -= codebook[nearest(&codebook, *left)]);
            codebook
        };
        Self {
            list_lengths,
            codebooks: (0..count).map(learn).collect(),
        }
    }

    pub fn codebooks(&self) -> usize {
        self.codebooks.len()
    }

    pub fn has_shape(&self, lists: usize, size: usize) -> bool {
        self.list_lengths.len() == lists
            && self.codebooks.iter().all(|codebook| codebook.len() == size)
    }

    pub fn encode(&self, mut relative_norm: f32, codes: &mut Vec<u8>) {
        for codebook in &self.codebooks {
            let code = nearest(codebook, relative_norm);
            relative_norm -= codebook[code];
            codes.push(code as u8);
        }
    }

    /// Adds the codes that a factor was decoded from. `encode` might give others, since a later
    /// codeword can carry the sum nearer to a neighbour of an earlier one.
    pub fn codes_of(&self, list: usize, factor: f32, codes: &mut Vec<u8>) {
        let (_, found) = closest_sum(&self.codebooks, factor / self.list_lengths[list]);
        codes.extend(found.iter().rev());
    }

    /// What a row's decoded direction is multiplied by.
    pub fn factor(&self, list: usize, codes: &[u8]) -> f32 {
        let parts = self
            .codebooks
            .iter()
            .zip(codes)
            .map(|(codebook, &code)| codebook[usize::from(code)]);
        self.list_lengths[list] * parts.sum::<f32>()
    }
}
