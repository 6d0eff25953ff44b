// When rows and lists in memory are sealed into files, and which files are merged.
import type { Counts } from '../../rust-kernels/index.js';
import type { SegmentFiles } from '../../storage/segment-folder.js';

const MIB = 1 << 20;
/** The tail is full once it is as large as the live share of the files, within these bounds. */
const TAIL_BYTES = { least: 16 * MIB, most: 128 * MIB };
/** A filter is applied to each segment, so the tail is also full with this many. */
const TAIL_SEGMENTS = 16;
/** Of a memory budget: what the tail may take, and as much again the lists that are in no file. */
const BUDGET = { share: 1 / 8, leastBytes: 16 << 10 };
/** Once writes pause, a tail of this size is sealed. A smaller one is quick to replay on opening. */
const RESTING_BYTES = { indexed: MIB, unindexed: 8 * MIB };
/** Sealing the lists writes them all again, so it waits for this many new rows, and this share. */
const NEW_ENTRIES = { resting: [4096, 1 / 64], writing: [1 << 18, 1 / 4] };
const RESTING_REMOVALS = 256;
/** Beyond `files` of rows, so many neighbours are merged, if none is more than a share of them all. */
const MERGE = { files: 8, parts: 4, largestShare: 0.6, mostBytes: 1024 * MIB };
/** Merging and indexing a field take this much memory for each row of a file, which limits its rows. */
const FILE_ROWS = { least: 1 << 16, most: 1 << 22, bytesEach: 256 };

export interface SealingState {
  counts: Counts;
  files: SegmentFiles;
  /** Of the index in service, if there is one. */
  index: { generation: number; entryBytes: number } | undefined;
  /** How many records of removals the table has followed. */
  removals: number;
  budget: number | undefined;
  isLoading: boolean;
}

export function fileBytes(files: SegmentFiles['rows']): number {
  return files.reduce((sum, { bytes }) => sum + bytes, 0);
}

export function budgetedBytes(budget = Infinity): number {
  return Math.max(BUDGET.leastBytes, BUDGET.share * budget);
}

/** The tail's size, where 1 is full. A caller waits for loading, so that puts sealing off if it can. */
export function tailFullness({ counts, files, budget, isLoading }: SealingState): number {
  const liveBytes = (fileBytes(files.rows) * counts.live) / Math.max(1, counts.slots);
  const wanted = isLoading ? Infinity : Math.max(TAIL_BYTES.least, liveBytes);
  const unbudgeted = Math.min(TAIL_BYTES.most, wanted);
  return counts.tailBytes / Math.min(unbudgeted, budgetedBytes(budget));
}

export function areRowsDue(state: SealingState, isResting: boolean): boolean {
  const { counts, files, index } = state;
  if (tailFullness(state) >= 1 || counts.tailSegments >= TAIL_SEGMENTS) return true;
  const least = index || files.rows.length > 0 ? RESTING_BYTES.indexed : RESTING_BYTES.unindexed;
  return isResting && counts.tailBytes >= least;
}

export function areListsDue(
  { counts, files, index, budget }: SealingState,
  isResting: boolean,
): boolean {
  if (!index || files.rows.length === 0) return false;
  if (files.lists?.generation !== index.generation) return isResting || budget !== undefined;
  const [least, share] = isResting ? NEW_ENTRIES.resting : NEW_ENTRIES.writing;
  const budgeted = budgetedBytes(budget) / index.entryBytes;
  return counts.unsealedEntries >= Math.min(budgeted, Math.max(least, share * counts.entries));
}

export function areDeathsDue({ files, removals }: SealingState, isResting: boolean): boolean {
  return isResting && removals - (files.deaths?.removals ?? Infinity) >= RESTING_REMOVALS;
}

/** The position and the number of the files to merge next: the smallest that are alike in size. */
export function dueMerge({
  files,
  budget = Infinity,
}: SealingState): { first: number; count: number } | undefined {
  if (files.rows.length <= MERGE.files) return undefined;
  const mostRows = Math.max(
    FILE_ROWS.least,
    Math.min(FILE_ROWS.most, budget / FILE_ROWS.bytesEach),
  );
  let best: { first: number; count: number; bytes: number } | undefined;
  for (let first = 0; first + MERGE.parts <= files.rows.length; first++) {
    const parts = files.rows.slice(first, first + MERGE.parts);
    const bytes = fileBytes(parts);
    const isWorthwhile =
      bytes < (best?.bytes ?? MERGE.mostBytes) &&
      parts.reduce((sum, { rows }) => sum + rows, 0) <= mostRows &&
      parts.every((part) => part.bytes <= MERGE.largestShare * bytes);
    if (isWorthwhile) best = { first, count: parts.length, bytes };
  }
  return best;
}
