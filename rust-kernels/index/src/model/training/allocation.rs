//! Shares codebooks among principal axes.
//!
//! An axis of variance λ adds about λ² to the variance of the distances between neighbours. If its
//! codes leave a share g of that variance, it adds g·λ² to the variance of their error. So wide
//! axes get a codebook to themselves, narrow ones share, and the narrowest are dropped.

use nearlist_simd::NIBBLE_GROUP;

/// The most axes that share one codebook, for each bit of its codes.
const AXES_PER_BIT: usize = 2;

/// The share of the variance of `width` Gaussian coordinates that a codebook of `bits` leaves: the
/// rate-distortion bound, loosened by what small codebooks are measured to lose against it.
fn distortion(width: usize, bits: usize) -> f64 {
    let bound = 0.25f64.powf(bits as f64 / width as f64);
    (bound * (1.0 + 1.4 / width as f64)).min(1.0)
}

pub struct Allocation {
    /// How many consecutive axes each codebook covers, widest axes first.
    pub widths: Vec<usize>,
}

pub enum Budget {
    Codebooks(usize),
    /// As few codebooks as keep the error within this share of the distances' variance.
    Error(f64),
    /// As many as make scanning and reranking cheapest together, if a search scans so many rows for
    /// each byte that one candidate costs.
    Balanced {
        scanned_per_byte: f64,
    },
}

impl Budget {
    /// The share of the distances' variance that so many codebooks may leave as their error. The cost
    /// of a search is flat around this rule, which was measured on eight data sets.
    fn allowed_error(&self, codebooks: usize) -> Option<f64> {
        match *self {
            Self::Codebooks(_) => None,
            Self::Error(share) => Some(share),
            Self::Balanced { scanned_per_byte } => {
                let share = 0.023 * (scanned_per_byte * codebooks as f64).powf(0.28);
                Some(share.clamp(0.035, 0.2))
            }
        }
    }

    /// What an axis must take off the error, times the number of codebooks, to be kept. `least` is
    /// the share of the error that would be left if axes were free.
    fn axis_price(&self, codebooks: usize, least: f64) -> f64 {
        self.allowed_error(codebooks).unwrap_or(least) / 10.0
    }
}

impl Allocation {
    /// `variances` is in descending order. With `may_drop`, trailing axes may get no codebook.
    pub fn new(variances: &[f32], bits: usize, budget: &Budget, may_drop: bool) -> Self {
        let axes = variances.len();
        let mut before = vec![0.0];
        for &variance in variances {
            let weight = f64::from(variance.max(0.0)).powi(2);
            before.push(before[before.len() - 1] + weight + 1e-30);
        }
        let total = before[axes];
        let widest = match (budget, may_drop) {
            (Budget::Codebooks(count), false) => {
                (bits * AXES_PER_BIT).max(2 * axes.div_ceil(*count))
            }
            _ => bits * AXES_PER_BIT,
        };
        let distortions: Vec<f64> = (0..=widest).map(|width| distortion(width, bits)).collect();

        // errors[end] is the least error over the first `end` axes with the codebooks so far.
        let mut errors = vec![f64::INFINITY; axes + 1];
        errors[0] = 0.0;
        let mut last_widths: Vec<Vec<usize>> = Vec::new();
        loop {
            let (next, widths) = (0..=axes)
                .map(|end| {
                    let options = (1..=widest.min(end)).map(|width| {
                        let own = distortions[width] * (before[end] - before[end - width]);
                        (errors[end - width] + own, width)
                    });
                    options
                        .min_by(|a, b| a.0.total_cmp(&b.0))
                        .unwrap_or((f64::INFINITY, 0))
                })
                .unzip();
            errors = next;
            last_widths.push(widths);

            // Each axis that is kept slows routing, so it has to earn its place.
            let error = |end: usize| errors[end] + total - before[end];
            let least = (1..=axes).map(error).fold(total, f64::min);
            let price = budget.axis_price(last_widths.len(), least / total) * total;
            let cost = |end: usize| error(end) + price * end as f64 / last_widths.len() as f64;
            let ends = if may_drop { 1..=axes } else { axes..=axes };
            let end = ends
                .min_by(|&a, &b| cost(a).total_cmp(&cost(b)))
                .unwrap_or(axes);
            let count = last_widths.len();
            let enough = match budget.allowed_error(count) {
                Some(share) => count.is_multiple_of(NIBBLE_GROUP) && error(end) <= share * total,
                None => matches!(budget, Budget::Codebooks(wanted) if count == *wanted),
            };
            if enough || count == axes {
                return Self::traced(&last_widths, end);
            }
        }
    }

    fn traced(last_widths: &[Vec<usize>], mut end: usize) -> Self {
        let mut widths = vec![0; last_widths.len()];
        for (width, choices) in widths.iter_mut().zip(last_widths).rev() {
            *width = choices[end];
            end -= *width;
        }
        Self { widths }
    }

    pub fn axes(&self) -> usize {
        self.widths.iter().sum()
    }

    /// An order of the axes, and the codebooks' bounds in that order. The fast scan rounds a group
    /// of tables to one byte, so codebooks are dealt out to give each group its share of wide ones.
    pub fn dealt(&self) -> (Vec<usize>, Vec<usize>) {
        let groups = self.widths.len().div_ceil(NIBBLE_GROUP);
        let mut codebooks: Vec<usize> = (0..self.widths.len()).collect();
        codebooks.sort_by_key(|at| match at / groups % 2 {
            0 => at % groups,
            _ => groups - 1 - at % groups,
        });
        let (mut order, mut bounds) = (Vec::new(), vec![0]);
        for codebook in codebooks {
            let first: usize = self.widths[..codebook].iter().sum();
            order.extend(first..first + self.widths[codebook]);
            bounds.push(order.len());
        }
        (order, bounds)
    }
}
