//! Turns what a list holds of a row back into its stored entry, so that a row which is written again
//! with the same vector need not be encoded again.

use super::encoding::TERM_WEIGHT;
use super::{Encoded, Model, RowTerms};
use crate::chunk;
use crate::lists::RowCode;
use half::bf16;

impl Model {
    /// Adds the entry that `row` was made from, for another slot. `terms` must be in the row's list.
    pub(crate) fn copy_entry(
        &self,
        row: &RowCode,
        slot: u32,
        terms: &mut RowTerms,
        out: &mut Encoded,
    ) {
        let mut codes = vec![0; self.values.quantizer.codebooks()];
        match self.values.bits {
            4 => chunk::unpack_codes(row.code, 4, &mut codes),
            _ => codes.copy_from_slice(row.code),
        }
        if let Some(norms) = &self.values.norms {
            norms.codes_of(row.list as usize, row.factor, &mut codes);
        }
        let start = out.entries.len();
        out.lists.push(row.list);
        out.entries.extend(slot.to_le_bytes());
        chunk::pack_codes(&codes, self.values.bits, &mut out.entries);
        if self.has_terms() {
            // The term is what the row's bias has beyond that of its codes alone.
            let term_at = out.entries.len();
            out.entries.extend(bf16::ZERO.to_le_bytes());
            let (_, bare_bias, _) = terms.read(&out.entries[start..]);
            let term = bf16::from_f32((row.bias - bare_bias) / TERM_WEIGHT);
            out.entries[term_at..].copy_from_slice(&term.to_le_bytes());
        }
    }
}
