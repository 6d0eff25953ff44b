//! The supervised contrastive loss of CLKNN over its feed-forward network, and its gradient.

use crate::matrices::{add_to_rows, dot, normalize, softmax};
use nearlist_algebra::{cross_product, inner_products, product};

/// At a low temperature most negatives pull on the network by less than this, and are left out of
/// the backward pass.
const NEGLIGIBLE: f64 = 1e-5;

/// z = W₂ ReLU(W₁ h + b₁) + b₂. The parameters lie in the order W₁, b₁, W₂, b₂, with a row of
/// weights for each unit.
#[derive(Clone, Copy)]
pub struct Network {
    pub inputs: usize,
    pub hidden: usize,
    pub outputs: usize,
}

/// An example is an anchor, then so many rows of its own token, then rows of other tokens.
#[derive(Clone, Copy)]
pub struct Contrast {
    pub positives: usize,
    pub temperature: f64,
}

fn column_sums(rows: &[f32], columns: usize) -> Vec<f32> {
    let mut sums = vec![0.0; columns];
    rows.chunks_exact(columns)
        .for_each(|row| add_to_rows(&mut sums, row, 1.0));
    sums
}

fn picked(rows: &[f32], columns: usize, wanted: &[usize]) -> Vec<f32> {
    wanted
        .iter()
        .flat_map(|row| &rows[row * columns..][..columns])
        .copied()
        .collect()
}

impl Network {
    pub fn split<'a>(&self, parameters: &'a [f32]) -> [&'a [f32]; 4] {
        let (first, rest) = parameters.split_at(self.hidden * self.inputs);
        let (first_offsets, rest) = rest.split_at(self.hidden);
        let (second, second_offsets) = rest.split_at(self.outputs * self.hidden);
        [first, first_offsets, second, second_offsets]
    }

    /// The hidden units and the outputs of some rows.
    pub fn forward(&self, parameters: &[f32], rows: &[f32]) -> (Vec<f32>, Vec<f32>) {
        let [first, first_offsets, second, second_offsets] = self.split(parameters);
        let mut hidden = inner_products(rows, first, self.inputs);
        add_to_rows(&mut hidden, first_offsets, 1.0);
        hidden.iter_mut().for_each(|unit| *unit = unit.max(0.0));
        let mut outputs = inner_products(&hidden, second, self.hidden);
        add_to_rows(&mut outputs, second_offsets, 1.0);
        (hidden, outputs)
    }

    /// The gradient of the parameters, from that of the outputs.
    fn backward(
        &self,
        parameters: &[f32],
        rows: &[f32],
        hidden: &[f32],
        slopes: &[f32],
    ) -> Vec<f32> {
        let mut back = product(slopes, self.split(parameters)[2], self.outputs);
        back.iter_mut()
            .zip(hidden)
            .for_each(|(slope, &unit)| *slope *= f32::from(unit > 0.0));
        [
            cross_product(&back, self.hidden, rows, self.inputs),
            column_sums(&back, self.hidden),
            cross_product(slopes, self.outputs, hidden, self.hidden),
            column_sums(slopes, self.outputs),
        ]
        .concat()
    }
}

impl Contrast {
    /// The loss of one example's outputs, which it replaces with their gradient. It says which rows
    /// have a gradient worth following.
    fn of_example(&self, outputs: &mut [f32], width: usize) -> (f64, Vec<bool>) {
        let lengths: Vec<f32> = outputs.chunks_exact_mut(width).map(normalize).collect();
        let (anchor, others) = outputs.split_at_mut(width);
        let cosines: Vec<f64> = others
            .chunks_exact(width)
            .map(|other| dot(anchor, other))
            .collect();
        let mut all: Vec<f64> = cosines
            .iter()
            .map(|cosine| cosine / self.temperature)
            .collect();
        let mut positive = all[..self.positives].to_vec();
        let loss = softmax(&mut all) - softmax(&mut positive);

        let (mut anchor_slope, mut matters) = (vec![0.0; width], vec![false]);
        for (at, other) in others.chunks_exact_mut(width).enumerate() {
            let pull = all[at] - positive.get(at).unwrap_or(&0.0);
            let (slope, cosine) = ((pull / self.temperature) as f32, cosines[at] as f32);
            for ((sum, value), &own) in anchor_slope.iter_mut().zip(other).zip(&*anchor) {
                *sum += slope * (*value - cosine * own) / lengths[0];
                *value = slope * (own - cosine * *value) / lengths[at + 1];
            }
            matters.push(pull.abs() > NEGLIGIBLE);
        }
        anchor.copy_from_slice(&anchor_slope);
        matters[0] = matters.contains(&true);
        (loss, matters)
    }

    /// The summed loss of examples of `size` rows each, and its gradient if that is wanted and not nil.
    pub fn evaluate(
        &self,
        network: Network,
        parameters: &[f32],
        rows: &[f32],
        size: usize,
        with_gradient: bool,
    ) -> (f64, Option<Vec<f32>>) {
        let (hidden, mut slopes) = network.forward(parameters, rows);
        let examples = slopes.chunks_exact_mut(size * network.outputs);
        let (losses, matters): (Vec<f64>, Vec<Vec<bool>>) = examples
            .map(|outputs| self.of_example(outputs, network.outputs))
            .unzip();
        let followed = matters
            .iter()
            .flatten()
            .enumerate()
            .filter(|(_, &matters)| matters);
        let followed: Vec<usize> = followed.map(|(row, _)| row).collect();
        let gradient = (with_gradient && !followed.is_empty()).then(|| {
            network.backward(
                parameters,
                &picked(rows, network.inputs, &followed),
                &picked(&hidden, network.hidden, &followed),
                &picked(&slopes, network.outputs, &followed),
            )
        });
        (losses.iter().sum(), gradient)
    }
}
