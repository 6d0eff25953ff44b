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

const isAdditive = (quantizer: unknown): boolean => quantizer === 'rq' || quantizer === 'aq';

/** Why the options do not go together, if they do not. */
function conflictIn(index: IndexSettings, contents: Contents): string | undefined {
  const { dimension, metric, storeVectors } = contents;
  const { quantizer, codebooks } = index;
  const norms = index.normCodebooks ?? 0;
  if (codebooks !== null && codebooks > dimension)
    return `index.codebooks is ${codebooks}, but the dimension is only ${dimension}. Use at most ${dimension}.`;
  if (codebooks !== null && codebooks <= norms)
    return `index.codebooks (${codebooks}) counts the ${norms} norm codebooks too, which leaves none for directions. Use at least ${norms + 1}.`;
  if (index.router === 'multi-index' && metric !== 'dot')
    return `index.router "multi-index" sorts rows by their length, so it needs the dot metric, not "${metric}".`;
  if ((index.anisotropy ?? 1) > 1 && (metric !== 'dot' || isAdditive(quantizer)))
    return 'index.anisotropy needs the dot metric, and the quantizer "pq" or "opq".';
  if (index.online && isAdditive(quantizer))
    return `index.online needs the quantizer "pq" or "opq": the codewords of "${quantizer}" depend on each other.`;
  if (!storeVectors && index.rerank !== 'none')
    return `with storeVectors: false there is nothing to rerank on, so index.rerank cannot be "${index.rerank}". Leave it unset.`;
  return undefined;
}

function checkQuantizerLimits(index: IndexSettings, dimension: number): void {
  const { quantizer, codebooks, normCodebooks, bits } = index;
  const codewords = ((codebooks ?? 0) - (normCodebooks ?? 0)) << bits;
  if (isAdditive(quantizer) && codewords > LIMITS.additiveCodewords)
    throw overLimit(
      `"${quantizer}" takes at most ${LIMITS.additiveCodewords} codewords, which at ${bits} bits is ${LIMITS.additiveCodewords >> bits} codebooks. Use fewer, or "opq".`,
    );
  if (quantizer !== null && quantizer !== 'pq' && dimension > LIMITS.rotatedDimension)
    throw overLimit(
      `"${quantizer}" takes a dimension of at most ${LIMITS.rotatedDimension}, not ${dimension}. Leave index.quantizer unset.`,
    );
}

export function readIndexSettings(options: unknown, contents: Contents): IndexSettings {
  const given = fields(options, Object.keys(STORED_OPTIONS), 'index');
  const {
    quantizer,
    bits = 4,
    rerank = contents.storeVectors ? 'f16' : 'none',
    online = !contents.storeVectors && !isAdditive(quantizer),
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
  const conflict = conflictIn(index, contents);
  if (conflict) throw invalid(conflict);
  checkQuantizerLimits(index, contents.dimension);
  return index;
}
