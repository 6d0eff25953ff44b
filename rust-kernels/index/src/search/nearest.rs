//! The final top-k, on double-precision values so that no scale of data makes false ties.

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Neighbour {
    /// See `Space::rank_value`.
    pub value: f64,
    pub slot: u32,
}

/// Keeps the `k` nearest rows offered. Ties go to the lower slot.
#[derive(Clone, Default)]
pub struct Nearest {
    keys: Vec<u128>,
    k: usize,
    threshold: f64,
}

fn neighbour(key: u128) -> Neighbour {
    let ordered = (key >> 64) as u64;
    let bits = ordered ^ (((!ordered as i64) >> 63) as u64 | 1 << 63);
    Neighbour {
        value: f64::from_bits(bits),
        slot: key as u32,
    }
}

impl Nearest {
    pub fn new(k: usize) -> Self {
        let mut nearest = Self::default();
        nearest.reset(k);
        nearest
    }

    pub fn reset(&mut self, k: usize) {
        self.keys.clear();
        (self.k, self.threshold) = (k.max(1), f64::INFINITY);
    }

    /// No value above this can be among the nearest.
    pub fn threshold(&self) -> f64 {
        self.threshold
    }

    /// Adds a row without looking at the threshold, which is quicker for a few.
    #[inline]
    pub fn push(&mut self, value: f64, slot: u32) {
        let bits = (value + 0.0).to_bits();
        let ordered = bits ^ (((bits as i64) >> 63) as u64 | 1 << 63);
        self.keys.push(u128::from(ordered) << 64 | u128::from(slot));
    }

    #[inline]
    pub fn offer(&mut self, value: f64, slot: u32) {
        if value <= self.threshold {
            self.push(value, slot);
            if self.keys.len() >= self.k + self.k / 2 + 8 {
                self.cut();
            }
        }
    }

    fn cut(&mut self) {
        self.threshold = neighbour(*self.keys.select_nth_unstable(self.k - 1).1).value;
        self.keys.truncate(self.k);
    }

    /// Lowers the threshold as far as the rows so far allow.
    pub fn tighten(&mut self) {
        if self.keys.len() > self.k || self.keys.len() == self.k && self.threshold.is_infinite() {
            self.cut();
        }
    }

    /// Nearest first.
    pub fn sorted(&mut self) -> impl ExactSizeIterator<Item = Neighbour> + '_ {
        if self.keys.len() > self.k {
            self.cut();
        }
        self.keys.sort_unstable();
        self.keys.iter().map(|&key| neighbour(key))
    }
}

/// The neighbours of each of several queries.
#[derive(Debug, Default, PartialEq)]
pub struct Hits {
    pub counts: Vec<u32>,
    pub neighbours: Vec<Neighbour>,
}

impl Hits {
    pub fn add(&mut self, neighbours: impl Iterator<Item = Neighbour>) {
        let before = self.neighbours.len();
        self.neighbours.extend(neighbours);
        self.counts.push((self.neighbours.len() - before) as u32);
    }

    pub fn clear(&mut self) {
        self.counts.clear();
        self.neighbours.clear();
    }

    pub fn retain(&mut self, is_kept: impl Fn(&Neighbour) -> bool) {
        let all = std::mem::take(self);
        for own in all.each() {
            self.add(own.iter().copied().filter(&is_kept));
        }
    }

    pub fn each_mut(&mut self) -> impl Iterator<Item = &mut [Neighbour]> {
        let mut rest = &mut self.neighbours[..];
        let counts = self.counts.iter();
        counts.filter_map(move |&count| rest.split_off_mut(..count as usize))
    }

    pub fn each(&self) -> impl Iterator<Item = &[Neighbour]> {
        let mut rest = &self.neighbours[..];
        self.counts.iter().map(move |&count| {
            let own;
            (own, rest) = rest.split_at(count as usize);
            own
        })
    }
}
