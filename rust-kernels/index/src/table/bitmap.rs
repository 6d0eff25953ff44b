use std::ops::Range;

/// The positions of the bits that are set in the word at `at`, in ascending order.
fn bits_of(at: usize, word: u64) -> impl Iterator<Item = u32> {
    let nonzero = |bits: u64| (bits != 0).then_some(bits);
    std::iter::successors(nonzero(word), move |bits| nonzero(bits & (bits - 1)))
        .map(move |bits| at as u32 * 64 + bits.trailing_zeros())
}

/// The same for all of some words.
pub fn set_bits(words: &[u64]) -> impl Iterator<Item = u32> + '_ {
    let words = words.iter().enumerate();
    words.flat_map(|(at, &word)| bits_of(at, word))
}

/// A set of slots, one bit each.
#[derive(Clone, Default)]
pub struct Bitmap {
    words: Vec<u64>,
    count: usize,
}

impl Bitmap {
    pub fn from_words(words: Vec<u64>) -> Self {
        let count = words.iter().map(|word| word.count_ones() as usize).sum();
        Self { words, count }
    }

    pub fn words(&self) -> &[u64] {
        &self.words
    }

    pub fn count(&self) -> usize {
        self.count
    }

    #[inline]
    pub fn contains(&self, slot: u32) -> bool {
        nearlist_simd::has_bit(&self.words, slot)
    }

    pub fn insert(&mut self, slot: u32) {
        let word = slot as usize / 64;
        if word >= self.words.len() {
            self.words.resize(word + 1, 0);
        }
        self.count += usize::from(!self.contains(slot));
        self.words[word] |= 1 << (slot % 64);
    }

    /// Adds slots, none of which it has.
    pub fn insert_new(&mut self, slots: Range<u32>) {
        let length = self.words.len().max(slots.end.div_ceil(64) as usize);
        self.words.resize(length, 0);
        self.count += slots.len();
        let mut next = slots.start;
        while next < slots.end {
            let taken = (64 - next % 64).min(slots.end - next);
            self.words[next as usize / 64] |= u64::MAX >> (64 - taken) << (next % 64);
            next += taken;
        }
    }

    pub fn remove(&mut self, slot: u32) {
        if self.contains(slot) {
            self.words[slot as usize / 64] &= !(1 << (slot % 64));
            self.count -= 1;
        }
    }

    pub fn retain_those_in(&mut self, other: &Self) {
        let pairs = self.words.iter().zip(&other.words);
        *self = Self::from_words(pairs.map(|(own, other)| own & other).collect());
    }

    /// Each word that has a slot of a range, without its other bits.
    fn words_within(&self, slots: Range<usize>) -> impl Iterator<Item = (usize, u64)> + '_ {
        let end = self.words.len().min(slots.end.div_ceil(64));
        (slots.start / 64..end).map(move |at| {
            let below = slots.start.saturating_sub(64 * at);
            let above = (64 * (at + 1)).saturating_sub(slots.end);
            (at, self.words[at] & u64::MAX << below & u64::MAX >> above)
        })
    }

    pub fn count_within(&self, slots: Range<usize>) -> usize {
        let words = self.words_within(slots);
        words.map(|(_, word)| word.count_ones() as usize).sum()
    }

    /// In ascending order.
    pub fn slots_within(&self, slots: Range<usize>) -> impl Iterator<Item = u32> + '_ {
        let words = self.words_within(slots);
        words.flat_map(|(at, word)| bits_of(at, word))
    }

    /// The slots from `first` on, in ascending order.
    pub fn slots_from(&self, first: u32) -> impl Iterator<Item = u32> + '_ {
        let skipped = self.words.len().min(first as usize / 64);
        let slots = set_bits(&self.words[skipped..]).map(move |bit| bit + 64 * skipped as u32);
        slots.skip_while(move |&slot| slot < first)
    }
}

impl FromIterator<u32> for Bitmap {
    fn from_iter<Slots: IntoIterator<Item = u32>>(slots: Slots) -> Self {
        let mut bitmap = Self::default();
        slots.into_iter().for_each(|slot| bitmap.insert(slot));
        bitmap
    }
}
