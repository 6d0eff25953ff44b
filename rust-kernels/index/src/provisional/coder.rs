//! Codes that need no training, after RaBitQ (Gao and Long, 2024). A residual is rotated at random,
//! and each coordinate is rounded to one or two bits. Whatever the data, the error in an inner
//! product is then about normal, and its size is known.

use crate::Space;
use nearlist_simd::{Backend, Blocks, CodeWidth, TableScale};

/// The rotated vectors are padded to this many coordinates at least, and to a multiple of half that.
const LEAST_WIDTH: usize = 64;
/// The error falls with the root of the width, so beyond this one bit a coordinate is enough.
const WIDEST_WITH_TWO_BITS: usize = 256;

pub struct Coder {
    backend: Backend,
    pub width: usize,
    /// Of a coordinate.
    bits: usize,
    /// For each of the two rounds of the rotation: random signs, times what keeps lengths the same.
    signs: [Vec<f32>; 2],
    /// As `Backend::build_tables` takes them. The codewords are times −2.
    columns: Vec<f32>,
    bounds: Vec<usize>,
}

pub struct Code {
    pub bytes: Vec<u8>,
    /// What the bytes stand for. Times `factor`, it differs from the residual only across it.
    pub levels: Vec<f32>,
    pub factor: f32,
    /// The length of that difference, over `factor`.
    pub error: f32,
}

/// The Walsh-Hadamard transform of a power of two of values, at least four, without its scaling.
fn hadamard(values: &mut [f32]) {
    for four in values.as_chunks_mut::<4>().0 {
        let [a, b, c, d] = *four;
        *four = [
            a + b + (c + d),
            a - b + (c - d),
            a + b - (c + d),
            a - b - (c - d),
        ];
    }
    let mut half = 4;
    while half < values.len() {
        for pair in values.chunks_exact_mut(2 * half) {
            let (low, high) = pair.split_at_mut(half);
            let fours = low.as_chunks_mut::<4>().0.iter_mut();
            for (low, high) in fours.zip(high.as_chunks_mut::<4>().0) {
                let sums = std::array::from_fn(|at| low[at] + high[at]);
                *high = std::array::from_fn(|at| low[at] - high[at]);
                *low = sums;
            }
        }
        half *= 2;
    }
}

/// What a rounded coordinate stands for: −½ or ½, and with two bits also −1½ or 1½.
fn level(rounded: usize, bits: usize) -> f32 {
    rounded as f32 - ((1 << bits) - 1) as f32 / 2.0
}

impl Coder {
    pub fn new(space: &Space) -> Self {
        let padded = space.dimension.next_multiple_of(LEAST_WIDTH / 2);
        let width = padded.max(LEAST_WIDTH);
        let bits = if width <= WIDEST_WITH_TWO_BITS { 2 } else { 1 };
        let span = 1 << width.ilog2();
        let mut random = fastrand::Rng::with_seed(1);
        let mut sign = |_| if random.bool() { 1.0 } else { -1.0 } / (span as f32).sqrt();
        let together = 4 / bits;
        let column = |coordinate: usize| {
            let shift = coordinate % together * bits;
            (0..16).map(move |nibble| -2.0 * level(nibble >> shift & ((1 << bits) - 1), bits))
        };
        Self {
            backend: space.backend,
            width,
            bits,
            signs: [(); 2].map(|()| (0..span).map(&mut sign).collect()),
            columns: (0..width).flat_map(column).collect(),
            bounds: (0..=width).step_by(together).collect(),
        }
    }

    /// How many nibbles a code has, and so how many tables a query.
    pub fn tables(&self) -> usize {
        self.bounds.len() - 1
    }

    pub fn empty_blocks(&self) -> Blocks {
        Blocks::new(self.backend, CodeWidth::Nibble, self.tables())
    }

    /// Sets `rotated` to a vector less an origin, rotated.
    pub fn rotate(&self, vector: &[f32], origin: &[f32], rotated: &mut Vec<f32>) {
        rotated.clear();
        rotated.extend(vector.iter().zip(origin).map(|(value, from)| value - from));
        rotated.resize(self.width, 0.0);
        let span = self.signs[0].len();
        for (signs, start) in self.signs.iter().zip([0, self.width - span]) {
            let part = &mut rotated[start..start + span];
            let pairs = part.iter_mut().zip(signs);
            pairs.for_each(|(value, sign)| *value *= sign);
            hadamard(part);
        }
    }

    pub fn encode(&self, rotated: &[f32]) -> Code {
        let energy = self.backend.dot(rotated, rotated);
        // Steps of one standard deviation are the best for four levels of a normal value.
        let per_step = (self.width as f32 / energy.max(1e-30)).sqrt();
        let count = (1 << self.bits) as f32;
        let round = |value: f32| (value * per_step + count / 2.0).clamp(0.0, count - 1.0) as u8;
        let rounded = Vec::from_iter(rotated.iter().map(|&value| round(value)));
        let pack = |some: &[u8]| some.iter().rfold(0, |byte, own| byte << self.bits | own);
        let levels = Vec::from_iter(rounded.iter().map(|&own| level(own.into(), self.bits)));
        let along = self.backend.dot(&levels, rotated).max(1e-15);
        let across = self.backend.dot(&levels, &levels) - along * along / energy.max(1e-30);
        Code {
            bytes: rounded.chunks_exact(8 / self.bits).map(pack).collect(),
            levels,
            factor: (energy / along).max(1e-15),
            error: across.max(0.0).sqrt(),
        }
    }

    /// Sets `tables` to −2 × the inner products of a rotated query with the levels of each nibble.
    pub fn build_tables(
        &self,
        rotated: &[f32],
        floats: &mut Vec<f32>,
        tables: &mut Vec<u8>,
    ) -> TableScale {
        floats.resize(16 * self.tables(), 0.0);
        tables.resize(floats.len(), 0);
        let backend = self.backend;
        backend.build_tables(rotated, &self.columns, &self.bounds, floats);
        backend.quantize_tables(floats, tables)
    }
}
