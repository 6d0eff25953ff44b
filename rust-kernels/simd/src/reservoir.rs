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

/// Keeps the `depth` lowest scores offered, with ties going to the lower id. The result does not
/// depend on the order in which they come.
#[derive(Default)]
pub struct Reservoir {
    /// Equally long. What lies past `held` is room for the kernels to write whole registers into.
    pub(crate) scores: Vec<f32>,
    pub(crate) ids: Vec<u32>,
    pub(crate) held: usize,
    pub(crate) depth: usize,
    pub(crate) threshold: f32,
}

impl Reservoir {
    pub fn new(depth: usize) -> Self {
        let mut reservoir = Self::default();
        reservoir.reset(depth);
        reservoir
    }

    /// Empties the reservoir, keeping its memory.
    pub fn reset(&mut self, depth: usize) {
        self.held = 0;
        self.depth = depth.max(1);
        self.threshold = f32::MAX;
    }

    /// Empties it, and has it keep every score that is low enough for `other`.
    pub fn gather_for(&mut self, other: &Self) {
        self.gather_within(other.threshold);
    }

    /// Empties it, and has it keep every score up to a threshold.
    pub fn gather_within(&mut self, threshold: f32) {
        self.reset(u32::MAX as usize);
        self.threshold = threshold.min(f32::MAX);
    }

    /// The scores that are held, and their ids.
    pub fn entries(&self) -> (&[f32], &[u32]) {
        (&self.scores[..self.held], &self.ids[..self.held])
    }

    /// No score above this can be among the lowest.
    #[inline(always)]
    pub fn threshold(&self) -> f32 {
        self.threshold
    }

    /// How many scores are held: all that were offered, or else at least `depth`.
    pub fn held(&self) -> usize {
        self.held
    }

    #[inline(always)]
    pub(crate) fn make_room(&mut self, more: usize) {
        if self.scores.len() < self.held + more {
            self.grow(more);
        }
    }

    #[cold]
    fn grow(&mut self, more: usize) {
        let length = self.held + self.held / 2 + more;
        self.scores.resize(length, 0.0);
        self.ids.resize(length, 0);
    }

    /// Adds a score. Call `tighten` after every few.
    #[inline]
    pub fn push(&mut self, score: f32, id: u32) {
        self.make_room(1);
        (self.scores[self.held], self.ids[self.held]) = (score, id);
        self.held += 1;
    }

    /// Whether enough scores have come to make lowering the threshold worth its cost.
    #[inline(always)]
    pub(crate) fn is_crowded(&self) -> bool {
        self.held >= self.depth + self.depth * 3 / 4 + 16
    }

    #[inline]
    pub fn tighten(&mut self) {
        if self.is_crowded() {
            self.cut();
        }
    }

    #[inline(never)]
    pub(crate) fn cut(&mut self) {
        let mut keys = Vec::new();
        self.lowest(self.depth, &mut keys);
        self.held = keys.len();
        for ((score, id), &key) in self.scores.iter_mut().zip(&mut self.ids).zip(&keys) {
            *score = key_score(key);
            *id = key_id(key);
        }
        // It stays finite, because the padding of a block scores infinity.
        self.threshold = key_score(keys[self.depth - 1]).min(f32::MAX);
    }

    fn keys(&self) -> impl Iterator<Item = u64> + '_ {
        let entries = self.scores[..self.held].iter().zip(&self.ids);
        entries.map(|(&score, &id)| score_key(score, id))
    }

    /// Sets `keys` to the `score_key`s of the lowest `count` that are held. If more are held, the
    /// highest of them comes last; otherwise they are in no order.
    pub fn lowest(&self, count: usize, keys: &mut Vec<u64>) {
        keys.clear();
        keys.extend(self.keys());
        if keys.len() > count {
            keys.select_nth_unstable(count - 1);
            keys.truncate(count);
        }
    }

    /// Sets `keys` to the result.
    pub fn finish(&self, keys: &mut Vec<u64>) {
        self.lowest(self.depth, keys);
    }

    /// How many of the `depth` lowest keys are at most `bound`.
    pub fn count_at_most(&self, bound: u64) -> usize {
        self.keys()
            .filter(|&key| key <= bound)
            .count()
            .min(self.depth)
    }

    /// Starts loading the place where the next scores go.
    #[inline]
    pub fn prefetch(&self) {
        crate::lanes::prefetch_line(self.scores.as_ptr().wrapping_add(self.held).cast());
        crate::lanes::prefetch_line(self.ids.as_ptr().wrapping_add(self.held).cast());
    }
}
