//! The slots, and the one kernel that writes them:
//!
//! M[i] = dᵢ M[i] + gᵢ (u − c Σⱼ wⱼ dⱼ M[j])
//!
//! | Rule      | dᵢ        | gᵢ     | c |
//! |-----------|-----------|--------|---|
//! | Add       | decay     | β wᵢ   | 0 |
//! | Delta     | decay     | β wᵢ   | 1 |
//! | Blend     | exp(a wᵢ) | 1 − dᵢ | 0 |
//! | Overwrite | 0         | 1      | 0 |

use super::addressing::{Address, Addresser, Addressing};
use crate::matrices::{accumulate, dot, narrowed, weigh_by_softmax};
use crate::{stored, Error, Result};
use foldhash::HashMap;
use rayon::prelude::*;
use std::cmp::Reverse;
use std::collections::{BTreeMap, BinaryHeap};

#[derive(Clone, Copy, PartialEq)]
pub enum Rule {
    Add,
    Delta,
    Blend,
    Overwrite,
}

#[derive(Clone, Copy)]
pub struct Layout {
    pub addresser: Addresser,
    pub values: usize,
    pub rule: Rule,
    /// Whether reads are a softmax over the slots, each of which then holds a key, a value and a mark.
    /// The mark is 0 while the slot is empty.
    pub holds_keys: bool,
    /// The slots that a write picks.
    pub k: usize,
    /// Within a chunk every prediction is made before any write, and a slot takes the mean of its updates.
    pub chunk: usize,
    pub adapts_keys: bool,
    /// Whether values are z-scored.
    pub standardizes: bool,
    pub page_slots: usize,
}

/// Each has one value for all the pairs, or one for each.
#[derive(Clone, Copy)]
pub struct Gates<'a> {
    pub beta: &'a [f32],
    pub decay: &'a [f32],
    pub log_decay: &'a [f32],
}

pub struct Writes<'a> {
    pub keys: &'a [f32],
    pub values: &'a [f32],
    /// Empty, or for each pair what the weights would make of its key.
    pub logits: &'a [f32],
    pub gates: Gates<'a>,
    /// How many pairs came before.
    pub written: u64,
}

pub struct Memory {
    layout: Layout,
    pub rows: Vec<f32>,
    pub weights: Vec<f32>,
    /// What the last write replaced, until it has been stored.
    old_pages: BTreeMap<usize, Vec<f32>>,
    old_weights: Option<Vec<f32>>,
    /// Under keep-best, the rank of each slot's score, and the slot. Empty until a write needs it.
    standings: BinaryHeap<Reverse<(i32, u32)>>,
}

/// A whole number in the order of the scores.
fn rank(score: f32) -> i32 {
    let magnitude = score.abs().to_bits() as i32;
    if score < 0.0 {
        -magnitude
    } else {
        magnitude
    }
}

impl Layout {
    /// Of what the kernel updates.
    fn content(&self) -> usize {
        self.values
            + if self.holds_keys {
                self.addresser.dimension
            } else {
                0
            }
    }

    /// Under keep-best a slot's last value is its score.
    pub fn width(&self) -> usize {
        self.content()
            + usize::from(self.holds_keys)
            + usize::from(self.addresser.addressing == Addressing::KeepBest)
    }

    fn target(&self, key: &[f32], value: &[f32]) -> Vec<f64> {
        let mut value: Vec<f64> = value.iter().map(|&value| value.into()).collect();
        if self.standardizes {
            let mean = value.iter().sum::<f64>() / value.len() as f64;
            let spread = (value.iter().map(|own| (own - mean).powi(2)).sum::<f64>()
                / value.len() as f64)
                .sqrt();
            value
                .iter_mut()
                .for_each(|own| *own = (*own - mean) / spread.max(1e-30));
        }
        key.iter()
            .filter(|_| self.holds_keys)
            .map(|&own| own.into())
            .chain(value)
            .collect()
    }

    /// dᵢ and gᵢ.
    fn factors(&self, gates: Gates, pair: usize, weight: f64) -> (f64, f64) {
        let gate = |values: &[f32]| f64::from(values[pair % values.len()]);
        match self.rule {
            Rule::Add | Rule::Delta => (gate(gates.decay), gate(gates.beta) * weight),
            Rule::Blend => (
                (gate(gates.log_decay) * weight).exp(),
                -(gate(gates.log_decay) * weight).exp_m1(),
            ),
            Rule::Overwrite => (0.0, 1.0),
        }
    }
}

impl Memory {
    pub fn new(layout: Layout, weights: Vec<f32>) -> Result<Self> {
        let (rows, columns) = layout.addresser.shape();
        stored::require(
            weights.len() == rows * columns,
            "the weights have the wrong length",
        )?;
        let length = layout.addresser.slots * layout.width();
        // The system zeroes these as they are first touched, so that opening does not wait.
        let slots = bytemuck::try_zeroed_vec(length).map_err(|()| Error::OutOfMemory)?;
        Ok(Self {
            layout,
            rows: slots,
            weights,
            old_pages: BTreeMap::new(),
            old_weights: None,
            standings: BinaryHeap::new(),
        })
    }

    fn page(&self, number: usize) -> std::ops::Range<usize> {
        let length = self.layout.page_slots * self.layout.width();
        (number * length).min(self.rows.len())..((number + 1) * length).min(self.rows.len())
    }

    /// Takes stored pages, one after another.
    pub fn load(&mut self, numbers: &[u32], mut bytes: &[u8]) -> Result<()> {
        for &number in numbers {
            let page = self.page(number as usize);
            let own = bytes
                .split_off(..4 * page.len())
                .filter(|own| !own.is_empty());
            let own = own.ok_or_else(|| Error::Corrupt("a page of slots is too short".into()))?;
            bytemuck::cast_slice_mut(&mut self.rows[page]).copy_from_slice(own);
        }
        stored::require(bytes.is_empty(), "a page of slots is too long")
    }

    fn slot(&self, slot: u32) -> &[f32] {
        &self.rows[slot as usize * self.layout.width()..][..self.layout.width()]
    }

    fn slot_mut(&mut self, slot: u32) -> &mut [f32] {
        let (number, width) = (slot as usize / self.layout.page_slots, self.layout.width());
        let page = self.page(number);
        self.old_pages
            .entry(number)
            .or_insert_with(|| self.rows[page].to_vec());
        &mut self.rows[slot as usize * width..][..width]
    }

    /// Under keep-best: gives this score the weakest slot, if it beats that slot's.
    fn admit(&mut self, score: f32) -> Option<u32> {
        if self.standings.is_empty() {
            let slots = self.rows.chunks_exact(self.layout.width()).zip(0..);
            let standing = |(slot, at): (&[f32], u32)| match slot {
                [.., mark, score] if *mark != 0.0 => Reverse((rank(*score), at)),
                _ => Reverse((i32::MIN, at)),
            };
            self.standings = slots.map(standing).collect();
        }
        let slot = {
            let mut weakest = self.standings.peek_mut()?;
            let Reverse((lowest, slot)) = *weakest;
            if rank(score) <= lowest {
                return None;
            }
            *weakest = Reverse((rank(score), slot));
            slot
        };
        *self.slot_mut(slot).last_mut()? = score;
        Some(slot)
    }

    /// The kernel, for one chunk. Each pair comes with its position in the call, and its address.
    fn update(&mut self, writes: &Writes, pairs: &[(usize, Address)]) {
        let (layout, mut visits) = (self.layout, HashMap::<u32, f64>::default());
        let residual = |(pair, address): &(usize, Address)| {
            let dimension = layout.addresser.dimension;
            let mut target = layout.target(
                &writes.keys[pair * dimension..][..dimension],
                &writes.values[pair * layout.values..][..layout.values],
            );
            for &(slot, weight) in address.iter().filter(|_| layout.rule == Rule::Delta) {
                accumulate(
                    &mut target,
                    self.slot(slot),
                    -weight * layout.factors(writes.gates, *pair, weight).0,
                );
            }
            target
        };
        let residuals: Vec<Vec<f64>> = pairs.iter().map(residual).collect();
        if pairs.len() > 1 {
            pairs
                .iter()
                .flat_map(|(_, address)| address)
                .for_each(|&(slot, _)| *visits.entry(slot).or_default() += 1.0);
        }
        for ((pair, address), residual) in pairs.iter().zip(residuals) {
            for &(slot, weight) in address {
                let (kept, added) = layout.factors(writes.gates, *pair, weight);
                let (added, row) = (
                    added / visits.get(&slot).unwrap_or(&1.0),
                    self.slot_mut(slot),
                );
                row.iter_mut().zip(&residual).for_each(|(value, residual)| {
                    *value = (kept * f64::from(*value) + added * residual) as f32
                });
                row.get_mut(layout.content())
                    .into_iter()
                    .for_each(|mark| *mark = 1.0);
            }
        }
    }

    /// Applies the pairs in order. It gives false, having changed nothing, if a value would outgrow `limit`.
    pub fn write(&mut self, writes: &Writes, limit: f32) -> bool {
        let Layout {
            addresser,
            k,
            chunk,
            adapts_keys,
            ..
        } = self.layout;
        let count = writes.keys.len() / addresser.dimension;
        let (key, each) = (
            |pair: usize| &writes.keys[pair * addresser.dimension..][..addresser.dimension],
            writes.logits.len() / count.max(1),
        );
        (self.old_pages, self.old_weights) =
            (BTreeMap::new(), adapts_keys.then(|| self.weights.clone()));
        // Addresses are found for many pairs at once, unless each chunk moves the keys.
        let step = if adapts_keys {
            chunk
        } else {
            256usize.next_multiple_of(chunk)
        };
        for first in (0..count).step_by(step) {
            let pairs = (first..count.min(first + step))
                .into_par_iter()
                .with_min_len(16);
            let mut pairs: Vec<_> = pairs
                .map(|pair| {
                    (
                        pair,
                        addresser.address(
                            &self.weights,
                            key(pair),
                            &writes.logits[pair * each..][..each],
                            k,
                        ),
                    )
                })
                .collect();
            for pairs in pairs.chunks_mut(chunk) {
                let (pair, address) = &mut pairs[0];
                if addresser.addressing == Addressing::Ring {
                    address.push((
                        ((writes.written + *pair as u64) % addresser.slots as u64) as u32,
                        1.0,
                    ));
                } else if addresser.addressing == Addressing::KeepBest {
                    let score = writes
                        .logits
                        .get(*pair)
                        .copied()
                        .unwrap_or_else(|| dot(key(*pair), &self.weights) as f32);
                    address.extend(self.admit(score).map(|slot| (slot, 1.0)));
                }
                self.update(writes, pairs);
            }
            if adapts_keys {
                addresser.adapt(
                    &mut self.weights,
                    &writes.keys[first * addresser.dimension
                        ..count.min(first + step) * addresser.dimension],
                    k,
                );
            }
        }
        let (width, content) = (self.layout.width(), self.layout.content());
        let changed = self
            .old_pages
            .keys()
            .flat_map(|&number| self.rows[self.page(number)].chunks_exact(width));
        let weights = self.weights.iter().filter(|_| adapts_keys);
        let is_bounded = changed
            .flat_map(|slot| &slot[..content])
            .chain(weights)
            .all(|value| value.abs() <= limit);
        if !is_bounded {
            self.settle(false);
        }
        is_bounded
    }

    /// The pages that the last write changed, and their values.
    pub fn changes(&self) -> (Vec<u32>, Vec<f32>) {
        let values = self
            .old_pages
            .keys()
            .flat_map(|&number| &self.rows[self.page(number)]);
        (
            self.old_pages.keys().map(|&number| number as u32).collect(),
            values.copied().collect(),
        )
    }

    /// Keeps the last write, or takes it back.
    pub fn settle(&mut self, keeps: bool) {
        let (pages, weights) = (std::mem::take(&mut self.old_pages), self.old_weights.take());
        if keeps {
            return;
        }
        self.standings.clear();
        for (number, old) in pages {
            let page = self.page(number);
            self.rows[page].copy_from_slice(&old);
        }
        if let Some(old) = weights {
            self.weights = old;
        }
    }

    /// `k` is for reads by address. `scale` and `masks_empty` are for those by softmax.
    pub fn read(&self, queries: &[f32], k: usize, scale: f64, masks_empty: bool) -> Vec<f32> {
        let (layout, dimension) = (self.layout, self.layout.addresser.dimension);
        let reads = queries.par_chunks_exact(dimension).flat_map_iter(|query| {
            let mut address = Vec::new();
            if layout.holds_keys {
                let slots = (0..)
                    .zip(self.rows.chunks_exact(layout.width()))
                    .filter(|(_, slot)| !masks_empty || slot[layout.content()] != 0.0);
                address
                    .extend(slots.map(|(at, slot)| (at, scale * dot(query, &slot[..dimension]))));
                weigh_by_softmax(&mut address);
            } else {
                address = layout.addresser.address(&self.weights, query, &[], k);
            }
            let mut sum = vec![0.0; layout.values];
            address.iter().for_each(|&(slot, weight)| {
                accumulate(
                    &mut sum,
                    &self.slot(slot)[layout.content() - layout.values..],
                    weight,
                )
            });
            narrowed(&sum)
        });
        reads.collect()
    }
}
