// The options of a collection's index.
import { invalid, overLimit, show } from '../errors.js';
import { LIMITS } from '../limits.js';
import type { Metric, QuantizerName, Rerank, RouterName } from '../types.js';
import { fields, isPlainObject, oneOf, optionalInteger } from './values.js';

/** As stored in the catalogue. A null is left for each build to choose. */
export interface IndexSettings {
  lists: number | null;
  router: RouterName | null;
  quantizer: QuantizerName | null;
  codebooks: number | null;
  normCodebooks: number | null;
  anisotropy: number | null;
  bits: number;
  rerank: Rerank;
  /** Online PQ and its budgets, of which at most one is set. */
  online: { subspaces: number | null; share: number | null } | null;
}

const OPTIONS = [
  'lists',
  'router',
  'quantizer',
  'codebooks',
  'normCodebooks',
  'anisotropy',
  'bits',
  'rerank',
  'online',
];

interface Contents {
  dimension: number;
  metric: Metric;
  storeVectors: boolean;
}

function readAnisotropy(anisotropy: unknown): number | null {
  if (anisotropy === undefined) return null;
  if (typeof anisotropy === 'number' && anisotropy >= 1 && anisotropy <= 100) return anisotropy;
  throw invalid(`index.anisotropy must be a number from 1 to 100, not ${show(anisotropy)}.`);
}

function readOnline(online: unknown): IndexSettings['online'] {
  if (typeof online === 'boolean') return online ? { subspaces: null, share: null } : null;
  if (!isPlainObject(online))
    throw invalid(
      `index.online must be true, false, { subspaces } or { share }, not ${show(online)}.`,
    );
  const { subspaces, share } = fields(online, ['subspaces', 'share'], 'index.online');
  if (subspaces !== undefined && share !== undefined)
    throw invalid('index.online takes one budget: subspaces or share.');
  if (share !== undefined && !(typeof share === 'number' && share > 0 && share <= 1))
    throw invalid(`index.online.share must be a number above 0 and at most 1, not ${show(share)}.`);
  return {
    subspaces: optionalInteger(subspaces, 'index.online.subspaces', 1, LIMITS.codebooks) ?? null,
    share: share ?? null,
  };
}

function checkCombination(
  index: IndexSettings,
  { dimension, metric, storeVectors }: Contents,
): void {
  const { quantizer, codebooks, bits } = index;
  const [norms, isAdditive] = [index.normCodebooks ?? 0, quantizer === 'rq' || quantizer === 'aq'];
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
  const given = fields(options, OPTIONS, 'index');
  const {
    router,
    quantizer,
    bits = 4,
    rerank = contents.storeVectors ? 'f16' : 'none',
    online = !contents.storeVectors && quantizer !== 'rq' && quantizer !== 'aq',
  } = given;
  const index: IndexSettings = {
    lists: optionalInteger(given.lists, 'index.lists', 1, LIMITS.lists) ?? null,
    router:
      router === undefined ? null : oneOf(router, 'index.router', ['centroids', 'multi-index']),
    quantizer:
      quantizer === undefined
        ? null
        : oneOf(quantizer, 'index.quantizer', ['pq', 'opq', 'rq', 'aq']),
    codebooks: optionalInteger(given.codebooks, 'index.codebooks', 1, LIMITS.codebooks) ?? null,
    normCodebooks:
      optionalInteger(given.normCodebooks, 'index.normCodebooks', 0, LIMITS.normCodebooks) ?? null,
    anisotropy: readAnisotropy(given.anisotropy),
    bits: oneOf(bits, 'index.bits', [4, 5, 6, 7, 8]),
    rerank: oneOf(rerank, 'index.rerank', ['f32', 'f16', 'int8', 'disk', 'none']),
    online: readOnline(online),
  };
  checkCombination(index, contents);
  return index;
}
