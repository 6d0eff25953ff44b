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

/// How far above the score of some rank another may be.
#[derive(Clone, Copy, Debug)]
pub struct Margin {
    /// From 1.
    pub rank: usize,
    /// A share of that score, if it is positive, and an amount besides.
    pub relative: f32,
    pub absolute: f32,
}

impl Margin {
    #[inline(always)]
    pub fn above(&self, score: f32) -> f32 {
        score + self.relative * score.max(0.0) + self.absolute
    }
}

/// Which scores are kept: the `least` lowest, and up to `most` of those within the margin.
#[derive(Clone, Copy, Debug, Default)]
pub struct Depth {
    pub least: usize,
    pub most: usize,
    pub margin: Option<Margin>,
}

impl From<usize> for Depth {
    fn from(count: usize) -> Self {
        Self {
            least: count,
            most: count,
            margin: None,
        }
    }
}

/// Keeps the lowest scores offered, with ties going to the lower id. The result does not depend on
/// the order in which they come.
#[derive(Default)]
pub struct Reservoir {
    /// Equally long. What lies past `held` is room for the kernels to write whole registers into.
    pub(crate) scores: Vec<f32>,
    pub(crate) ids: Vec<u32>,
    pub(crate) held: usize,
    /// With this many held, lowering the threshold is worth its cost.
    crowded: usize,
    pub(crate) threshold: f32,
    pub(crate) depth: Depth,
}

impl Reservoir {
    pub fn new(depth: impl Into<Depth>) -> Self {
        let mut reservoir = Self::default();
        reservoir.reset(depth);
        reservoir
    }

    /// Empties the reservoir, keeping its memory.
    pub fn reset(&mut self, depth: impl Into<Depth>) {
        let depth = depth.into();
        let least = depth.least.max(depth.margin.map_or(1, |own| own.rank));
        self.depth = Depth {
            least,
            most: depth.most.max(least),
            ..depth
        };
        self.keep(0, f32::MAX);
    }

    /// Notes the result of a cut.
    #[inline(always)]
    pub(crate) fn keep(&mut self, held: usize, threshold: f32) {
        let kept = held.max(self.depth.least);
        self.held = held;
        self.crowded = kept + kept * 3 / 4 + 16;
        self.threshold = threshold;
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

    /// How many scores are held: all that were offered, or else at least those that the depth keeps.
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

    #[inline(always)]
    pub(crate) fn is_crowded(&self) -> bool {
        self.held >= self.crowded
    }

    #[inline]
    pub fn tighten(&mut self) {
        if self.is_crowded() {
            self.cut(&mut Vec::new());
        }
    }

    /// Does as `finish`, and drops every other score.
    #[inline(never)]
    pub fn cut(&mut self, keys: &mut Vec<u64>) {
        // It stays finite, because the padding of a block scores infinity.
        let threshold = self.finish(keys).min(self.threshold);
        for ((score, id), &key) in self.scores.iter_mut().zip(&mut self.ids).zip(&*keys) {
            *score = key_score(key);
            *id = key_id(key);
        }
        self.keep(keys.len(), threshold);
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

    /// Sets `keys` to the result, in no order. Gives the highest score that could still join it.
    pub fn finish(&self, keys: &mut Vec<u64>) -> f32 {
        let Depth {
            least,
            most,
            margin,
        } = self.depth;
        keys.clear();
        keys.extend(self.keys());
        if keys.len() < least {
            return f32::MAX;
        }
        let mut count = least;
        if let Some(margin) = margin {
            let bound = margin.above(key_score(*keys.select_nth_unstable(margin.rank - 1).1));
            let within = move_to_front(keys, score_key(bound, u32::MAX));
            if (least..most).contains(&within) {
                keys.truncate(within);
                return bound;
            }
            count = within.clamp(least, most);
        }
        let last = *keys.select_nth_unstable(count - 1).1;
        keys.truncate(count);
        key_score(last)
    }

    /// How many keys are at most `bound`, up to the least that are kept.
    #[inline]
    pub fn count_at_most(&self, bound: u64) -> usize {
        let count = self.keys().filter(|&key| key <= bound).count();
        count.min(self.depth.least)
    }

    /// Starts loading the place where the next scores go.
    #[inline]
    pub fn prefetch(&self) {
        crate::lanes::prefetch_line(self.scores.as_ptr().wrapping_add(self.held).cast());
        crate::lanes::prefetch_line(self.ids.as_ptr().wrapping_add(self.held).cast());
    }
}

/// Puts the keys of at most `bound` first, with no branch on a key, and gives their number.
fn move_to_front(keys: &mut [u64], bound: u64) -> usize {
    let mut count = 0;
    for at in 0..keys.len() {
        let is_within = keys[at] <= bound;
        keys.swap(count, at);
        count += usize::from(is_within);
    }
    count
}
