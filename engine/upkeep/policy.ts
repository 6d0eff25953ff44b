// When each task of upkeep is due.
import type { CollectionSettings } from '../input/settings.js';
import { drift, type IndexSummary } from '../store/index-summary.js';
import type { Store } from '../store/store.js';
import type { UpkeepTask } from '../types.js';
import { ROWS_PER_CENTROID, TRAINING_BYTES } from './sizing.js';

/** How far a collection may move before it gets each task. */
export interface Tolerances {
  /** Smaller collections are searched exactly. One that keeps only codes is trained once, and so later. */
  unindexedRows: number;
  unindexedCodes: number;
  /** Training: rows written, as a share of those at the last. */
  addedShare: number;
  /** Compaction: dead rows, as a share of the slots and in number. */
  deadShare: number;
  deadRows: number;
  /** Rebalancing: rows added and removed, as a share of those at calibration. */
  turnover: number;
  /** Refreshing: dead entries, and rows that online PQ has not taken in or out, as shares of the live rows. */
  deadEntries: number;
  unabsorbed: number;
}

/** Training at each doubling keeps the total cost within twice that of the last. */
export const IN_BACKGROUND: Tolerances = {
  unindexedRows: 4096,
  unindexedCodes: 16_384,
  addedShare: 1,
  deadShare: 1 / 3,
  deadRows: 1024,
  turnover: 0.5,
  deadEntries: 0.1,
  unabsorbed: 0.05,
};
export const WHEN_ASKED: Tolerances = {
  unindexedRows: 1000,
  unindexedCodes: 1000,
  addedShare: 0.1,
  deadShare: 0.05,
  deadRows: 1,
  turnover: 0.1,
  deadEntries: 0.01,
  unabsorbed: 0,
};

export interface Due {
  task: UpkeepTask;
  reason: string;
  /** It cannot wait for a search or a pause, because memory, disk or codes suffer as rows stream in. */
  isUrgent?: boolean;
}

const NOTABLE_DRIFT = 1.25;
/** Drift counts once the new rows are this many, and this share of those at calibration. */
const DRIFTED = { rows: 50, share: 0.01 };
/** Strays add to the cost of every search, which otherwise follows √rows. */
const STRAYS = { least: 24, perRoot: 0.1 };
const OVERFLOW_SHARE = 0.02;
/** As a share of a code's own error. */
const NOTABLE_DISPLACEMENT = 0.3;

const percent = (share: number): string => `${Math.round(100 * share)}%`;

export function canIndex(
  settings: CollectionSettings,
  rows: number,
  { unindexedRows, unindexedCodes }: Tolerances,
): boolean {
  if (settings.sparse) return false;
  const lists = settings.index.lists ?? 0;
  const forCodes = Math.max(
    unindexedCodes,
    unindexedCodes > unindexedRows ? ROWS_PER_CENTROID * lists : 0,
  );
  const wanted = settings.storeVectors ? 0 : Math.min(forCodes, settings.window.rows ?? Infinity);
  return rows >= Math.max(unindexedRows, 2 * lists, wanted);
}

/** Why the lists or the calibration no longer suit the rows, if they do not. */
function staleness(
  { counts }: Store,
  summary: IndexSummary,
  tolerances: Tolerances,
): string | undefined {
  const { slots, live, addedStrays, overflow } = counts;
  const added = slots - summary.settledSlots;
  if (addedStrays > Math.max(STRAYS.least, STRAYS.perRoot * Math.sqrt(live)))
    return `${addedStrays} new rows are in no list.`;
  if (overflow > STRAYS.least + OVERFLOW_SHARE * live)
    return `Swollen lists hold ${overflow} rows more than their share.`;
  const shift = drift(summary, slots);
  if (
    added >= Math.max(DRIFTED.rows, DRIFTED.share * summary.settledRows) &&
    Math.max(shift, 1 / shift) > NOTABLE_DRIFT
  )
    return `New rows lie ${shift.toFixed(2)} times as far from their centroids.`;
  if (summary.displacement > NOTABLE_DISPLACEMENT * Math.sqrt(summary.quantizationError))
    return 'The codewords have moved since calibration.';
  const turnover = (added + (summary.settledRows + added - live)) / summary.settledRows;
  return turnover >= tolerances.turnover
    ? `${percent(turnover)} of the rows have come or gone since calibration.`
    : undefined;
}

function dueRefresh(
  { counts, settings }: Store,
  summary: IndexSummary,
  tolerances: Tolerances,
): Due | undefined {
  const dead = counts.entries - counts.live;
  const changed = counts.slots - summary.revisedSlots + dead;
  if (settings.index.online && changed > tolerances.unabsorbed * counts.live)
    return {
      task: 'refresh',
      reason: `${changed} rows have come or gone since the codewords moved.`,
      isUrgent: true,
    };
  return dead > tolerances.deadEntries * counts.live
    ? { task: 'refresh', reason: `The lists hold ${dead} dead rows.` }
    : undefined;
}

export function dueWork(store: Store, tolerances: Tolerances, mayRetrain = true): Due | undefined {
  const { settings, counts, isCodesOnly } = store;
  const [summary, dead] = [store.index?.summary, counts.slots - counts.live];
  if (isCodesOnly && !store.rows.head.coded)
    return {
      task: 'compact',
      reason: 'The index is trained, so the vectors can go.',
      isUrgent: true,
    };
  const mayCompact = mayRetrain || isCodesOnly || !summary;
  if (mayCompact && dead >= Math.max(tolerances.deadRows, tolerances.deadShare * counts.slots))
    return {
      task: 'compact',
      reason: `${dead} of the ${counts.slots} stored rows are dead.`,
      isUrgent: true,
    };
  if (!summary) {
    const isUrgent =
      !settings.storeVectors && 4 * counts.slots * settings.dimension >= TRAINING_BYTES;
    return canIndex(settings, counts.live, tolerances)
      ? { task: 'train', reason: `${counts.live} rows have no index.`, isUrgent }
      : undefined;
  }
  if (isCodesOnly || !canIndex(settings, counts.live, WHEN_ASKED))
    return dueRefresh(store, summary, tolerances);

  const added = (counts.slots - summary.trainedSlots) / summary.trainedRows;
  if (mayRetrain && added >= tolerances.addedShare)
    return {
      task: 'train',
      reason: `The rows written since training are ${percent(added)} of those then.`,
    };
  const reason = staleness(store, summary, tolerances);
  // What was learned from queries holds only for the lists that it was learned on.
  const hasLearned = summary.learned.length > 0;
  if (reason && (mayRetrain || !hasLearned))
    return { task: hasLearned ? 'train' : 'rebalance', reason };
  return dueRefresh(store, summary, tolerances);
}
