//! The codes of a catalogue's phrases, by slot, and the search of them for every frame at once.

use super::PhraseQuantizer;
use crate::matrices::{accumulate, dot, keep_best, narrowed, softmax};
use crate::{stored, Result};
use nearlist_index::table::Bitmap;
use nearlist_simd::{key_id, Backend, BareCodes, Probe, Reservoir};
use rayon::prelude::*;

/// Stands for the back-off entry among slots.
const BACK_OFF: u32 = u32::MAX;
/// One thread scans so many slots, for so many frames at a time.
const SHARE: (usize, usize) = (1 << 17, 64);

/// A slot and its inner product with a frame.
pub type Retrieved = (u32, f64);

enum Rows {
    /// Until there is a quantizer, a phrase's code is its embedding.
    Exact(Vec<f32>),
    Coded(Box<PhraseQuantizer>, BareCodes),
}

pub struct Catalogue {
    backend: Backend,
    dimension: usize,
    rows: Rows,
    live: Bitmap,
}

impl Catalogue {
    pub fn new(
        backend: Backend,
        dimension: usize,
        quantizer: Option<&[u8]>,
        slots: usize,
    ) -> Result<Self> {
        let rows = match quantizer {
            None => Rows::Exact(Vec::new()),
            Some(bytes) => {
                let quantizer = PhraseQuantizer::from_bytes(backend, bytes, dimension)?;
                let mut codes = BareCodes::new(backend, quantizer.codebooks());
                codes.grow(slots);
                Rows::Coded(Box::new(quantizer), codes)
            }
        };
        Ok(Self {
            backend,
            dimension,
            rows,
            live: Bitmap::default(),
        })
    }

    pub fn code_bytes(&self) -> usize {
        match &self.rows {
            Rows::Exact(_) => 4 * self.dimension,
            Rows::Coded(quantizer, _) => quantizer.code_bytes(),
        }
    }

    pub fn memory_bytes(&self) -> usize {
        8 * self.live.words().len()
            + match &self.rows {
                Rows::Exact(rows) => 4 * rows.capacity(),
                Rows::Coded(_, codes) => codes.memory_bytes(),
            }
    }

    pub fn encode(&self, embeddings: &[f32]) -> Vec<u8> {
        match &self.rows {
            Rows::Exact(_) => bytemuck::cast_slice(embeddings).to_vec(),
            Rows::Coded(quantizer, _) => quantizer.encode(embeddings),
        }
    }

    pub fn put(&mut self, slots: &[u32], codes: &[u8]) -> Result<()> {
        let size = self.code_bytes();
        stored::require(
            codes.len() == slots.len() * size,
            "a page of phrases has codes of the wrong length",
        )?;
        for (&slot, code) in slots.iter().zip(codes.chunks_exact(size)) {
            match &mut self.rows {
                Rows::Coded(_, codes) => codes.write(slot as usize, code),
                Rows::Exact(rows) => {
                    let own = slot as usize * self.dimension..(slot as usize + 1) * self.dimension;
                    rows.resize(rows.len().max(own.end), 0.0);
                    bytemuck::cast_slice_mut(&mut rows[own]).copy_from_slice(code);
                }
            }
            self.live.insert(slot);
        }
        Ok(())
    }

    pub fn remove(&mut self, slots: &[u32]) {
        slots.iter().for_each(|&slot| self.live.remove(slot));
    }

    fn row<'a>(&self, rows: &'a [f32], slot: u32) -> &'a [f32] {
        &rows[slot as usize * self.dimension..][..self.dimension]
    }

    /// The codes of live slots.
    pub fn codes(&self, slots: impl Iterator<Item = u32>) -> Vec<u8> {
        let (size, mut all) = (self.code_bytes(), Vec::new());
        for slot in slots {
            let start = all.len();
            all.resize(start + size, 0);
            match &self.rows {
                Rows::Coded(_, codes) => codes.read(slot as usize, &mut all[start..]),
                Rows::Exact(rows) => {
                    all[start..].copy_from_slice(bytemuck::cast_slice(self.row(rows, slot)))
                }
            }
        }
        all
    }

    pub fn distinct_codes(&self) -> usize {
        let all = self.codes(self.live.slots_from(0));
        let mut codes: Vec<&[u8]> = all.chunks_exact(self.code_bytes()).collect();
        codes.par_sort_unstable();
        codes.dedup();
        codes.len()
    }

    /// The scan adds entries that are rounded to bytes, so it keeps more than k slots, and those are
    /// then scored on the tables as they were.
    fn scan(
        &self,
        quantizer: &PhraseQuantizer,
        codes: &BareCodes,
        frames: &[f32],
        k: usize,
    ) -> Vec<Vec<Retrieved>> {
        let tables: Vec<_> = frames
            .chunks_exact(self.dimension)
            .map(|frame| quantizer.tables(frame))
            .collect();
        let depth = k + k / 2 + 8;
        let round = |(tables, _): &(Vec<f32>, f64)| {
            let mut bytes = vec![0; tables.len()];
            self.backend
                .quantize_tables(&mut tables.clone(), &mut bytes);
            bytes
        };
        let rounded: Vec<Vec<u8>> = tables.iter().map(round).collect();
        let parts = (0..codes.rows().div_ceil(SHARE.0))
            .into_par_iter()
            .map(|part| {
                let mut reservoirs: Vec<_> =
                    rounded.iter().map(|_| Reservoir::new(depth)).collect();
                let probes = rounded.iter().zip(&mut reservoirs);
                let mut probes: Vec<_> = probes
                    .map(|(table, reservoir)| Probe {
                        table,
                        base: 0.0,
                        step: 1.0,
                        reservoir,
                    })
                    .collect();
                let rows = part * SHARE.0..codes.rows().min((part + 1) * SHARE.0);
                self.backend
                    .scan_bare(codes, rows, self.live.words(), &mut probes);
                reservoirs
            });
        let parts: Vec<Vec<Reservoir>> = parts.collect();
        let (mut keys, mut code) = (Vec::new(), vec![0; quantizer.code_bytes()]);
        let rescore = |(frame, (tables, base)): (usize, &(Vec<f32>, f64))| {
            let mut best = Vec::new();
            for part in &parts {
                part[frame].finish(&mut keys);
                best.extend_from_slice(&keys);
            }
            best.sort_unstable();
            let score = |&key: &u64| {
                codes.read(key_id(key) as usize, &mut code);
                let entries = code.iter().zip(tables.chunks_exact(32));
                let sum = entries.map(|(byte, pair)| {
                    f64::from(pair[usize::from(byte & 15)] + pair[16 + usize::from(byte >> 4)])
                });
                (key_id(key), base - sum.sum::<f64>())
            };
            best.iter().take(depth).map(score).collect()
        };
        tables.iter().enumerate().map(rescore).collect()
    }

    /// The best k phrases of each frame by their codes, and the back-off entry.
    pub fn search(
        &self,
        frames: &[f32],
        k: usize,
        back_off: Option<&[f32]>,
    ) -> Vec<Vec<Retrieved>> {
        let groups = frames
            .par_chunks(SHARE.1 * self.dimension)
            .flat_map_iter(|frames| {
                let each = frames.chunks_exact(self.dimension);
                let mut found = match &self.rows {
                    Rows::Coded(quantizer, codes) => self.scan(quantizer, codes, frames, k),
                    Rows::Exact(rows) => {
                        let score = |frame| {
                            self.live
                                .slots_from(0)
                                .map(|slot| (slot, dot(frame, self.row(rows, slot))))
                                .collect()
                        };
                        each.clone().map(score).collect()
                    }
                };
                for (found, frame) in found.iter_mut().zip(each) {
                    keep_best(found, k);
                    found.extend(back_off.map(|embedding| (BACK_OFF, dot(frame, embedding))));
                    found.shrink_to_fit();
                }
                found
            });
        groups.collect()
    }
}

/// The best k of each frame's candidates by their own embeddings, which are those of the ascending
/// `slots`. The back-off entry has its score already.
pub fn rescore(
    found: &mut [Vec<Retrieved>],
    frames: &[f32],
    slots: &[u32],
    embeddings: &[f32],
    k: usize,
) {
    let dimension = frames.len() / found.len().max(1);
    for (found, frame) in found.iter_mut().zip(frames.chunks_exact(dimension.max(1))) {
        for (slot, score) in found.iter_mut() {
            if let Ok(at) = slots.binary_search(slot) {
                *score = dot(frame, &embeddings[at * dimension..][..dimension]);
            }
        }
        keep_best(found, k);
    }
}

/// Each phrase that some frame has picked, ascending, with its highest score.
pub fn union(found: &[Vec<Retrieved>]) -> Vec<Retrieved> {
    let mut all = found.concat();
    all.retain(|&(slot, _)| slot != BACK_OFF);
    all.sort_unstable_by(|a, b| a.0.cmp(&b.0).then(b.1.total_cmp(&a.1)));
    all.dedup_by_key(|&mut (slot, _)| slot);
    all
}

/// softmax(scale × frames · entriesᵀ), and those weights times the entries.
pub fn cross_attend(
    frames: &[f32],
    entries: &[f32],
    dimension: usize,
    scale: f64,
) -> (Vec<f32>, Vec<f32>) {
    let reads = frames.par_chunks_exact(dimension).map(|frame| {
        let mut weights: Vec<f64> = entries
            .chunks_exact(dimension)
            .map(|entry| scale * dot(frame, entry))
            .collect();
        softmax(&mut weights);
        let mut output = vec![0.0; dimension];
        weights
            .iter()
            .zip(entries.chunks_exact(dimension))
            .for_each(|(&weight, entry)| accumulate(&mut output, entry, weight));
        (narrowed(&weights), narrowed(&output))
    });
    let (weights, outputs): (Vec<_>, Vec<_>) = reads.unzip();
    (weights.concat(), outputs.concat())
}
