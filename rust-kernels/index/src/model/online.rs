//! A model as online PQ sees it: one product quantizer, in which each norm codebook is a subspace of
//! one coordinate.

use super::encoding::residuals;
use super::projection::Projected;
use super::quantizer::{ProductQuantizer, Quantizer};
use super::{norms, Encoded, Model, ModelValues};
use crate::chunk::STRAY_LIST;
use crate::online::Tally;
use nearlist_cuda::CellSums;

const ROWS_TOGETHER: usize = 240;

impl ModelValues {
    /// Nothing for additive codes, whose codewords are not the means of their rows.
    pub fn moving_codebooks(&self) -> Option<ProductQuantizer> {
        let Quantizer::Product(directions) = &self.quantizer else {
            return None;
        };
        let mut all = directions.clone();
        for codebook in self.norms.iter().flat_map(|norms| &norms.codebooks) {
            all.push_scalars(codebook);
        }
        Some(all)
    }

    /// Takes back what `moving_codebooks` gave.
    pub fn set_codebooks(&mut self, mut moved: ProductQuantizer) {
        for codebook in self
            .norms
            .iter_mut()
            .flat_map(|norms| norms.codebooks.iter_mut().rev())
        {
            *codebook = moved.pop_scalars();
        }
        self.quantizer = Quantizer::Product(moved);
    }
}

impl Model {
    fn sums_on_device(
        &self,
        values: &[f32],
        encoded: &Encoded,
        codebooks: &ProductQuantizer,
    ) -> Option<CellSums> {
        let device = self.compute().device_for(encoded.lists.len())?;
        let (mut projected, mut own) = (Projected::default(), vec![0; self.codebooks()]);
        self.projection.apply(values, &mut projected);
        let all = projected.values.chunks_exact(self.projection.dimension);
        let (mut rows, mut lists, mut codes) = (Vec::new(), Vec::new(), Vec::new());
        for (row, (list, entry)) in all.zip(encoded.entries()) {
            if list != STRAY_LIST {
                self.unpack(entry, &mut own);
                rows.extend_from_slice(row);
                lists.push(list);
                codes.extend_from_slice(&own);
            }
        }
        let residuals = self.device_residuals(device, &rows, &lists)?;
        device.accumulate(residuals, codebooks.parts(), &codes)
    }

    /// Adds prepared rows to the cells that their entries name. Strays are in no cell.
    pub fn tally(&self, values: &[f32], encoded: &Encoded, tally: &mut Tally) {
        let Some(codebooks) = self.values.moving_codebooks() else {
            return;
        };
        if let Some(sums) = self.sums_on_device(values, encoded, &codebooks) {
            return tally.add_sums(&sums);
        }
        let (dimension, norms) = (self.projection.dimension, self.values.norms.as_ref());
        let (mut projected, mut entries) = (Projected::default(), encoded.entries());
        let (mut codes, mut direction, mut row) =
            (vec![0; self.codebooks()], vec![0.0; dimension], Vec::new());
        for (values, lists) in values
            .chunks(ROWS_TOGETHER * self.space.dimension)
            .zip(encoded.lists.chunks(ROWS_TOGETHER))
        {
            self.projection.apply(values, &mut projected);
            let lists: Vec<u32> = lists
                .iter()
                .map(|&list| list.min(self.lists() as u32 - 1))
                .collect();
            let list_lengths = norms.map(|norms| &norms.list_lengths[..]);
            let (residuals, lengths) =
                residuals(&self.centroids, list_lengths, &projected.values, &lists);
            for (at, (residual, (list, entry))) in residuals
                .chunks_exact(dimension)
                .zip(&mut entries)
                .enumerate()
            {
                if list == STRAY_LIST {
                    continue;
                }
                self.unpack(entry, &mut codes);
                row.clear();
                row.extend_from_slice(residual);
                if let Some(norms) = norms {
                    self.decode_unscaled(list as usize, &codes, &mut direction);
                    let list_length = self.list_length(list as usize);
                    let mut left = norms::relative_norm(
                        self.space.backend,
                        lengths[at],
                        &direction,
                        list_length,
                    );
                    for (codebook, &code) in norms
                        .codebooks
                        .iter()
                        .zip(&codes[self.values.quantizer.codebooks()..])
                    {
                        row.push(left);
                        left -= codebook[usize::from(code)];
                    }
                }
                tally.add(&codebooks, &row, &codes);
            }
        }
    }
}
