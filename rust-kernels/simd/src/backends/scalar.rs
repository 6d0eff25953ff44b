//! Every kernel as a plain loop: the reference for the others, and the fallback on old processors.

use crate::kernels::codebook::table_step;
use crate::{
    has_bit, score_key, BareCodes, BytePanel, Comparison, FloatPanel, Probe, Row, Scan, TableScale,
    NIBBLE_GROUP,
};
use std::ops::Range;

/// The value of a finite half-precision number.
#[inline(always)]
pub fn half_to_float(bits: u16) -> f32 {
    let moved = u32::from(bits & 0x8000) << 16 | u32::from(bits & 0x7fff) << 13;
    // 2¹¹² makes up the difference between the two exponent biases.
    f32::from_bits(moved) * f32::from_bits((127 + 112) << 23)
}

#[inline(always)]
pub fn term(comparison: Comparison, a: f32, b: f32) -> f32 {
    match comparison {
        Comparison::SquaredDistance => (a - b) * (a - b),
        Comparison::InnerProduct => a * b,
    }
}

pub fn compare(comparison: Comparison, query: &[f32], row: Row, scale: f32) -> f32 {
    let value = |at: usize| match row {
        Row::F32(values) => values[at],
        Row::F16(values) => half_to_float(values[at]),
        Row::I8(values) => f32::from(values[at]),
    };
    let terms = (0..query.len()).map(|at| term(comparison, query[at], value(at) * scale));
    terms.map(f64::from).sum::<f64>() as f32
}

const LANES: usize = 4;

pub fn multiply_floats(panel: &FloatPanel, rows: &[&[f32]], out: &mut [f32]) {
    for (row, out) in rows.iter().zip(out.chunks_exact_mut(panel.width())) {
        let strips = panel.values.chunks_exact(panel.dimension * LANES);
        for (at, strip) in strips.enumerate() {
            let mut sums = [0.0; LANES];
            for (value, column) in row.iter().zip(strip.chunks_exact(LANES)) {
                for lane in 0..LANES {
                    sums[lane] += value * column[lane];
                }
            }
            for lane in 0..LANES {
                out[at * LANES + lane] = sums[lane] + panel.offsets[at * LANES + lane];
            }
        }
    }
}

pub fn multiply_bytes(panel: &BytePanel, rows: &[(&[i16], f32)], out: &mut [f32]) {
    for ((row, scale), out) in rows.iter().zip(out.chunks_exact_mut(panel.width())) {
        let strips = panel.values.chunks_exact(panel.row_length() * LANES);
        for (at, strip) in strips.enumerate() {
            let mut sums = [0i32; 2 * LANES];
            for (pair, column) in row.chunks_exact(2).zip(strip.chunks_exact(2 * LANES)) {
                for half in 0..2 * LANES {
                    let product = i32::from(pair[half % 2]) * i32::from(column[half]);
                    sums[half] = sums[half].wrapping_add(product);
                }
            }
            for (lane, pair) in sums.chunks_exact(2).enumerate() {
                let (vector, sum) = (at * LANES + lane, pair[0].wrapping_add(pair[1]));
                out[vector] = sum as f32 * scale * panel.scales[vector] + panel.offsets[vector];
            }
        }
    }
}

pub fn round_row(values: &[f32], weights: &[f32], limit: f32, out: &mut [i16]) -> f32 {
    let weighted = values.iter().zip(weights).map(|(a, b)| a * b);
    let largest = weighted.clone().fold(1e-30, |a: f32, b| a.max(b.abs()));
    for (value, out) in weighted.zip(out) {
        *out = (value * (limit / largest)).round_ties_even() as i16;
    }
    largest / limit
}

pub fn position_of_lowest(scores: &[f32]) -> usize {
    (0..scores.len()).fold(
        0,
        |best, at| if scores[at] < scores[best] { at } else { best },
    )
}

pub fn count_at_most(scores: &[f32], bound: f32) -> usize {
    scores.iter().filter(|&&score| score <= bound).count()
}

pub fn collect_at_most(scores: &[f32], bound: f32, keys: &mut Vec<u64>) {
    let within = scores.iter().zip(0..).filter(|(&score, _)| score <= bound);
    keys.extend(within.map(|(&score, at)| score_key(score, at)));
}

pub fn nearest_codeword(columns: &[f32], points: usize, codewords: &[f32], point: usize) -> u8 {
    let mut best = (f32::INFINITY, 0);
    for (code, codeword) in codewords.chunks_exact(columns.len() / points).enumerate() {
        let mut distance = 0.0;
        for (coordinate, value) in codeword.iter().enumerate() {
            distance += (columns[coordinate * points + point] - value).powi(2);
        }
        if distance < best.0 {
            best = (distance, code as u8);
        }
    }
    best.1
}

pub fn nearest_codewords(columns: &[f32], codewords: &[f32], codes: &mut [u8]) {
    for point in 0..codes.len() {
        codes[point] = nearest_codeword(columns, codes.len(), codewords, point);
    }
}

pub fn build_tables(query: &[f32], columns: &[f32], bounds: &[usize], out: &mut [f32]) {
    let size = columns.len() / query.len();
    for (range, table) in bounds.windows(2).zip(out.chunks_exact_mut(size)) {
        for (code, entry) in table.iter_mut().enumerate() {
            let products = (range[0]..range[1]).map(|at| query[at] * columns[at * size + code]);
            *entry = products.sum();
        }
    }
}

pub fn quantize_tables(tables: &mut [f32], out: &mut [u8]) -> TableScale {
    let (mut floor, mut widest, mut total) = (0.0, 0.0f32, 0.0);
    for group in tables.chunks_exact_mut(16 * NIBBLE_GROUP) {
        let mut range = 0.0;
        for table in group.chunks_exact_mut(16) {
            let lowest = table.iter().copied().fold(f32::INFINITY, f32::min);
            table.iter_mut().for_each(|entry| *entry -= lowest);
            range += table.iter().copied().fold(0.0, f32::max);
            floor += lowest;
        }
        widest = widest.max(range);
        total += range;
    }
    let step = table_step(widest, total, tables.len() / 16);
    for (entry, out) in tables.iter().zip(out) {
        *out = (entry * step.recip()).round_ties_even() as u8;
    }
    TableScale { floor, step }
}

fn offer_rows<Entry>(
    Scan {
        blocks, admitted, ..
    }: Scan,
    probe: &mut Probe<Entry>,
    sum: impl Fn(&[Entry], &[u8]) -> f32,
) {
    let mut code = vec![0; blocks.columns];
    for (row, id) in blocks.ids().enumerate() {
        if admitted.is_some_and(|words| !has_bit(words, id)) {
            continue;
        }
        blocks.read_code(row, &mut code);
        let product = probe.base + probe.step * sum(probe.table, &code);
        let score = blocks.bias(row) + blocks.factor(row).unwrap_or(1.0) * product;
        if score <= probe.reservoir.threshold() {
            probe.reservoir.push(score, id);
            probe.reservoir.tighten();
        }
    }
}

fn sum_nibbles(tables: &[u8], code: &[u8]) -> f32 {
    let pairs = code
        .iter()
        .zip(tables.chunks_exact(32))
        .map(|(byte, pair)| {
            u32::from(pair[usize::from(byte & 15)]) + u32::from(pair[16 + usize::from(byte >> 4)])
        });
    pairs.sum::<u32>() as f32
}

pub fn scan_nibbles(scan: Scan, probes: &mut [Probe<u8>]) {
    for probe in probes {
        offer_rows(scan, probe, sum_nibbles);
    }
}

pub fn scan_bare(
    codes: &BareCodes,
    rows: Range<usize>,
    admitted: &[u64],
    probes: &mut [Probe<u8>],
) {
    let mut code = vec![0; codes.columns];
    for row in rows.filter(|&row| has_bit(admitted, row as u32)) {
        codes.read(row, &mut code);
        for probe in probes.iter_mut() {
            let score = probe.base + probe.step * sum_nibbles(probe.table, &code);
            if score <= probe.reservoir.threshold() {
                probe.reservoir.push(score, row as u32);
                probe.reservoir.tighten();
            }
        }
    }
}

pub fn scan_bytes(scan: Scan, probe: &mut Probe<f32>) {
    offer_rows(scan, probe, |tables, code| {
        let tables = tables.chunks_exact(tables.len() / code.len());
        let entries = code.iter().zip(tables);
        entries.map(|(&code, table)| table[usize::from(code)]).sum()
    });
}

pub fn score_rows(queries: &[&[f32]], rows: &[&[f32]], out: &mut [f32]) {
    for (query, out) in queries.iter().zip(out.chunks_exact_mut(rows.len())) {
        for (row, out) in rows.iter().zip(out) {
            *out = compare(Comparison::InnerProduct, query, Row::F32(row), 1.0);
        }
    }
}

pub fn exponentiate(values: &mut [f32], shift: f32) -> f32 {
    values
        .iter_mut()
        .for_each(|value| *value = (*value - shift).exp());
    values.iter().sum()
}

pub fn mix_rows(weights: &[&[f32]], rows: &[&[f32]], out: &mut [f32]) {
    for (weights, out) in weights.iter().zip(out.chunks_exact_mut(rows[0].len())) {
        out.fill(0.0);
        for (weight, row) in weights.iter().zip(rows) {
            out.iter_mut()
                .zip(*row)
                .for_each(|(sum, value)| *sum += weight * value);
        }
    }
}
