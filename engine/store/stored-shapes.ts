// The forms of what the engine stores in maps.
import {
  among,
  isBytes,
  isCount,
  isFlag,
  isNumber,
  isUint32,
  listOf,
  mapOf,
  maybe,
  type Shape,
  wholeNumber,
} from '../../storage/shapes.js';
import { LIMITS } from '../limits.js';

const QUANTIZER = among('pq', 'opq', 'rq', 'aq');
const ROUTER = among('centroids', 'multi-index');
const METHODS = listOf(among('codebooks', 'router', 'shortlists'));

const each = (shape: Shape, ...names: string[]): Record<string, Shape> =>
  Object.fromEntries(names.map((name) => [name, shape]));
const orNull =
  (shape: Shape): Shape =>
  (value) =>
    value === null || shape(value);
const isAmount: Shape = (value) => typeof value === 'number' && value >= 0 && value <= 2 ** 32;

export const SETTINGS = mapOf({
  dimension: wholeNumber(1, LIMITS.dimension),
  metric: among('l2', 'cosine', 'dot'),
  storeVectors: isFlag,
  sparse: maybe(
    mapOf({
      dimension: wholeNumber(1, LIMITS.sparseDimension),
      keepTop: orNull(wholeNumber(1, LIMITS.sparseValues)),
    }),
  ),
  window: mapOf(each(orNull(wholeNumber(1)), 'rows', 'ms')),
  index: mapOf({
    lists: orNull(wholeNumber(1, LIMITS.lists)),
    router: orNull(ROUTER),
    quantizer: orNull(QUANTIZER),
    codebooks: orNull(wholeNumber(1, LIMITS.codebooks)),
    normCodebooks: orNull(wholeNumber(0, LIMITS.normCodebooks)),
    anisotropy: orNull(isNumber),
    bits: wholeNumber(4, 8),
    rerank: among('f32', 'f16', 'int8', 'disk', 'none'),
    online: orNull(mapOf(each(orNull(isNumber), 'subspaces', 'share'))),
  }),
});

export const SUMMARY = mapOf({
  router: ROUTER,
  quantizer: QUANTIZER,
  rotated: isFlag,
  learned: METHODS,
  ...each(wholeNumber(1), 'lists', 'codebooks', 'codeBytes', 'entryBytes', 'keptDimension'),
  ...each(
    isUint32,
    'trainedSlots',
    'trainedRows',
    'settledSlots',
    'settledRows',
    'revisedSlots',
    'revisedChunks',
  ),
  ...each(isCount, 'normCodebooks', 'epoch'),
  ...each(
    isNumber,
    'anisotropy',
    'quantizationError',
    'normError',
    'trainedRemoteness',
    'addedRemoteness',
    'displacement',
  ),
});

const SETTING = mapOf({
  remoteness: isNumber,
  candidates: wholeNumber(1, LIMITS.candidates),
  ...each(isAmount, 'recall', 'lists', 'rows'),
});

export const CALIBRATION = mapOf({
  ...each(isCount, 'queries', 'rows'),
  ...each(isNumber, 'reachWeight', 'rankWeight'),
  curves: listOf(mapOf({ k: wholeNumber(1), settings: listOf(SETTING, 1) }), 1),
  shortlists: maybe(
    mapOf({
      ...each(isCount, 'clusters', 'length', 'queries'),
      ks: listOf(isCount),
      coverages: listOf(mapOf({ radius: isNumber, queries: isCount, recalls: listOf(isNumber) })),
    }),
  ),
});

export const SPARE_INDEX = mapOf({
  summary: SUMMARY,
  ...each(isBytes, 'model', 'calibration', 'learned', 'online'),
});

export function sampleShape(dimension: number): Shape {
  const isWhole: Shape = (bytes) =>
    isBytes(bytes) &&
    (bytes as Buffer).length > 0 &&
    (bytes as Buffer).length % (4 * dimension) === 0;
  return mapOf({
    queries: isWhole,
    positives: orNull(isBytes),
    methods: METHODS,
    adopt: among('ifBetter', 'always'),
  });
}
