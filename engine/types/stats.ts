// What a collection says of itself.
import type { Metadata } from './rows.js';
import type { Language, Metric, QuantizerName, Rerank, RouterName, Sparsity } from './settings.js';
import type { LearningMethod, UpkeepTask } from './upkeep.js';

export interface IndexStats {
  lists: number;
  router: RouterName;
  quantizer: QuantizerName;
  codebooks: number;
  normCodebooks: number;
  anisotropy: number;
  bits: number;
  codeBytes: number;
  /** How many principal axes the lists and codes are made on. Reranking uses every value. */
  keptDimension: number;
  rerank: Rerank;
  /** The size of the list that a random row is in, over the mean size: 1 when all are equal. */
  balance: number;
  /** The codes' mean squared error, as a share of the data's variance. */
  quantizationError: number;
  /** The mean relative error in the length of a row, as its code gives it. */
  normError: number;
  /** What has been adopted from sample queries. */
  learned: LearningMethod[];
  /** Whether online PQ is on, and how many times the index has been revised since its training. */
  online: boolean;
  epoch: number;
  /** How much farther from their centroids the rows added since calibration are: 1 is no drift. */
  drift: number;
  /** Rows that wait in provisional lists until upkeep gives them their own. */
  strays: number;
  /** The highest recall@10 that can be asked for. */
  recallCeiling: number;
  /** Null until live queries have been checked. After opening, it is that of the last time. */
  observed: ObservedRecall | null;
}

/** A process has one GPU, so these figures are those of all its databases together. */
export type DeviceStats =
  | { kind: 'cpu' }
  | {
      kind: 'cuda';
      name: string;
      memoryBytes: number;
      /** Of each kernel, with those of the self-check. */
      launches: Record<string, number>;
      /** How many times a fault handed work back to the CPU, and the last such fault. */
      fallbacks: number;
      error: string | null;
      /** Whether the GPU has been given up, so that the CPU does everything. */
      failed: boolean;
    };

/** What a sample of recent live queries finds, under the plans of the moment, against exact search. */
export interface ObservedRecall {
  recall: number;
  /** The mean of the recalls that they asked for. */
  asked: number;
  /** The size of the sample. */
  queries: number;
}

export interface Stats {
  rows: number;
  /** Deleted or overwritten, and not yet reclaimed. */
  deletedRows: number;
  dimension: number;
  metric: Metric;
  window: { rows: number } | { ms: number } | null;
  storeVectors: boolean;
  text: { fields: string[]; language: Language | null } | null;
  /** The collection's own. */
  metadata: Metadata | null;
  simd: string;
  device: DeviceStats;
  /** What the process itself holds. Segment files are mapped, and the kernel decides how much of them is in memory. */
  memoryBytes: number;
  /** The size of the collection's records, without LevelDB's own overhead. */
  diskBytes: number;
  /**
   * The files of rows, of lists and of words, which are derived from those records and take disk space beside
   * them. `indexBytes` is the part that searches read most: lists, ids and postings.
   */
  segments: { files: number; bytes: number; indexBytes: number };
  /** Null while the collection is searched exactly. */
  index: IndexStats | null;
  /** Only of a sparse collection. The counts include the rows that are not yet reclaimed. */
  sparse?: Sparsity & { lists: number; postings: number };
  /** Only on a cluster, where the other figures are of one replica of each shard. */
  shards?: { rows: number; nodes: string[] }[];
  upkeep: {
    running: boolean;
    paused: boolean;
    /** Whether writers are being held back, so that a compaction can keep up with them. */
    slowingWrites: boolean;
    /** What is being done or is next, and why. Null when there is nothing to do. */
    due: { task: UpkeepTask; reason: string } | null;
    /** How many times each has been done since the collection was opened. */
    completed: Record<UpkeepTask, number>;
    /** Why the last piece of background work failed, or what damage the scrub has found. */
    error: string | null;
  };
}
