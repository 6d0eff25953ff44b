//! Anisotropic encoding, after ScaNN (Guo et al., 2020). A row matters to the queries that point its
//! way, so an error along the row costs more than one across it.

use super::ProductQuantizer;
use nearlist_simd::Backend;

const PASSES: usize = 2;

/// Improves codes, one codebook at a time, under the loss ‖e‖² + (weight − 1)(e·u)², where e is a
/// code's error and u the direction of its row.
pub struct AnisotropicEncoder<'a> {
    backend: Backend,
    quantizer: &'a ProductQuantizer,
    extra_weight: f32,
    columns: Vec<f32>,
    norms: Vec<f32>,
    /// For each codeword, its squared distance from the residual, less a constant.
    distances: Vec<f32>,
    /// For each codeword, its inner product with the direction.
    along: Vec<f32>,
    losses: Vec<f32>,
}

impl<'a> AnisotropicEncoder<'a> {
    pub fn new(backend: Backend, quantizer: &'a ProductQuantizer, weight: f32) -> Self {
        let norms = quantizer.squared_norms();
        Self {
            backend,
            quantizer,
            extra_weight: weight - 1.0,
            columns: quantizer.table_columns(),
            distances: norms.clone(),
            along: norms.clone(),
            losses: vec![0.0; norms.len() / quantizer.codebooks()],
            norms,
        }
    }

    pub fn improve(&mut self, residual: &[f32], direction: &[f32], codes: &mut [u8]) {
        let (backend, size) = (self.backend, self.losses.len());
        self.quantizer
            .build_tables(backend, residual, &self.columns, &mut self.distances);
        self.distances
            .iter_mut()
            .zip(&self.norms)
            .for_each(|(entry, norm)| *entry = norm - 2.0 * *entry);
        self.quantizer
            .build_tables(backend, direction, &self.columns, &mut self.along);

        let chosen = self
            .along
            .chunks_exact(size)
            .zip(&*codes)
            .map(|(along, &code)| along[usize::from(code)]);
        let mut error_along = backend.dot(residual, direction) - chosen.sum::<f32>();
        for _ in 0..PASSES {
            let mut changed = false;
            let tables = self
                .distances
                .chunks_exact(size)
                .zip(self.along.chunks_exact(size));
            for ((distances, along), code) in tables.zip(&mut *codes) {
                let without = error_along + along[usize::from(*code)];
                let (own, mut improves) = (
                    distances[usize::from(*code)] + self.extra_weight * error_along * error_along,
                    false,
                );
                for ((loss, distance), along) in self.losses.iter_mut().zip(distances).zip(along) {
                    *loss = distance + self.extra_weight * (without - along) * (without - along);
                    improves |= *loss < own - 1e-6 * own.abs();
                }
                if improves {
                    *code = backend.position_of_lowest(&self.losses) as u8;
                    (error_along, changed) = (without - along[usize::from(*code)], true);
                }
            }
            if !changed {
                break;
            }
        }
    }
}
