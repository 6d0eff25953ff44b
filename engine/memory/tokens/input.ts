// Checks the arguments of a token memory's calls.
import type { AdapterRecipe } from '../../../rust-kernels/index.js';
import { invalid, overLimit, show } from '../../errors.js';
import { packMetadata } from '../../input/metadata.js';
import { readSearchOptions } from '../../calls/requests.js';
import {
  checkBytes,
  checkCount,
  type Fields,
  flag,
  optionalInteger,
  optionalNumber,
  optionalOneOf,
  optionalPositive,
  text,
} from '../../input/values.js';
import type { Shape } from '../../input/vectors.js';
import { LIMITS } from '../../limits.js';
import type { Filter, SearchOptions } from '../../types.js';
import { readMatrix, readValues, readWholeNumbers, requireSameCount } from '../matrices.js';
import type { Mixing } from '../types/tokens.js';

export interface Entries {
  keys: Float32Array;
  tokens: Uint32Array;
  /** The packed tags of each. Empty if none has any. */
  metadata: (Uint8Array | undefined)[];
}

export interface Lookup {
  queries: Float32Array;
  search: SearchOptions;
  mixing: Partial<Mixing>;
  adapter: boolean | undefined;
  byConfidence: boolean;
}

const SEARCH_OPTIONS = ['recall', 'probes', 'candidates', 'exact', 'signal'];
export const LOOKUP_OPTIONS = ['tags', 'adapter', 'confidence', ...SEARCH_OPTIONS];
export const MIXING_OPTIONS = ['k', 'temperature', 'lambda', ...LOOKUP_OPTIONS];
const NETWORK_OPTIONS = ['hidden', 'output', 'dimension'];
const LOSS_OPTIONS = ['positives', 'negatives', 'centres', 'temperature'];
export const RECIPE_OPTIONS = [...NETWORK_OPTIONS, ...LOSS_OPTIONS, 'steps', 'rate'];
/** Rounding leaves a softmax a little over 1. */
const SLACK = 1e-3;
const MOST_SAMPLES = 1024;

function readTags(given: unknown, name: string, limit: number): string[] {
  const tags: unknown[] = Array.isArray(given) ? given : [given];
  checkCount(tags.length, `tags in ${name}`, limit, 'Pass fewer.');
  return Array.from(tags, (tag) => {
    if (typeof tag === 'string') return text(tag, 'a tag', LIMITS.idBytes);
    throw invalid(`${name} must be a string or an array of strings, and has ${show(tag)}.`);
  });
}

export function tagFilter(tags: unknown): Filter {
  return { tags: { $in: readTags(tags, 'tags', LIMITS.filterValues) } };
}

function packTags(given: unknown, name: string): Uint8Array | undefined {
  const tags = readTags(given, name, LIMITS.tags);
  return tags.length > 0 ? packMetadata({ tags }, () => name) : undefined;
}

export function readEntries(given: Fields, shape: Shape): Entries {
  const { tags } = given;
  const keys = readMatrix(given.keys, shape, 'keys');
  const tokens = readWholeNumbers(given.tokens, 'tokens', LIMITS.token);
  requireSameCount(keys.length / shape.dimension, 'keys', tokens.length, 'tokens');
  if (tags === undefined) return { keys, tokens, metadata: [] };
  const isForEach = Array.isArray(tags) && Array.isArray(tags[0]);
  if (isForEach) requireSameCount(tokens.length, 'tokens', tags.length, 'arrays of tags');
  const shared = isForEach ? undefined : packTags(tags, 'tags');
  let bytes = 0;
  const metadata = Array.from(tokens, (_, at) => {
    const packed = isForEach ? packTags(tags[at], `tags[${at}]`) : shared;
    checkBytes((bytes += packed?.length ?? 0), "the entries' tags");
    return packed;
  });
  return { keys, tokens, metadata };
}

export function readLookup(queries: unknown, given: Fields, shape: Shape): Lookup {
  const { recall, probes, candidates, exact, signal, tags } = given;
  const filter = tags === undefined ? undefined : tagFilter(tags);
  const search = { recall, probes, candidates, exact, signal };
  readSearchOptions({ ...search, k: 1 }, shape);
  return {
    queries: readMatrix(queries, shape, 'queries'),
    search: { ...search, filter } as SearchOptions,
    mixing: {
      k: optionalInteger(given.k, 'k', 1, LIMITS.k),
      temperature: optionalPositive(given.temperature, 'temperature', Number.MAX_VALUE),
      lambda: optionalNumber(given.lambda, 'lambda', 0, 1),
    },
    adapter: optionalOneOf(given.adapter, 'adapter', [true, false]),
    byConfidence: flag(given.confidence, 'confidence', true),
  };
}

/** The model's values, of which each query must have as many. */
export function readModel(given: unknown, queries: number, isLog: boolean): Float32Array {
  const values = isLog
    ? readValues(given, 'modelProbabilities', -Infinity, SLACK, ' Apply log-softmax to logits.')
    : readValues(given, 'modelProbabilities', 0, 1 + SLACK, ' For logarithms, pass log: true.');
  if (Array.isArray(given) && typeof given[0] === 'object')
    requireSameCount(queries, 'queries', given.length, 'rows of modelProbabilities');
  if (queries === 0 ? values.length === 0 : values.length > 0 && values.length % queries === 0)
    return values;
  throw invalid(
    `modelProbabilities has ${values.length} values, which is not a row for each of the ${queries} queries.`,
  );
}

export function checkVocabulary(tokens: Uint32Array, size: number): void {
  const beyond = tokens.find((token) => token >= size);
  if (beyond !== undefined)
    throw invalid(
      `there is a token ${beyond}, but a row of modelProbabilities has only ${size} values. Pass the whole vocabulary.`,
    );
}

export function readRecipe(given: Fields, inputs: number): AdapterRecipe {
  if (inputs > LIMITS.fittedDimension)
    throw overLimit(
      `an adapter takes keys of at most ${LIMITS.fittedDimension} values, not ${inputs}.`,
    );
  const output =
    optionalInteger(given.output, 'output', 1, LIMITS.fittedDimension) ?? Math.min(inputs, 256);
  const negatives = optionalInteger(given.negatives, 'negatives', 1, MOST_SAMPLES) ?? 32;
  return {
    hidden:
      optionalInteger(given.hidden, 'hidden', 2, LIMITS.adapterUnits) ?? Math.min(4 * inputs, 1024),
    output,
    dimension: optionalInteger(given.dimension, 'dimension', 1, output) ?? Math.min(output, 128),
    positives: optionalInteger(given.positives, 'positives', 1, MOST_SAMPLES) ?? 2,
    negatives,
    centres:
      optionalInteger(given.centres, 'centres', negatives, LIMITS.token) ??
      Math.max(128, negatives),
    temperature: optionalNumber(given.temperature, 'temperature', 1e-4, 100) ?? 0.01,
    steps: optionalInteger(given.steps, 'steps', 1, LIMITS.adapterSteps) ?? 2000,
    rate: optionalPositive(given.rate, 'rate', 1) ?? 0.001,
  };
}
