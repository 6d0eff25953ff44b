// Building and maintaining an index.
import type { Id, NumericArray, Vectors } from './rows.js';

export interface OptimizeProgress {
  stage: 'compact' | 'sample' | 'train' | 'encode' | 'calibrate' | 'learn';
  done: number;
  total: number;
}

export type LearningMethod = 'codebooks' | 'router' | 'shortlists';

export interface OptimizeOptions {
  /**
   * Queries like the real ones. They are kept, and `recall` is calibrated on them from now on.
   * `null` removes those that are kept, with whatever was learned from them.
   */
  sampleQueries?: Vectors | null;
  /** For each sample query, the id of a row that it should find. Default: its nearest rows. */
  positives?: readonly Id[] | NumericArray;
  /** What to try learning from 1,000 or more sample queries. Default: all three. */
  learn?: readonly LearningMethod[];
  /** `'always'` adopts a method even if it does no better, to study it. Default: `'ifBetter'`. */
  adopt?: 'ifBetter' | 'always';
  /** With `false`, an index is only rebalanced and refreshed, which costs less. Default: `true`. */
  retrain?: boolean;
  onProgress?: (progress: OptimizeProgress) => void;
  signal?: AbortSignal;
}

export interface LearningResult {
  method: LearningMethod;
  adopted: boolean;
  reason: string;
  /** On held-out queries, at the same cost. Absent if the method could not be tried. */
  recallBefore?: number;
  recallAfter?: number;
}

export interface OptimizeResult {
  /** One for each method that was asked for. Empty without `sampleQueries`. */
  learned: LearningResult[];
}

/** docs/guides/live-data.md says what each does, and when. */
export type UpkeepTask = 'refresh' | 'rebalance' | 'train' | 'compact';

export interface UpkeepEvent {
  task: UpkeepTask;
  /** Each `'start'` is followed by one of the others. */
  phase: 'start' | 'end' | 'cancel' | 'error';
  reason: string;
  /** Since the start. */
  milliseconds: number;
  /** At the end of a rebalance: the lists split, merged and made, and the rows assigned again. */
  changes?: { split: number; merged: number; added: number; movedRows: number };
  /** In the phase `'error'`: a `NearlistError`. */
  error?: Error;
}
