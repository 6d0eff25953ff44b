//! The stored forms of a row.

use crate::{stored, Result};
use half::f16;
use half::slice::HalfFloatSliceExt;
use nearlist_index::model::quantizer::ProductQuantizer;
use nearlist_simd::Backend;
use rayon::prelude::*;

const ROWS_PER_CODEWORD: usize = 128;
const MOST_TRAINING_VALUES: usize = 32 << 20;

pub enum Codec {
    F32,
    F16,
    /// The value of 1 as a float32, and then a signed byte for each value.
    Int8,
    /// Codes of so many bits, packed from the lowest bit of the first byte.
    Product(ProductQuantizer, usize),
}

impl Codec {
    /// The stored form of codebooks for these rows.
    pub fn train(
        backend: Backend,
        rows: &[f32],
        dimension: usize,
        codebooks: usize,
        bits: usize,
    ) -> Vec<u8> {
        let mut sample: Vec<&[f32]> = rows.chunks_exact(dimension).collect();
        fastrand::Rng::with_seed(1).shuffle(&mut sample);
        sample.truncate(
            (ROWS_PER_CODEWORD << bits)
                .max(16_384)
                .min(MOST_TRAINING_VALUES / dimension),
        );
        let bounds = ProductQuantizer::even_bounds(dimension, codebooks);
        stored::to_bytes(&ProductQuantizer::train(
            backend,
            &sample.concat(),
            bounds,
            1 << bits,
        ))
    }

    pub fn product(bytes: &[u8], dimension: usize, bits: usize) -> Result<Self> {
        let is_sound = |quantizer: &ProductQuantizer| quantizer.has_shape(dimension, 1 << bits);
        Ok(Self::Product(
            stored::from_bytes(bytes, "the table's codebooks", is_sound)?,
            bits,
        ))
    }

    pub fn row_bytes(&self, dimension: usize) -> usize {
        match self {
            Self::F32 => 4 * dimension,
            Self::F16 => 2 * dimension,
            Self::Int8 => 4 + dimension,
            Self::Product(quantizer, bits) => (quantizer.codebooks() * bits).div_ceil(8),
        }
    }

    pub fn encode(&self, backend: Backend, rows: &[f32], dimension: usize) -> Vec<u8> {
        let size = self.row_bytes(dimension);
        let mut encoded = vec![0; rows.len() / dimension * size];
        rows.par_chunks(384 * dimension)
            .zip(encoded.par_chunks_mut(384 * size))
            .for_each(|(rows, out)| match self {
                Self::F32 => out.copy_from_slice(bytemuck::cast_slice(rows)),
                Self::F16 => {
                    let pairs = out.chunks_exact_mut(2).zip(rows);
                    pairs.for_each(|(out, &value)| {
                        out.copy_from_slice(&f16::from_f32(value).to_le_bytes())
                    });
                }
                Self::Int8 => {
                    for (row, out) in rows.chunks_exact(dimension).zip(out.chunks_exact_mut(size)) {
                        let step = row.iter().fold(0.0, |a: f32, b| a.max(b.abs())) / 127.0;
                        out[..4].copy_from_slice(&step.to_le_bytes());
                        out[4..]
                            .iter_mut()
                            .zip(row)
                            .for_each(|(byte, value)| *byte = (value / step).round() as i8 as u8);
                    }
                }
                Self::Product(quantizer, bits) => {
                    let codes = quantizer.encode(backend, rows);
                    for (codes, out) in codes
                        .chunks_exact(quantizer.codebooks())
                        .zip(out.chunks_exact_mut(size))
                    {
                        for (bit, &code) in (0..).step_by(*bits).zip(codes) {
                            let shifted = (u16::from(code) << (bit % 8)).to_le_bytes();
                            out[bit / 8..]
                                .iter_mut()
                                .zip(shifted)
                                .for_each(|(byte, part)| *byte |= part);
                        }
                    }
                }
            });
        encoded
    }

    /// Decodes as many rows as `out` has room for.
    pub fn decode(&self, encoded: &[u8], dimension: usize, out: &mut [f32]) {
        let rows = encoded
            .chunks_exact(self.row_bytes(dimension))
            .zip(out.chunks_exact_mut(dimension));
        let mut codes = Vec::new();
        rows.for_each(|(row, out)| match self {
            Self::F32 => bytemuck::cast_slice_mut(out).copy_from_slice(row),
            Self::F16 => match bytemuck::try_cast_slice::<u8, f16>(row) {
                Ok(halves) => halves.convert_to_f32_slice(out),
                Err(_) => bytemuck::pod_collect_to_vec::<u8, f16>(row).convert_to_f32_slice(out),
            },
            Self::Int8 => {
                let step: f32 = bytemuck::pod_read_unaligned(&row[..4]);
                out.iter_mut()
                    .zip(&row[4..])
                    .for_each(|(value, &byte)| *value = step * f32::from(byte as i8));
            }
            Self::Product(quantizer, 8) => quantizer.decode(row, out),
            Self::Product(quantizer, bits) => {
                let code = |bit: usize| {
                    let word =
                        u16::from_le_bytes([row[bit / 8], *row.get(bit / 8 + 1).unwrap_or(&0)]);
                    (word >> (bit % 8) & ((1 << bits) - 1)) as u8
                };
                codes.clear();
                codes.extend((0..quantizer.codebooks()).map(|at| code(at * bits)));
                quantizer.decode(&codes, out);
            }
        });
    }
}
