// Checks the options of an embedding table's calls.
import type { LinkRequest, RowMixing, TableLayout } from '../../../rust-kernels/index.js';
import { invalid, mustBe } from '../../errors.js';
import { encodeIds, readIds } from '../../input/ids.js';
import {
  checkCount,
  type Fields,
  fields,
  firstGiven,
  flag,
  isPlainObject,
  numberFrom,
  oneOf,
  optionalInteger,
} from '../../input/values.js';
import { LIMITS } from '../../limits.js';
import { readValues, readWholeNumbers, requireSameCount } from '../matrices.js';

const NOTHING = new Float32Array();
const EPSILON = 1e-6;
/** How far from 1 the length of a stored rotation may be. */
const ROTATION_SLACK = 0.01;
/** A score sums products of a relation and two rows, and must fit in a float32. */
const RELATION_MAGNITUDE = 1e6;

function readForEachCoordinate(given: unknown, name: string, dimension: number): Float32Array {
  if (given === undefined) return NOTHING;
  const values = readValues(typeof given === 'number' ? Array(dimension).fill(given) : given, name);
  requireSameCount(dimension, 'coordinates', values.length, `values of ${name}`);
  return values;
}

function readChoice(
  given: Fields,
  count: number,
  { subRows }: TableLayout,
): Pick<RowMixing, 'subRows' | 'weights' | 'logits' | 'k'> {
  const none = { subRows: new Uint32Array(), weights: NOTHING, logits: NOTHING, k: 0 };
  const isRouted = given.logits !== undefined;
  const isWeighted = given.weights !== undefined;
  const foreign = isRouted ? ['weights', 'subRows'] : isWeighted ? ['k'] : ['k', 'subRows'];
  if (firstGiven(given, foreign))
    throw invalid(
      'sub-rows are mixed either by logits, perhaps with k, or by weights, perhaps with subRows.',
    );
  if (isRouted) {
    const logits = readValues(given.logits, 'logits');
    requireSameCount(count * subRows, 'sub-rows', logits.length, 'logits');
    return { ...none, logits, k: optionalInteger(given.k, 'k', 1, subRows) ?? subRows };
  }
  if (!isWeighted) return none;
  const weights = readValues(given.weights, 'weights');
  if (weights.length > count * subRows)
    throw invalid(
      `there are ${weights.length} weights, but the ${count} ids have only ${count * subRows} sub-rows.`,
    );
  const chosen =
    given.subRows === undefined
      ? new Uint32Array(count * subRows).map((_, at) => at % subRows)
      : readWholeNumbers(given.subRows, 'subRows', subRows - 1);
  requireSameCount(chosen.length, 'sub-rows', weights.length, 'weights');
  if (count > 0 && (weights.length === 0 || weights.length % count !== 0))
    throw invalid(
      `there are ${weights.length} weights, which is not as many for each of the ${count} ids.`,
    );
  return { ...none, subRows: chosen, weights };
}

function readEpsilon(normalize: unknown): number | undefined {
  if (!isPlainObject(normalize)) return flag(normalize, 'normalize') ? EPSILON : undefined;
  const { epsilon = EPSILON } = fields(normalize, ['epsilon'], 'normalize');
  return numberFrom(epsilon, 'normalize.epsilon', 0, LIMITS.magnitude);
}

export function readMixing(options: unknown, count: number, layout: TableLayout): RowMixing {
  const known = ['subRows', 'weights', 'logits', 'k', 'normalize', 'scale', 'bias'];
  const given = fields(options, known, 'the options of gather');
  return {
    ...readChoice(given, count, layout),
    epsilon: readEpsilon(given.normalize),
    scale: readForEachCoordinate(given.scale, 'scale', layout.dimension),
    bias: readForEachCoordinate(given.bias, 'bias', layout.dimension),
  };
}

function checkRotations(relations: Float32Array, dimension: number): void {
  for (let start = 0; start < relations.length; start += dimension) {
    for (let at = start; at < start + dimension / 2; at++) {
      const length = Math.hypot(relations[at], relations[at + dimension / 2]);
      if (Math.abs(length - 1) > ROTATION_SLACK)
        throw invalid(
          `relation ${start / dimension} has a part of length ${length}, and RotatE's must be 1. Pass the real parts and then the imaginary ones, or angles.`,
        );
    }
  }
}

export function readLinkRequest(
  givenRelations: unknown,
  given: Fields,
  count: number,
  { dimension, subRows }: TableLayout,
): LinkRequest {
  const model = oneOf(given.model, 'model', ['TransE', 'DistMult', 'ComplEx', 'RotatE']);
  if (subRows > 1) throw invalid('predictLinks needs a table with one vector for each id.');
  if (given.norm !== undefined && model !== 'TransE' && model !== 'RotatE')
    throw invalid(`norm is for TransE and RotatE, not ${model}.`);
  if (dimension % 2 !== 0 && (model === 'ComplEx' || model === 'RotatE'))
    throw invalid(`${model} needs an even dimension, not ${dimension}.`);
  const relations = readValues(
    givenRelations,
    'relations',
    -RELATION_MAGNITUDE,
    RELATION_MAGNITUDE,
  );
  // By their length alone, one rotation would pass for two rows of angles.
  if (Array.isArray(givenRelations) && typeof givenRelations[0] === 'object')
    requireSameCount(count, 'entities', givenRelations.length, 'relations');
  if (model !== 'RotatE' || 2 * relations.length !== count * dimension) {
    const rows = relations.length / dimension;
    requireSameCount(count, 'entities', rows, `relations of ${dimension} values`);
    if (model === 'RotatE') checkRotations(relations, dimension);
  }
  const k = optionalInteger(given.k, 'k', 1, LIMITS.k) ?? 10;
  checkCount(count * k, 'links asked for', LIMITS.batchHits);
  const { exclude = Array(count).fill([]) } = given;
  if (!Array.isArray(exclude) || exclude.length !== count)
    throw mustBe('exclude', `an array of ids for each of the ${count} queries`, exclude);
  let total = 0;
  const excluded = Array.from(exclude, (ids, at) => {
    const own = readIds(ids, `exclude[${at}]`);
    checkCount((total += own.length), 'ids in exclude', LIMITS.batchHits, 'Pass fewer queries.');
    return own;
  });
  return {
    model,
    findsHead: oneOf(given.side ?? 'tail', 'side', ['head', 'tail']) === 'head',
    norm: oneOf(given.norm ?? 2, 'norm', [1, 2]),
    relations,
    k,
    excluded: encodeIds(excluded.flat()),
    excludedCounts: Uint32Array.from(excluded, ({ length }) => length),
  };
}
