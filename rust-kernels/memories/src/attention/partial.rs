use crate::matrices::log_add;

/// A softmax read over some rows: the logarithm of their summed exponentials, and their weighted
/// mean value. Reads of one query over different rows merge into the read over all of them.
#[derive(Clone)]
pub struct Partial {
    pub log_sum_exp: f64,
    pub output: Vec<f64>,
}

impl Partial {
    pub fn empty(dimension: usize) -> Self {
        Self {
            log_sum_exp: f64::NEG_INFINITY,
            output: vec![0.0; dimension],
        }
    }

    pub fn merge(&mut self, other: &Self) {
        let total = log_add(self.log_sum_exp, other.log_sum_exp);
        if total > f64::NEG_INFINITY {
            // From the difference, because beside a huge logit the sum may have lost the lesser part.
            let share = 1.0 / (1.0 + (self.log_sum_exp - other.log_sum_exp).exp());
            let pairs = self.output.iter_mut().zip(&other.output);
            pairs.for_each(|(own, added)| *own = *own * (1.0 - share) + added * share);
        }
        self.log_sum_exp = total;
    }
}
