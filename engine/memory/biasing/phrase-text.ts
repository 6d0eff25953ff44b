// Phrases as text: checking them, varying names, and quoting them for a language model.
import { invalid, overLimit, show } from '../../errors.js';
import { fields, optionalInteger, text } from '../../input/values.js';
import { LIMITS } from '../../limits.js';

const LEAD = 'Phrases that may be spoken: ';
/**
 * Beyond what JSON escapes: controls and separators of lines, marks that reorder or hide text, and the
 * brackets of special tokens. The joiners stay, because words in several scripts need them.
 */
const UNSAFE = /(?![\u200c\u200d])[\p{Cc}\p{Cf}\p{Zl}\p{Zp}<>[\]]/gu;

export function readPhrases(given: unknown, name: string): string[] {
  if (!Array.isArray(given))
    throw invalid(`${name} must be an array of strings, not ${show(given)}.`);
  if (given.length > LIMITS.batchRows)
    throw overLimit(
      `${name} has ${given.length} entries, and the limit is ${LIMITS.batchRows}. Pass fewer at a time.`,
    );
  return Array.from(given as unknown[], (phrase, at) => {
    if (typeof phrase === 'string' && phrase !== '')
      return text(phrase, `${name}[${at}]`, LIMITS.idBytes);
    throw invalid(`${name}[${at}] must be a string that is not empty, not ${show(phrase)}.`);
  });
}

export function enumerateNames(names: unknown): string[] {
  const phrases = readPhrases(names, 'names').flatMap((name) => {
    // Titles and initials, as in "Dr. J. Watson Jr.", are no names by themselves.
    const all = name.split(/[\s,]+/).filter(Boolean);
    const words = all.filter((word) => !word.endsWith('.'));
    if (all.length < 2 || words.length === 0) return all.length > 0 ? [name] : [];
    const last = words[words.length - 1];
    return [name, words[0], last, [last, ...words.slice(0, -1)].join(' ')];
  });
  return [...new Set(phrases)];
}

function quoted(phrase: string): string {
  const escaped = (unit: string): string =>
    `\\u${unit.charCodeAt(0).toString(16).padStart(4, '0')}`;
  return JSON.stringify(phrase).replace(UNSAFE, (character) =>
    character.split('').map(escaped).join(''),
  );
}

export function prompt(shortlist: unknown, options: unknown): string {
  const { lead = LEAD, maxCharacters } = fields(
    options,
    ['lead', 'maxCharacters'],
    'the options of prompt',
  );
  if (typeof lead !== 'string') throw invalid(`lead must be a string, not ${show(lead)}.`);
  const most =
    optionalInteger(maxCharacters, 'maxCharacters', 0, Number.MAX_SAFE_INTEGER) ?? Infinity;
  const isList = Array.isArray(shortlist) && shortlist.length <= LIMITS.batchRows;
  const entries = isList
    ? shortlist.map((entry: { phrase?: unknown } | null) => entry?.phrase ?? entry)
    : shortlist;
  const kept: string[] = [];
  let length = lead.length - ', '.length;
  for (const phrase of readPhrases(entries, 'shortlist')) {
    const own = quoted(phrase);
    if ((length += own.length + ', '.length) > most) break;
    if (length > LIMITS.batchBytes)
      throw overLimit(`the prompt is longer than ${LIMITS.batchBytes} characters.`);
    kept.push(own);
  }
  return kept.length > 0 ? lead + kept.join(', ') : '';
}
