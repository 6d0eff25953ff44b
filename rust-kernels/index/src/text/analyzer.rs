//! Which fields of a collection hold its text, and how a word becomes a key of the postings.

use super::words::normalize;
use rust_stemmers::{Algorithm, Stemmer};
use xxhash_rust::xxh3::xxh3_64;

/// Raise it when any text would get other keys. Stored indexes are then made again.
const VERSION: u32 = 1;
/// No real word is longer, and a stemmer's time grows faster than the length.
const STEMMED_BYTES: usize = 96;

/// Each with its Snowball stemmer, and the code of NLTK's list of its stop words.
const LANGUAGES: [(&str, Algorithm, &str); 18] = [
    ("arabic", Algorithm::Arabic, "ar"),
    ("danish", Algorithm::Danish, "da"),
    ("dutch", Algorithm::Dutch, "nl"),
    ("english", Algorithm::English, "en"),
    ("finnish", Algorithm::Finnish, "fi"),
    ("french", Algorithm::French, "fr"),
    ("german", Algorithm::German, "de"),
    ("greek", Algorithm::Greek, "el"),
    ("hungarian", Algorithm::Hungarian, "hu"),
    ("italian", Algorithm::Italian, "it"),
    ("norwegian", Algorithm::Norwegian, "no"),
    ("portuguese", Algorithm::Portuguese, "pt"),
    ("romanian", Algorithm::Romanian, "ro"),
    ("russian", Algorithm::Russian, "ru"),
    ("spanish", Algorithm::Spanish, "es"),
    ("swedish", Algorithm::Swedish, "sv"),
    ("tamil", Algorithm::Tamil, "ta"),
    ("turkish", Algorithm::Turkish, "tr"),
];

struct Language {
    stemmer: Stemmer,
    stop_words: foldhash::HashSet<String>,
    algorithm: Algorithm,
}

impl Language {
    fn named(name: &str) -> Option<Self> {
        let &(_, algorithm, code) = LANGUAGES.iter().find(|language| language.0 == name)?;
        let normalized = |word: &&str| {
            let mut own = String::new();
            normalize(word, &mut own);
            own
        };
        Some(Self {
            stemmer: Stemmer::create(algorithm),
            stop_words: stop_words::lookup(code)?.iter().map(normalized).collect(),
            algorithm,
        })
    }

    /// Drops what an apostrophe joins to a word, as in "l'eau" and "Ankara'da".
    fn without_affix<'a>(&self, word: &'a str) -> &'a str {
        match (self.algorithm, word.split_once('\'')) {
            (Algorithm::French | Algorithm::Italian, Some((_, rest))) => rest,
            (Algorithm::Turkish, Some((name, _))) => name,
            _ => word,
        }
    }
}

pub struct Analyzer {
    /// Dotted paths into the metadata.
    pub(super) fields: Vec<String>,
    language: Option<Language>,
    /// Differs between any two that could give a row different keys.
    pub(super) fingerprint: u64,
}

impl Analyzer {
    /// Gives nothing for an unknown language.
    pub fn new(fields: Vec<String>, language: Option<&str>) -> Option<Self> {
        let unicode = (
            unicode_segmentation::UNICODE_VERSION,
            unicode_normalization::UNICODE_VERSION,
            caseless::UNICODE_VERSION,
        );
        let described = rmp_serde::to_vec(&(VERSION, unicode, language, &fields)).ok()?;
        Some(Self {
            fingerprint: xxh3_64(&described),
            fields,
            language: match language {
                Some(name) => Some(Language::named(name)?),
                None => None,
            },
        })
    }

    /// As `normalize` does, with the habits of the language.
    pub(super) fn normalize(&self, text: &str, out: &mut String) {
        match self.language.as_ref().map(|language| language.algorithm) {
            Some(Algorithm::Turkish) => normalize(&text.replace('I', "ı"), out),
            Some(Algorithm::Russian) => normalize(&text.replace(['ё', 'Ё'], "е"), out),
            _ => normalize(text, out),
        }
    }

    /// The hash of a normalised word's stem. Nothing for a stop word.
    pub(super) fn key(&self, word: &str) -> Option<u64> {
        let language = self.language.as_ref();
        let Some(language) = language.filter(|_| word.len() <= STEMMED_BYTES) else {
            return Some(xxh3_64(word.as_bytes()));
        };
        let word = language.without_affix(word);
        let is_kept = !language.stop_words.contains(word);
        is_kept.then(|| xxh3_64(language.stemmer.stem(word).as_bytes()))
    }
}
