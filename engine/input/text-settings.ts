// Which fields of a collection's metadata hold its text, and in what language.
import { among, isText, listOf, mapOf, orNull, type TypeOf } from '../../storage/shapes.js';
import { invalid } from '../errors.js';
import type { Language } from '../types.js';
import { fieldPaths } from './paths.js';
import { fields, optionalOneOf } from './values.js';

export const LANGUAGES: readonly Language[] = [
  ...(['arabic', 'danish', 'dutch', 'english', 'finnish', 'french', 'german', 'greek'] as const),
  ...(['hungarian', 'italian', 'norwegian', 'portuguese', 'romanian', 'russian'] as const),
  ...(['spanish', 'swedish', 'tamil', 'turkish'] as const),
];

export type TextSettings = TypeOf<typeof TEXT_SETTINGS>;
export const TEXT_SETTINGS = mapOf({
  fields: listOf(isText, 1),
  language: orNull(among(...LANGUAGES)),
});

/** Null stands for no text. */
export function readTextSettings(text: unknown): TextSettings | null {
  if (text === null) return null;
  const given = fields(text, ['fields', 'language'], 'text');
  const paths = fieldPaths(given.fields, 'text.fields');
  if (paths.length === 0)
    throw invalid('text.fields is empty. Name the fields that hold the text, or pass text: null.');
  const language = optionalOneOf(given.language ?? undefined, 'text.language', LANGUAGES);
  return { fields: paths, language: language ?? null };
}
