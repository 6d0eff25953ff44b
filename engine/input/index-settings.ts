// The options of a collection's index.
import { among, isNumber, mapOf, orNull, type TypeOf, wholeNumber } from '../../storage/shapes.js';
import { invalid, mustBe, overLimit } from '../errors.js';
import { LIMITS } from '../limits.js';
import type { Metric } from '../types.js';
import {
  fields,
  isPlainObject,
  oneOf,
  optionalInteger,
  optionalNumber,
  optionalOneOf,
  optionalPositive,
} from './values.js';

export const ROUTERS = ['centroids', 'multi-index'] as const;
export const QUANTIZERS = ['pq', 'opq', 'rq', 'aq'] as const;
const RERANKS = ['f32', 'f16', 'int8', 'disk', 'none'] as const;

/** Each option as it is stored in the catalogue. A null is left for each build to choose. */
const STORED_OPTIONS = {
  lists: orNull(wholeNumber(1, LIMITS.lists)),
  router: orNull(among(...ROUTERS)),
  quantizer: orNull(among(...QUANTIZERS)),
  codebooks: orNull(wholeNumber(1, LIMITS.codebooks)),
  normCodebooks: orNull(wholeNumber(0, LIMITS.normCodebooks)),
  anisotropy: orNull(isNumber),
  bits: wholeNumber(4, 8),
  rerank: among(...RERANKS),
  /** Online PQ and its budgets, of which at most one is set. */
  online: orNull(mapOf({ subspaces: orNull(isNumber), share: orNull(isNumber) })),
};
export const INDEX_SETTINGS = mapOf(STORED_OPTIONS);
export type IndexSettings = TypeOf<typeof INDEX_SETTINGS>;

type Contents = { dimension: number; metric: Metric; storeVectors: boolean };

function readOnline(online: unknown): IndexSettings['online'] {
  if (typeof online === 'boolean') return online ? { subspaces: null, share: null } : null;
  if (!isPlainObject(online))
    throw mustBe('index.online', 'true, false, { subspaces } or { share }', online);
  const { subspaces, share } = fields(online, ['subspaces', 'share'], 'index.online');
  if (subspaces !== undefined && share !== undefined)
    throw invalid('index.online takes one budget: subspaces or share.');
  return {
    subspaces: optionalInteger(subspaces, 'index.online.subspaces', 1, LIMITS.codebooks) ?? null,
    share: optionalPositive(share, 'index.online.share', 1) ?? null,
  };
}

function checkCombination(index: IndexSettings, contents: Contents): void {
  const { dimension, metric, storeVectors } = contents;
  const { quantizer, codebooks, bits } = index;
  const norms = index.normCodebooks ?? 0;
  const isAdditive = quantizer === 'rq' || quantizer === 'aq';
  if (codebooks !== null && codebooks > dimension) {
    throw invalid(
      `index.codebooks is ${codebooks}, but the dimension is only ${dimension}. Use at most ${dimension}.`,
    );
  }
  if (codebooks !== null && codebooks <= norms) {
    throw invalid(
      `index.codebooks (${codebooks}) counts the ${norms} norm codebooks too, which leaves none for directions. Use at least ${norms + 1}.`,
    );
  }
  if (isAdditive && codebooks !== null && (codebooks - norms) << bits > LIMITS.additiveCodewords) {
    throw overLimit(
      `"${quantizer}" takes at most ${LIMITS.additiveCodewords} codewords, which at ${bits} bits is ${LIMITS.additiveCodewords >> bits} codebooks. Use fewer, or "opq".`,
    );
  }
  if (quantizer !== null && quantizer !== 'pq' && dimension > LIMITS.rotatedDimension) {
    throw overLimit(
      `"${quantizer}" takes a dimension of at most ${LIMITS.rotatedDimension}, not ${dimension}. Leave index.quantizer unset.`,
    );
  }
  if (index.router === 'multi-index' && metric !== 'dot') {
    throw invalid(
      `index.router "multi-index" sorts rows by their length, so it needs the dot metric, not "${metric}".`,
    );
  }
  if ((index.anisotropy ?? 1) > 1 && (metric !== 'dot' || isAdditive)) {
    throw invalid('index.anisotropy needs the dot metric, and the quantizer "pq" or "opq".');
  }
  if (index.online && isAdditive) {
    throw invalid(
      `index.online needs the quantizer "pq" or "opq": the codewords of "${quantizer}" depend on each other.`,
    );
  }
  if (!storeVectors && index.rerank !== 'none') {
    throw invalid(
      `with storeVectors: false there is nothing to rerank on, so index.rerank cannot be "${index.rerank}". Leave it unset.`,
    );
  }
}

export function readIndexSettings(options: unknown, contents: Contents): IndexSettings {
  const given = fields(options, Object.keys(STORED_OPTIONS), 'index');
  const {
    quantizer,
    bits = 4,
    rerank = contents.storeVectors ? 'f16' : 'none',
    online = !contents.storeVectors && quantizer !== 'rq' && quantizer !== 'aq',
  } = given;
  const index: IndexSettings = {
    lists: optionalInteger(given.lists, 'index.lists', 1, LIMITS.lists) ?? null,
    router: optionalOneOf(given.router, 'index.router', ROUTERS) ?? null,
    quantizer: optionalOneOf(quantizer, 'index.quantizer', QUANTIZERS) ?? null,
    codebooks: optionalInteger(given.codebooks, 'index.codebooks', 1, LIMITS.codebooks) ?? null,
    normCodebooks:
      optionalInteger(given.normCodebooks, 'index.normCodebooks', 0, LIMITS.normCodebooks) ?? null,
    anisotropy: optionalNumber(given.anisotropy, 'index.anisotropy', 1, 100) ?? null,
    bits: oneOf(bits, 'index.bits', [4, 5, 6, 7, 8]),
    rerank: oneOf(rerank, 'index.rerank', RERANKS),
    online: readOnline(online),
  };
  checkCombination(index, contents);
  return index;
}
