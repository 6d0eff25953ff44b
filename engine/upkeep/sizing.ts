// How large an index is, and how many rows it is trained and calibrated on.
import type { CollectionSettings } from '../input/settings.js';
import { LIMITS } from '../limits.js';
import type { IndexSummary } from '../store/index-summary.js';

/** Two codebooks of 4 bits give a row's length to about 0.2%. */
const NORM_BITS = 8;

/**
 * The choices that the index options leave open. Under dot, norm codebooks measure better than
 * anisotropic encoding, and centroids better than the multi-index. Whoever designs the codes by
 * hand gets only what they ask for.
 */
export function codeDesign({
  index,
  metric,
}: CollectionSettings): Pick<IndexSummary, 'router' | 'normCodebooks' | 'anisotropy'> {
  const isByHand =
    index.quantizer !== null || index.codebooks !== null || index.anisotropy !== null;
  const normCodebooks = metric === 'dot' && !isByHand ? Math.ceil(NORM_BITS / index.bits) : 0;
  return {
    router: index.router ?? 'centroids',
    normCodebooks: index.normCodebooks ?? normCodebooks,
    anisotropy: index.anisotropy ?? 1,
  };
}

export const ROWS_PER_CENTROID = 40;
export const TRAINING_BYTES = 256 << 20;
/** Training holds its rows about three times over. */
const TRAINING_SHARE_OF_BUDGET = 1 / 6;
/** Enough to measure recall@10 to about ±0.004. */
const CALIBRATION_QUERIES = 600;
/** A collection that keeps only codes keeps its lists too, so it gets those of one this much larger. */
const EXPECTED_GROWTH = 4;

export function listCount(
  { index, storeVectors, window }: CollectionSettings,
  rows: number,
): number {
  const expected = storeVectors
    ? rows
    : Math.max(rows, Math.min(EXPECTED_GROWTH * rows, window.rows ?? Infinity));
  // Routing grows with the lists and scanning with their length, so both follow √rows. A list
  // should still fill a few blocks.
  const balanced = Math.min(
    2.3 * Math.sqrt(expected),
    expected / 128,
    rows / ROWS_PER_CENTROID,
    LIMITS.lists,
  );
  return (
    index.lists ??
    (balanced < 32 ? Math.max(1, Math.ceil(balanced)) : 32 * Math.round(balanced / 32))
  );
}

function affordable(
  { dimension }: CollectionSettings,
  wanted: number,
  least: number,
  budget = Infinity,
): number {
  const bytes = Math.min(TRAINING_BYTES, TRAINING_SHARE_OF_BUDGET * budget);
  return Math.min(wanted, Math.max(least, Math.floor(bytes / (4 * dimension))));
}

export function trainingRows(
  settings: CollectionSettings,
  lists: number,
  budget: number | undefined,
): number {
  const wanted = Math.max(
    ROWS_PER_CENTROID * lists,
    8 * settings.dimension,
    256 << settings.index.bits,
    16_384,
  );
  return affordable(settings, wanted, Math.max(8 * lists, 4096), budget);
}

/** For the new lists of a rebalance. */
export function poolTrainingRows(
  settings: CollectionSettings,
  lists: number,
  budget: number | undefined,
): number {
  return affordable(settings, 2 * ROWS_PER_CENTROID * lists, 8 * lists, budget);
}

export function calibrationRows(rows: number): number {
  return Math.min(CALIBRATION_QUERIES, Math.floor(rows / 3));
}
