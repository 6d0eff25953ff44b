//! Scores single rows by their codes, wherever in the lists they are.

use super::list_view::ListView;
use super::routing::Ranking;
use crate::lists::CodesBySlot;
use nearlist_simd::Reservoir;

/// How many rows before its turn a row's code is prefetched.
const AHEAD: usize = 24;

#[derive(Default)]
pub(super) struct ListedScorer {
    /// The part of a score that follows from the row's list.
    bases: Vec<f32>,
    by_codeword: Vec<f32>,
    /// For each byte of a code, what each of its values adds. That halves the lookups of 4-bit codes.
    by_byte: Vec<[f32; 256]>,
}

impl ListedScorer {
    /// Takes a query. The model must have one set of tables for all its lists.
    pub fn load(&mut self, lists: ListView, projected: &[f32], ranking: &Ranking) {
        let model = &*lists.index.model;
        self.bases.clear();
        self.bases
            .extend((0..model.lists() as u32).map(|list| ranking.base(list)));

        let code_bytes = lists.index.lists.empty().code_bytes();
        let entries_per_byte = match model.values.bits {
            4 => 32,
            bits => 1 << bits,
        };
        self.by_codeword.clear();
        self.by_codeword.resize(code_bytes * entries_per_byte, 0.0);
        model.build_tables(projected, lists.table_columns(), &mut self.by_codeword);
        self.by_byte.resize(code_bytes, [0.0; 256]);
        let tables = self.by_codeword.chunks_exact(entries_per_byte);
        for (entries, sums) in tables.zip(&mut self.by_byte) {
            if model.values.bits > 4 {
                sums[..entries_per_byte].copy_from_slice(entries);
                continue;
            }
            let (lows, highs) = entries.split_at(16);
            for (sums, high) in sums.as_chunks_mut::<16>().0.iter_mut().zip(highs) {
                *sums = std::array::from_fn(|low| lows[low] + high);
            }
        }
    }

    #[inline(always)]
    fn sum(&self, code: &[u8]) -> f32 {
        // Separate sums need not wait for each other.
        let mut sums = [0.0; 4];
        let (table_fours, last_tables) = self.by_byte.as_chunks::<4>();
        let (byte_fours, last_bytes) = code.as_chunks::<4>();
        for (tables, bytes) in table_fours.iter().zip(byte_fours) {
            let word = u32::from_le_bytes(*bytes) as usize;
            for at in 0..4 {
                sums[at] += tables[at][word >> (8 * at) & 255];
            }
        }
        for (table, &byte) in last_tables.iter().zip(last_bytes) {
            sums[0] += table[usize::from(byte)];
        }
        (sums[0] + sums[1]) + (sums[2] + sums[3])
    }

    /// Offers those of the slots that are in a list.
    pub fn score(&self, codes: &CodesBySlot, slots: &[u32], reservoir: &mut Reservoir) {
        slots
            .iter()
            .take(AHEAD)
            .for_each(|&slot| codes.prefetch(slot));
        for (at, &slot) in slots.iter().enumerate() {
            if let Some(&later) = slots.get(at + AHEAD) {
                codes.prefetch(later);
            }
            let Some(row) = codes.get(slot) else { continue };
            let score =
                row.bias + row.factor * (self.bases[row.list as usize] + self.sum(row.code));
            if score <= reservoir.threshold() {
                reservoir.push(score, slot);
                reservoir.tighten();
            }
        }
    }
}
