//! Seeded values, and the device.

use fastrand::Rng;
use nearlist_cuda::{Codebooks, Device, ResidentCentroids, Residuals};

pub fn device() -> &'static Device {
    Device::open().unwrap()
}

/// What an operation gave, which must not have been handed back to the CPU.
#[track_caller]
pub fn done<T>(outcome: Option<T>) -> T {
    outcome.unwrap_or_else(|| panic!("the device gave nothing: {:?}", device().status().error))
}

pub fn values(random: &mut Rng, count: usize) -> Vec<f32> {
    (0..count).map(|_| 2.0 * random.f32() - 1.0).collect()
}

pub fn widened(values: &[f32]) -> Vec<f64> {
    values.iter().map(|&value| value.into()).collect()
}

pub fn squared_distance(a: &[f64], b: &[f64]) -> f64 {
    a.iter().zip(b).map(|(a, b)| (a - b) * (a - b)).sum()
}

pub fn length(vector: &[f64]) -> f64 {
    vector.iter().map(|value| value * value).sum::<f64>().sqrt()
}

/// Fails unless the chosen one of the row-major `choices` is as near as any, but for rounding.
#[track_caller]
pub fn assert_nearest(point: &[f64], choices: &[f32], chosen: usize) {
    let distance = |choice: &[f32]| squared_distance(point, &widened(choice));
    let all = Vec::from_iter(choices.chunks_exact(point.len()).map(distance));
    let least = all.iter().copied().fold(f64::INFINITY, f64::min);
    let own = all[chosen];
    assert!(
        own <= least * 1.0001 + 1e-6,
        "{own} is not the least, {least}"
    );
}

#[track_caller]
pub fn assert_near(found: &[f64], due: &[f64], tolerance: f64) {
    assert_eq!(found.len(), due.len());
    for (at, (found, due)) in found.iter().zip(due).enumerate() {
        let is_near = (found - due).abs() <= tolerance * (1.0 + due.abs());
        assert!(is_near, "value {at} is {found}, not {due}");
    }
}

pub fn resident(centroids: &[f32], dimension: usize) -> ResidentCentroids {
    let norm = |centroid: &[f32]| centroid.iter().map(|value| value * value).sum();
    let norms = Vec::from_iter(centroids.chunks_exact(dimension).map(norm));
    done(ResidentCentroids::new(device(), centroids, &norms))
}

pub struct Quantizer {
    pub bounds: Vec<usize>,
    pub codewords: Vec<f32>,
    pub size: usize,
}

impl Quantizer {
    pub fn new(random: &mut Rng, widths: &[usize], size: usize) -> Self {
        let bounds = Vec::from_iter((0..=widths.len()).map(|end| widths[..end].iter().sum()));
        let codewords = values(random, bounds[widths.len()] * size);
        Self {
            bounds,
            codewords,
            size,
        }
    }

    pub fn parts(&self) -> Codebooks<'_> {
        Codebooks {
            bounds: &self.bounds,
            codewords: &self.codewords,
        }
    }

    pub fn count(&self) -> usize {
        self.bounds.len() - 1
    }

    pub fn coordinates(&self, codebook: usize) -> std::ops::Range<usize> {
        self.bounds[codebook]..self.bounds[codebook + 1]
    }

    pub fn codebook(&self, codebook: usize) -> &[f32] {
        &self.codewords[self.bounds[codebook] * self.size..self.bounds[codebook + 1] * self.size]
    }

    /// Where a codeword lies among them all.
    pub fn place(&self, codebook: usize, code: usize) -> std::ops::Range<usize> {
        let width = self.coordinates(codebook).len();
        let start = self.bounds[codebook] * self.size + code * width;
        start..start + width
    }
}

/// Rows in lists, and a quantizer for them.
pub struct Listed {
    pub quantizer: Quantizer,
    dimension: usize,
    direction_codebooks: usize,
    rows: Vec<f32>,
    centroids: Vec<f32>,
    resident: ResidentCentroids,
    lists: Vec<u32>,
    list_lengths: Option<Vec<f32>>,
}

impl Listed {
    pub fn new(rows: usize, widths: &[usize], size: usize, norm_codebooks: usize) -> Self {
        const LISTS: usize = 7;
        let (random, dimension) = (&mut Rng::with_seed(rows as u64), widths.iter().sum());
        let centroids = values(random, LISTS * dimension);
        let mut all = values(random, rows * dimension);
        all[..dimension].fill(0.0);
        let list_lengths = Vec::from_iter((0..LISTS).map(|_| 1.0 + 2.0 * random.f32()));
        Self {
            quantizer: Quantizer::new(random, &[widths, &vec![1; norm_codebooks]].concat(), size),
            dimension,
            direction_codebooks: widths.len(),
            rows: all,
            resident: resident(&centroids, dimension),
            centroids,
            lists: (0..rows).map(|_| random.u32(..LISTS as u32)).collect(),
            list_lengths: (norm_codebooks > 0).then_some(list_lengths),
        }
    }

    pub fn residuals(&self) -> Residuals<'_> {
        Residuals {
            rows: &self.rows,
            lists: Some((&self.resident, &self.lists)),
            list_lengths: self.list_lengths.as_deref(),
        }
    }

    /// All that the codebooks are given to encode for a row that has these codes.
    pub fn encoded_values(&self, row: usize, codes: &[u8]) -> Vec<f64> {
        let (list, quantizer) = (self.lists[row] as usize, &self.quantizer);
        let own = widened(&self.rows[row * self.dimension..][..self.dimension]);
        let centre = widened(&self.centroids[list * self.dimension..][..self.dimension]);
        let pairs = own.iter().zip(&centre);
        let Some(list_lengths) = &self.list_lengths else {
            return pairs.map(|(value, centre)| value - centre).collect();
        };
        let (own_length, list_length) = (length(&own), f64::from(list_lengths[list]));
        let residual = |(value, centre)| value / own_length.max(1e-18) - centre / list_length;
        let mut all = Vec::from_iter(pairs.map(residual));
        let codeword = |codebook: usize| {
            widened(&quantizer.codewords[quantizer.place(codebook, codes[codebook].into())])
        };
        let decoded = (0..self.direction_codebooks)
            .flat_map(codeword)
            .zip(&centre);
        let direction = Vec::from_iter(decoded.map(|(value, centre)| value + centre / list_length));
        let mut left = own_length / (length(&direction) * list_length);
        for codebook in self.direction_codebooks..quantizer.count() {
            all.push(left);
            left -= codeword(codebook)[0];
        }
        all
    }
}
