// The calls of a database and of its collections.
import type { Facet, FacetOptions, ListOptions, Page } from './listing.js';
import type {
  AnyVector,
  Columns,
  Id,
  LoadOptions,
  LoadSource,
  Metadata,
  NumericArray,
  PatchOptions,
  Row,
  SparseVector,
  StoredRow,
  Vector,
  Vectors,
  Written,
} from './rows.js';
import type {
  Explanation,
  Filter,
  Hit,
  Query,
  ScoredHit,
  SearchOptions,
  TextQuery,
} from './search.js';
import type {
  CollectionOptions,
  ConfigureOptions,
  Metric,
  SparseCollectionOptions,
  Sparsity,
} from './settings.js';
import type { Stats } from './stats.js';
import type { OptimizeOptions, OptimizeResult, UpkeepEvent } from './upkeep.js';

/** `V` is the kind of its vectors, and `M` the type of its rows' metadata, which is not checked. */
export interface Collection<V extends AnyVector = Vector, M = Metadata> {
  readonly name: string;
  readonly dimension: number;
  readonly metric: Metric;
  /** Null if the vectors are dense. */
  readonly sparse: V extends SparseVector ? Sparsity : null;

  /** Stores all of the rows or none. The last write to an id wins. */
  upsert(rows: readonly Row<V, M>[] | Columns<V, M>): Promise<{ count: number }>;
  /** Stores any number of rows, batch by batch. The source is read as the load goes on. */
  load(source: LoadSource<V, M>, options?: LoadOptions): Promise<{ count: number }>;
  /** Replaces the metadata of rows, all or none, keeping their vectors. */
  updateMetadata(
    updates: readonly { id: Id; metadata: Written<M> | undefined }[],
  ): Promise<{ count: number }>;
  /** Gives the number of rows removed. */
  delete(target: readonly Id[] | NumericArray | { filter: Filter }): Promise<number>;
  /** Deletes the rows that match and stores others, in one step. */
  replace(
    target: { filter: Filter },
    rows: readonly Row<V, M>[] | Columns<V, M>,
  ): Promise<{ deleted: number; count: number }>;
  /** Changes some fields of the metadata and keeps the rest, all or none. Gives the number of rows. */
  patch(
    target: readonly Id[] | NumericArray | { filter: Filter },
    changes: PatchOptions,
  ): Promise<number>;
  /** Resolves once the text, if it has changed, has been indexed. */
  configure(options: ConfigureOptions): Promise<void>;

  get(ids: readonly Id[] | NumericArray): Promise<(StoredRow<V, M> | undefined)[]>;
  count(filter?: Filter): Promise<number>;
  /** The rows as they were when the first was asked for, oldest write first. */
  scan(options?: { filter?: Filter }): AsyncIterableIterator<StoredRow<V, M>>;
  /** A page of rows in order. Writes between pages neither repeat nor skip a row that they leave alone. */
  list(options?: ListOptions): Promise<Page<V, M>>;
  /** The values of a field, commonest first. */
  facets(field: string, options?: FacetOptions): Promise<Facet[]>;

  /** The best rows for some words, highest score first. Without a vector, each holds one of them. */
  search(query: TextQuery<V>, options?: SearchOptions): Promise<ScoredHit<V, M>[]>;
  /** The `min(k, matching rows)` nearest rows, nearest first. */
  search(query: Query<V>, options?: SearchOptions): Promise<Hit<V, M>[]>;
  searchBatch(queries: Vectors<V>, options?: SearchOptions): Promise<Hit<V, M>[][]>;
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

export type SparseCollection<M = Metadata> = Collection<SparseVector, M>;

export interface Database {
  createCollection<M = Metadata>(
    name: string,
    options: SparseCollectionOptions,
  ): Promise<SparseCollection<M>>;
  createCollection<M = Metadata>(
    name: string,
    options: CollectionOptions,
  ): Promise<Collection<Vector, M>>;
  /** With `sparse`, a collection of the other kind is refused. Without it, either kind is opened. */
  collection<M = Metadata>(name: string, options: { sparse: true }): Promise<SparseCollection<M>>;
  collection<M = Metadata>(
    name: string,
    options?: { sparse?: false },
  ): Promise<Collection<Vector, M>>;
  /** The names, sorted. */
  listCollections(): Promise<string[]>;
  /** In one step, which with `replace` also drops the collection that had the name. Open both again. */
  renameCollection(from: string, to: string, options?: { replace?: boolean }): Promise<void>;
  dropCollection(name: string): Promise<void>;
  /** Copies the database as it is now to a new or empty folder, while other calls go on. */
  backup(path: string, options?: { signal?: AbortSignal }): Promise<void>;
  /** Waits for the calls in flight, stops background work and frees the memory. A long `optimize` fails with `CLOSED`. */
  close(): Promise<void>;
}
