//! Top-k selection for a scan: an unsorted buffer that is cut back whenever it fills.

/// Packs a score and an id so that keys sort by score, then by id.
#[inline(always)]
pub fn score_key(score: f32, id: u32) -> u64 {
    let bits = score.to_bits();
    let ordered = bits ^ (((bits as i32) >> 31) as u32 | 1 << 31);
    u64::from(ordered) << 32 | u64::from(id)
}

#[inline(always)]
pub fn key_score(key: u64) -> f32 {
    let ordered = (key >> 32) as u32;
    f32::from_bits(ordered ^ (((!ordered as i32) >> 31) as u32 | 1 << 31))
}

#[inline(always)]
pub fn key_id(key: u64) -> u32 {
    key as u32
}

/// Keeps the `depth` lowest keys offered. The result does not depend on their order.
#[derive(Default)]
pub struct Reservoir {
    keys: Vec<u64>,
    depth: usize,
    threshold: f32,
}

impl Reservoir {
    pub fn new(depth: usize) -> Self {
        let mut reservoir = Self::default();
        reservoir.reset(depth);
        reservoir
    }

    /// Empties the reservoir, keeping its memory.
    pub fn reset(&mut self, depth: usize) {
        self.keys.clear();
        self.depth = depth.max(1);
        self.threshold = f32::MAX;
    }

    /// No score above this can be among the lowest.
    #[inline(always)]
    pub fn threshold(&self) -> f32 {
        self.threshold
    }

    /// How many keys are held: all that were offered, or else at least `depth`.
    pub fn held(&self) -> usize {
        self.keys.len()
    }

    /// The key of this rank, from 0, among those held, or the highest possible one.
    pub fn nth_key(&mut self, rank: usize) -> u64 {
        match rank < self.keys.len() {
            true => *self.keys.select_nth_unstable(rank).1,
            false => u64::MAX,
        }
    }

    /// How many of the `depth` lowest keys are at most `bound`.
    pub fn count_at_most(&self, bound: u64) -> usize {
        let within = self.keys.iter().filter(|&&key| key <= bound);
        within.count().min(self.depth)
    }

    /// Adds a key. Call `tighten` after every few.
    #[inline(always)]
    pub fn push(&mut self, score: f32, id: u32) {
        self.keys.push(score_key(score, id));
    }

    /// Lowers the threshold, once enough keys have come to make that worth its cost.
    #[inline(always)]
    pub fn tighten(&mut self) {
        if self.keys.len() >= 2 * self.depth + 8 {
            self.cut();
        }
    }

    #[inline(never)]
    fn cut(&mut self) {
        let (_, last, _) = self.keys.select_nth_unstable(self.depth - 1);
        // It stays finite, because the padding of a block scores infinity.
        self.threshold = key_score(*last).min(f32::MAX);
        self.keys.truncate(self.depth);
    }

    /// The lowest keys, in no order.
    pub fn finish(&mut self) -> &mut [u64] {
        if self.keys.len() > self.depth {
            self.cut();
        }
        &mut self.keys
    }
}
