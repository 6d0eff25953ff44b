// The options of a collection's index.
import { invalid, overLimit, show } from '../errors.js';
import { LIMITS } from '../limits.js';
import type { Metric, QuantizerName, Rerank, RouterName } from '../types.js';
import { fields, oneOf, optionalInteger } from './values.js';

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
];

function readAnisotropy(anisotropy: unknown): number | null {
  if (anisotropy === undefined) return null;
  if (typeof anisotropy === 'number' && anisotropy >= 1 && anisotropy <= 100) return anisotropy;
  throw invalid(`index.anisotropy must be a number from 1 to 100, not ${show(anisotropy)}.`);
}

function checkCombination(index: IndexSettings, dimension: number, metric: Metric): void {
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
}

export function readIndexSettings(
  options: unknown,
  dimension: number,
  metric: Metric,
): IndexSettings {
  const given = fields(options, OPTIONS, 'index');
  const { router, quantizer, bits = 4, rerank = 'f16' } = given;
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
  };
  checkCombination(index, dimension, metric);
  return index;
}
