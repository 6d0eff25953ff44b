// The calls of a database and of its collections.
import type {
  AnyVector,
  Columns,
  Id,
  LoadOptions,
  LoadSource,
  NumericArray,
  Row,
  SparseVector,
  StoredRow,
  Vector,
  Vectors,
} from './rows.js';
import type { Explanation, Filter, Hit, Query, SearchOptions } from './search.js';
import type { CollectionOptions, Metric, SparseCollectionOptions, Sparsity } from './settings.js';
import type { Stats } from './stats.js';
import type { OptimizeOptions, OptimizeResult, UpkeepEvent } from './upkeep.js';

export interface Collection<V extends AnyVector = Vector> {
  readonly name: string;
  readonly dimension: number;
  readonly metric: Metric;
  /** Null if the vectors are dense. */
  readonly sparse: V extends SparseVector ? Sparsity : null;

  /** Stores all of the rows or none. The last write to an id wins. */
  upsert(rows: readonly Row<V>[] | Columns<V>): Promise<{ count: number }>;
  /** Stores any number of rows, batch by batch. The source is read as the load goes on. */
  load(source: LoadSource<V>, options?: LoadOptions): Promise<{ count: number }>;
  /** Replaces the metadata of rows, all or none, keeping their vectors. */
  updateMetadata(
    updates: readonly { id: Id; metadata: object | undefined }[],
  ): Promise<{ count: number }>;
  /** Gives the number of rows removed. */
  delete(target: readonly Id[] | NumericArray | { filter: Filter }): Promise<number>;

  get(ids: readonly Id[] | NumericArray): Promise<(StoredRow<V> | undefined)[]>;
  count(filter?: Filter): Promise<number>;
  /** The rows as they were when the first was asked for, oldest write first. */
  scan(options?: { filter?: Filter }): AsyncIterableIterator<StoredRow<V>>;

  /** The `min(k, matching rows)` nearest rows, nearest first. */
  search(query: Query<V>, options?: SearchOptions): Promise<Hit<V>[]>;
  searchBatch(queries: Vectors<V>, options?: SearchOptions): Promise<Hit<V>[][]>;
  /** Runs a search, and gives its plan, the reason for it and the work that it did. */
  explain(query: Query<V>, options?: SearchOptions): Promise<Explanation>;
  /** The mean recall that these options give on these queries, against exact search. */
  measureRecall(queries: Vectors<V>, options?: SearchOptions): Promise<{ recall: number }>;

  /** Resolves once the index is built and settled. That also happens in the background. */
  optimize(options?: OptimizeOptions): Promise<OptimizeResult>;
  stats(): Promise<Stats>;

  /** Cancels background work, and starts none until it is resumed. Windows and `optimize` go on. */
  pauseUpkeep(): Promise<void>;
  resumeUpkeep(): Promise<void>;
  /** Tells a listener of each piece of upkeep, in the background or in `optimize`. */
  on(event: 'upkeep', listener: (event: UpkeepEvent) => void): this;
  off(event: 'upkeep', listener: (event: UpkeepEvent) => void): this;
}

export type SparseCollection = Collection<SparseVector>;

export interface Database {
  createCollection(name: string, options: SparseCollectionOptions): Promise<SparseCollection>;
  createCollection(name: string, options: CollectionOptions): Promise<Collection>;
  /** With `sparse`, a collection of the other kind is refused. Without it, either kind is opened. */
  collection(name: string, options: { sparse: true }): Promise<SparseCollection>;
  collection(name: string, options?: { sparse?: false }): Promise<Collection>;
  /** The names, sorted. */
  listCollections(): Promise<string[]>;
  dropCollection(name: string): Promise<void>;
  /** Copies the database as it is now to a new or empty folder, while other calls go on. */
  backup(path: string, options?: { signal?: AbortSignal }): Promise<void>;
  /** Waits for the calls in flight, stops background work and frees the memory. A long `optimize` fails with `CLOSED`. */
  close(): Promise<void>;
}
