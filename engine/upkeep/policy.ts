// When an index is built, and how large.
import type { Counts } from '../../rust-kernels/index.js';
import type { CollectionSettings } from '../input/settings.js';
import { drift, type IndexSummary } from '../store/index-summary.js';

/** How far a collection may move from its last build before it gets another. */
export interface Tolerances {
  /** Smaller collections are searched exactly. */
  unindexedRows: number;
  /** Of the rows at the last build. */
  addedShare: number;
  /** Of the slots; and the dead rows must be at least this many. */
  deadShare: number;
  deadRows: number;
  strays: number;
}

/** Rebuilding at each doubling keeps the total cost within twice that of the last build. */
export const IN_BACKGROUND: Tolerances = {
  unindexedRows: 4096,
  addedShare: 1,
  deadShare: 0.4,
  deadRows: 1024,
  strays: 100,
};
export const WHEN_ASKED: Tolerances = {
  unindexedRows: 1000,
  addedShare: 0.1,
  deadShare: 0.05,
  deadRows: 1,
  strays: 20,
};

const NOTABLE_DRIFT = 1.25;
/** Drift counts once the new rows are this many, and this share of those at the last build. */
const DRIFTED = { rows: 50, share: 0.01 };
/** Each search measures every stray, so they are worth a rebuild long before they are many. */
const STRAY_SHARE = 0.001;

export function canIndex(
  { index }: CollectionSettings,
  rows: number,
  { unindexedRows }: Tolerances,
): boolean {
  return rows >= Math.max(unindexedRows, 2 * (index.lists ?? 0));
}

export function dueWork(
  settings: CollectionSettings,
  counts: Counts,
  summary: IndexSummary | undefined,
  tolerances: Tolerances,
): 'compact' | 'build' | undefined {
  const dead = counts.slots - counts.live;
  if (dead >= Math.max(tolerances.deadRows, tolerances.deadShare * counts.slots)) return 'compact';
  if (!summary) return canIndex(settings, counts.live, tolerances) ? 'build' : undefined;

  const added = (counts.slots - summary.builtSlots) / summary.builtRows;
  const shift = drift(summary, counts.slots);
  const hasDrifted =
    added >= Math.max(DRIFTED.share, DRIFTED.rows / summary.builtRows) &&
    Math.max(shift, 1 / shift) > NOTABLE_DRIFT;
  const hasStrayed =
    counts.strays - summary.builtStrays > tolerances.strays + STRAY_SHARE * counts.live;
  const isDue = added >= tolerances.addedShare || hasDrifted || hasStrayed;
  return isDue && canIndex(settings, counts.live, WHEN_ASKED) ? 'build' : undefined;
}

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

const ROWS_PER_CENTROID = 40;
const TRAINING_BYTES = 256 << 20;
/** Enough to measure recall@10 to about ±0.004. */
const CALIBRATION_QUERIES = 600;

export interface BuildSizes {
  lists: number;
  trainingRows: number;
  queries: number;
}

export function buildSizes({ dimension, index }: CollectionSettings, rows: number): BuildSizes {
  // Routing grows with the lists and scanning with their length, so both follow √rows. A list
  // should still fill a few blocks.
  const balanced = Math.min(2.3 * Math.sqrt(rows), rows / 128);
  const lists =
    index.lists ?? (balanced < 32 ? Math.ceil(balanced) : 32 * Math.round(balanced / 32));
  const wanted = Math.max(ROWS_PER_CENTROID * lists, 8 * dimension, 256 << index.bits, 16_384);
  const affordable = Math.max(8 * lists, Math.floor(TRAINING_BYTES / (4 * dimension)));
  return {
    lists,
    trainingRows: Math.min(wanted, affordable),
    queries: Math.min(CALIBRATION_QUERIES, Math.floor(rows / 3)),
  };
}
