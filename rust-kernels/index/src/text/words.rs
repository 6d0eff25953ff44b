//! Splits text into words by Unicode's rules (UAX #29), once it is normalised and case-folded.

use caseless::Caseless;
use unicode_normalization::UnicodeNormalization;
use unicode_segmentation::UnicodeSegmentation;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Token<'a> {
    /// A word, or two neighbouring characters of Chinese or Japanese.
    Word(&'a str),
    /// One character of such a pair. It is indexed so that a query of that character alone finds
    /// it, but it is no part of a query and adds nothing to a row's length.
    Character(&'a str),
}

/// Nothing for the marks that only steer the layout: the soft hyphen, the joiners and the like.
fn plain(character: char) -> Option<char> {
    match character {
        '\u{ad}' | '\u{200c}'..='\u{200f}' | '\u{2060}' | '\u{fe00}'..='\u{fe0f}' | '\u{feff}' => {
            None
        }
        '’' => Some('\''),
        // Folding would leave a dot after it, which nobody types.
        'İ' => Some('i'),
        _ => Some(character),
    }
}

/// Sets `out` to the text in NFKC, with its case folded.
pub fn normalize(text: &str, out: &mut String) {
    out.clear();
    if text.is_ascii() {
        out.push_str(text);
        return out.make_ascii_lowercase();
    }
    out.extend(text.nfkc().filter_map(plain).default_case_fold().nfkc());
}

/// Chinese characters and kana, which are written without spaces between words.
fn is_paired(character: char) -> bool {
    matches!(character,
        '\u{3005}'..='\u{3007}'
        | '\u{3040}'..='\u{30ff}'
        | '\u{31f0}'..='\u{31ff}'
        | '\u{3400}'..='\u{4dbf}'
        | '\u{4e00}'..='\u{9fff}'
        | '\u{f900}'..='\u{faff}'
        | '\u{20000}'..='\u{3ffff}')
}

fn take_pairs<'a>(run: &'a str, take: &mut impl FnMut(Token<'a>)) {
    let mut previous = None;
    for (start, character) in run.char_indices() {
        let end = start + character.len_utf8();
        if end - start == run.len() {
            return take(Token::Word(run));
        }
        take(Token::Character(&run[start..end]));
        if let Some(previous) = previous.replace(start) {
            take(Token::Word(&run[previous..end]));
        }
    }
}

pub fn for_each_token<'a>(normalized: &'a str, mut take: impl FnMut(Token<'a>)) {
    let mut run = 0..0;
    for (start, word) in normalized.unicode_word_indices() {
        let end = start + word.len();
        if !word.starts_with(is_paired) {
            take(Token::Word(word));
        } else if start == run.end {
            run.end = end;
        } else {
            take_pairs(
                &normalized[std::mem::replace(&mut run, start..end)],
                &mut take,
            );
        }
    }
    take_pairs(&normalized[run], &mut take);
}
