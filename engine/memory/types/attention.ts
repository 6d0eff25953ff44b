import type { NumericArray, SparseVector } from '../../types.js';
import type { Matrix, Memory, MemoryOptions } from './memory.js';

export interface AttentionOptions extends MemoryOptions {
  keyDimension: number;
  valueDimension: number;
  /** Gives each row a separate vector, such as its key before RoPE, by which lists and votes go. */
  routingDimension?: number;
  /** The rows in a block, which is what is selected or skipped. Default: 64. */
  blockSize?: number;
  /** Keys and queries are `{ indices, values }`, or with `keepTop` the largest values of dense ones. */
  sparse?: boolean | { keepTop: number };
}

export type AttentionVectors = Matrix | readonly SparseVector[];

/** Which of the rows between the prefix and the recent window are read. */
export type AttentionSelection =
  | 'all'
  /** So many blocks of positions: the best by their mean key (the default), or by the box around their keys. */
  | { blocks: number; by?: 'mean' | 'bound' }
  /** So many of the lists that `optimize` made. Default: by the router, if one was trained. */
  | { lists: number; by?: 'centroid' | 'router' }
  /** Each query of the call names `k` rows (4), and the `keep` named most (127) become spans of `span` rows (32). */
  | { votes: { k?: number; keep?: number; span?: number } };

/** What may differ from one step of a stream to the next. */
export interface AttentionStep {
  /** The causal limit: only the rows before this position are seen. One for all the queries, or one for each. */
  upTo?: number | readonly number[] | NumericArray;
  /** For each query, if the memory has routing vectors and lists or votes are selected. */
  routing?: Matrix;
  /** Whether the queries read beyond their windows, all or each, or the log-sum-exp of a window that is enough. */
  gate?: boolean | readonly boolean[] | { logSumExp: number };
  signal?: AbortSignal;
}

export interface AttentionMethod {
  /** Default: 1/√keyDimension. */
  scale?: number;
  /** So many of the first rows, and of the last before `upTo`, are always read. Default: 0. */
  prefix?: number;
  recent?: number;
  /** Default: `'all'`. */
  select?: AttentionSelection;
  /**
   * Skips the values of a block whose best weight is below this share of the best of all. With
   * `{ factor }`, which `calibrateSkip` gives, the share is that over the number of rows seen.
   */
  skip?: number | { factor: number };
  /** What stands for the lists that are not read. Default: `'drop'`. */
  tail?: 'drop' | 'monopole' | 'dipole';
  include?: readonly 'rows'[];
}

export interface AttentionPartial {
  /** Zeros, with a `logSumExp` of −Infinity, if no row was read. */
  output: Float32Array;
  logSumExp: number;
}

export interface AttentionResult extends AttentionPartial {
  /** The rows that were not read exactly have at most this share of the true softmax. */
  missedMassBound: number;
  /** With a gate: whether the query read beyond its window. */
  escalated?: boolean;
  /** With a tail: the part that is not an estimate. */
  exact?: AttentionPartial;
  /** With `include`: the positions of the rows that were read exactly, ascending. */
  rows?: Uint32Array;
}

export interface AttentionRevision extends AttentionResult {
  /** Which call of the stream it revises, from 0, and which of that call's queries. */
  step: number;
  query: number;
}

export interface AttentionStream {
  /** One step of a decoder, with a query for each head that shares these keys. */
  attend(
    queries: AttentionVectors,
    step?: AttentionStep,
  ): Promise<{ results: AttentionResult[]; revisions: AttentionRevision[] }>;
}

export interface AttentionOptimizeOptions {
  /** Default: 2√rows. */
  lists?: number;
  /** Queries like the real ones, for the router and the tail's centres, and their routing vectors. */
  sampleQueries?: Matrix;
  routing?: Matrix;
  /** Whether to train a router. Default: if there are 1,000 sample queries or more. */
  router?: boolean;
  /** How many centres of the queries the tail is expanded around. Default: 16. */
  queryClusters?: number;
  /** As reads will have them, so that the router learns only what the window does not cover. */
  scale?: number;
  prefix?: number;
  recent?: number;
  signal?: AbortSignal;
}

export interface AttentionStats {
  rows: number;
  /** 0 until `optimize`. */
  lists: number;
  router: boolean;
  memoryBytes: number;
  /** Since opening. A row that several queries of one call share counts once, and once for each in `products`. */
  keysRead: number;
  valuesRead: number;
  products: number;
}

/** The keys and values of one attention head, over a long sequence. */
export interface AttentionMemory extends Memory {
  readonly keyDimension: number;
  readonly valueDimension: number;

  /** Stores all of the rows or none. Gives the position of the first, and how many there were. */
  append(
    keys: AttentionVectors,
    values: Matrix,
    options?: { routing?: Matrix },
  ): Promise<{ first: number; count: number }>;
  /** Removes the rows from this position on. */
  truncate(rows: number): Promise<void>;
  count(): Promise<number>;
  /** The rows at some positions. `keys` is empty if they are sparse. */
  get(
    positions: readonly number[] | NumericArray,
  ): Promise<{ keys: Float32Array; values: Float32Array }>;

  /** softmax(scale × query · keys) × values for each query. With no options it is exact. */
  attend(
    queries: AttentionVectors,
    options?: AttentionMethod & AttentionStep,
  ): Promise<AttentionResult[]>;
  /** Reads step by step, and revises the last `window` − 1 steps with what each loads. Default: 2. */
  stream(options: AttentionMethod & { window?: number }): AttentionStream;

  /** Sorts the rows into lists, which later rows join too. */
  optimize(options?: AttentionOptimizeOptions): Promise<void>;
  /** The `skip` under which about this `share` of the rows is skipped for such queries, at any length. */
  calibrateSkip(
    queries: AttentionVectors,
    options: Pick<AttentionMethod, 'scale' | 'prefix' | 'recent'> & {
      share: number;
      signal?: AbortSignal;
    },
  ): Promise<{ factor: number }>;
  stats(): Promise<AttentionStats>;
}
