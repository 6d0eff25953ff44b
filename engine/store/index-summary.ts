// What is stored about an index, beside its model and its lists.
import {
  among,
  isCount,
  isFlag,
  isNumber,
  isUint32,
  listOf,
  mapOf,
  maybe,
  type Shape,
  type TypeOf,
  wholeNumber,
} from '../../storage/shapes.js';
import { QUANTIZERS, ROUTERS } from '../input/index-settings.js';
import { LEARNING_METHODS } from '../input/optimize-request.js';
import { LIMITS } from '../limits.js';

const isAmount: Shape<number> = (value) =>
  typeof value === 'number' && value >= 0 && value <= 2 ** 32;

/** What a collection's head says about its index. `IndexStats` explains the fields that it shows. */
export type IndexSummary = TypeOf<typeof SUMMARY>;
export const SUMMARY = mapOf({
  lists: wholeNumber(1),
  router: among(...ROUTERS),
  quantizer: among(...QUANTIZERS),
  codebooks: wholeNumber(1),
  normCodebooks: isCount,
  anisotropy: isNumber,
  codeBytes: wholeNumber(1),
  quantizationError: isNumber,
  normError: isNumber,
  learned: listOf(among(...LEARNING_METHODS)),
  epoch: isCount,
  rotated: isFlag,
  /** Of a row in a stored list. */
  entryBytes: wholeNumber(1),
  /** How many coordinates are left for routing and codes. */
  keptDimension: wholeNumber(1),
  /** The collection when training began, and its rows' mean remoteness from their centroids. */
  trainedSlots: isUint32,
  trainedRows: isUint32,
  trainedRemoteness: isNumber,
  /** The collection when calibration began. */
  settledSlots: isUint32,
  settledRows: isUint32,
  /** Since then: the new rows' total remoteness, and how far online PQ has moved a decoded row. */
  addedRemoteness: isNumber,
  displacement: isNumber,
  /** The slots when this generation was begun, and its chunks when it was finished. */
  revisedSlots: isUint32,
  revisedChunks: isUint32,
  /** What the check of live queries had found when the collection was last closed. */
  observed: maybe(mapOf({ recall: isNumber, asked: isNumber, queries: isCount })),
});

/** How much farther from their centroids the slots since calibration are than those trained on. */
export function drift(summary: IndexSummary, slots: number): number {
  const added = slots - summary.settledSlots;
  return added > 0
    ? summary.addedRemoteness / added / Math.max(summary.trainedRemoteness, 1e-12)
    : 1;
}

/** One setting of a search, and what it gave on average. */
export type Setting = TypeOf<typeof SETTING>;
const SETTING = mapOf({
  recall: isAmount,
  remoteness: isNumber,
  candidates: wholeNumber(1, LIMITS.candidates),
  /** With this, each query reranks the rows that score within it, and `candidates` is their mean. */
  margin: maybe(isAmount),
  lists: isAmount,
  rows: isAmount,
});

/** Its settings go from cheap to dear, each with a higher recall than the last. */
export type Curve = TypeOf<typeof CURVE>;
const CURVE = mapOf({ k: wholeNumber(1), settings: listOf(SETTING, 1) });

/** The held-out queries within some squared distance of their anchors, and their mean recall for each k. */
export type Coverage = TypeOf<typeof COVERAGE>;
const COVERAGE = mapOf({ radius: isNumber, queries: isCount, recalls: listOf(isNumber) });

export type ShortlistCalibration = TypeOf<typeof SHORTLISTS>;
const SHORTLISTS = mapOf({
  clusters: isCount,
  length: isCount,
  queries: isCount,
  ks: listOf(isCount),
  /** In ascending order of radius. */
  coverages: listOf(COVERAGE),
});

/** What recall the index gave for what work. */
export type Calibration = TypeOf<typeof CALIBRATION>;
export const CALIBRATION = mapOf({
  queries: isCount,
  /** How many rows the collection had. */
  rows: isCount,
  reachWeight: isNumber,
  rankWeight: isNumber,
  /** In ascending order of k. */
  curves: listOf(CURVE, 1),
  shortlists: maybe(SHORTLISTS),
});
