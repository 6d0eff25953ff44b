import type { Id, NumericArray, Vector } from '../../types.js';
import type { Matrix, Memory, MemoryOptions } from './memory.js';

export type Ids = readonly Id[] | NumericArray;

export interface EmbeddingTableOptions extends MemoryOptions {
  /** Of a sub-row, which is the whole row unless there are several. */
  dimension: number;
  /** How many vectors each id has, one after another. Default: 1. */
  subRows?: number;
  /** Default: `'f32'`, which gives rows back bit for bit. */
  codec?: 'f32' | 'f16' | 'int8' | 'pq';
  /** Under `'pq'` a sub-row has so many codes (default: one for every 4 values) of 1 to 8 `bits` (8). */
  codebooks?: number;
  bits?: number;
  /** Rows to train the codebooks on. Default: those of the first `put`. */
  sample?: Matrix;
  /** For the encoded rows that were used last. `predictLinks` keeps a table that fits in as much again. Default: 64 MiB. */
  cacheBytes?: number;
}

/** The result is bias + scale × e / (‖e‖ + epsilon), where e is a sub-row or a mixture of them. */
export interface GatherOptions {
  /** Which sub-rows to mix, and their weights: as many of both for every id. Default: all, in order. */
  subRows?: readonly number[] | NumericArray;
  weights?: Matrix;
  /** In place of weights, a logit for each sub-row. The best `k` (default: all) are weighed by their sigmoids. */
  logits?: Matrix;
  k?: number;
  /** Default: `false`. With `true`, epsilon is 1e-6. */
  normalize?: boolean | { epsilon?: number };
  scale?: number | Vector;
  bias?: number | Vector;
}

export interface LinkOptions {
  /** Under the last two, a row holds its real parts and then its imaginary ones. */
  model: 'TransE' | 'DistMult' | 'ComplEx' | 'RotatE';
  /** The end to find. Default: `'tail'`, so the given entities are heads. */
  side?: 'head' | 'tail';
  /** The distance of TransE and RotatE. Under RotatE, 1 sums the complex moduli. Default: 2. */
  norm?: 1 | 2;
  /** Default: 10. */
  k?: number;
  /** For each query, ids to leave out, such as its known answers. */
  exclude?: readonly Ids[];
  signal?: AbortSignal;
}

export interface EmbeddingTableStats {
  rows: number;
  /** As stored, without the id. 0 until PQ's codebooks are trained. */
  rowBytes: number;
  codebookBytes: number;
  cachedBytes: number;
  /** Since opening: the rows that gathers have asked for, and those read from disk into the cache. */
  rowsAsked: number;
  rowsRead: number;
}

/** Rows by id, such as a model's token embeddings or a graph's entities. */
export interface EmbeddingTable extends Memory {
  readonly dimension: number;
  readonly subRows: number;

  /** Stores all of the rows or none. The last write to an id wins. */
  put(ids: Ids, rows: Matrix): Promise<{ count: number }>;
  /** Gives each of `to` the stored row of its like in `from`, as they all were before the call. */
  copy(from: Ids, to: Ids): Promise<{ count: number }>;
  /** Gives the number removed. */
  remove(ids: Ids): Promise<number>;
  count(): Promise<number>;

  /** A result for each id, in order. An id that has no row gives `NOT_FOUND`. */
  gather(ids: Ids, options?: GatherOptions): Promise<Float32Array>;
  /** Brings rows into the cache, for a gather to come. An id with no row is passed over. */
  prefetch(ids: Ids): Promise<void>;
  /**
   * For each entity and relation, the k best rows for the other end. RotatE's relations may be angles.
   * A score is an inner product, or a negated distance.
   */
  predictLinks(
    entities: Ids,
    relations: Matrix,
    options: LinkOptions,
  ): Promise<{ id: Id; score: number }[][]>;
  stats(): Promise<EmbeddingTableStats>;
}
