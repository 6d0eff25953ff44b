// What is stored about an index, beside its model and its lists.
import type { IndexStats } from '../types.js';

type Design = 'lists' | 'router' | 'quantizer' | 'codebooks' | 'normCodebooks' | 'anisotropy';
type Fit = 'codeBytes' | 'quantizationError' | 'normError' | 'learned' | 'epoch';

/** What a collection's head says about its index. */
export interface IndexSummary extends Pick<IndexStats, Design | Fit> {
  rotated: boolean;
  /** Of a row in a stored list. */
  entryBytes: number;
  /** How many coordinates are left for routing and codes. */
  keptDimension: number;
  /** The collection when training began, and its rows' mean remoteness from their centroids. */
  trainedSlots: number;
  trainedRows: number;
  trainedRemoteness: number;
  /** The collection when calibration began. */
  settledSlots: number;
  settledRows: number;
  /** Since then: the new rows' total remoteness, and how far online PQ has moved a decoded row. */
  addedRemoteness: number;
  displacement: number;
  /** The slots when this generation was begun, and its chunks when it was finished. */
  revisedSlots: number;
  revisedChunks: number;
}

/** How much farther from their centroids the slots since calibration are than those trained on. */
export function drift(summary: IndexSummary, slots: number): number {
  const added = slots - summary.settledSlots;
  return added > 0
    ? summary.addedRemoteness / added / Math.max(summary.trainedRemoteness, 1e-12)
    : 1;
}

/** One setting of a search, and what it gave on average. */
export interface Setting {
  recall: number;
  remoteness: number;
  candidates: number;
  lists: number;
  rows: number;
}

export interface Curve {
  k: number;
  /** From cheap to dear, each with a higher recall than the last. */
  settings: Setting[];
}

/** What recall the index gave for what work. */
export interface Calibration {
  queries: number;
  /** How many rows the collection had. */
  rows: number;
  reachWeight: number;
  rankWeight: number;
  /** In ascending order of k. */
  curves: Curve[];
  shortlists?: ShortlistCalibration;
}

/** The held-out queries within some squared distance of their anchors. */
export interface Coverage {
  radius: number;
  queries: number;
  /** Their mean recall, for each calibrated k. */
  recalls: number[];
}

export interface ShortlistCalibration {
  clusters: number;
  length: number;
  queries: number;
  ks: number[];
  /** In ascending order of radius. */
  coverages: Coverage[];
}
