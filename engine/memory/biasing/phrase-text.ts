// Phrases as text: checking them, varying names, and quoting them for a language model.
import { mustBe } from '../../errors.js';
import { checkBytes, checkCount, fields, optionalInteger, text } from '../../input/values.js';
import { LIMITS } from '../../limits.js';

const LEAD = 'Phrases that may be spoken: ';
/**
 * Beyond what JSON escapes: controls and separators of lines, marks that reorder or hide text, and the
 * brackets of special tokens. The joiners stay, because words in several scripts need them.
 */
const UNSAFE = /(?![\u200c\u200d])[\p{Cc}\p{Cf}\p{Zl}\p{Zp}<>[\]]/gu;

export function readPhrases(given: unknown, name: string): string[] {
  if (!Array.isArray(given)) throw mustBe(name, 'an array of strings', given);
  checkCount(given.length, `entries in ${name}`, LIMITS.batchRows);
  return Array.from(given as unknown[], (phrase, at) => {
    if (typeof phrase === 'string' && phrase !== '')
      return text(phrase, `${name}[${at}]`, LIMITS.idBytes);
    throw mustBe(`${name}[${at}]`, 'a string that is not empty', phrase);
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
  const given = fields(options, ['lead', 'maxCharacters'], 'the options of prompt');
  const { lead = LEAD } = given;
  if (typeof lead !== 'string') throw mustBe('lead', 'a string', lead);
  const most = optionalInteger(given.maxCharacters, 'maxCharacters', 0) ?? Infinity;
  const isList = Array.isArray(shortlist) && shortlist.length <= LIMITS.batchRows;
  const entries = isList
    ? shortlist.map((entry: { phrase?: unknown } | null) => entry?.phrase ?? entry)
    : shortlist;
  const kept: string[] = [];
  let length = lead.length - ', '.length;
  for (const phrase of readPhrases(entries, 'shortlist')) {
    const own = quoted(phrase);
    if ((length += own.length + ', '.length) > most) break;
    checkBytes(length, 'the prompt', 'Set maxCharacters.');
    kept.push(own);
  }
  return kept.length > 0 ? lead + kept.join(', ') : '';
}
