// The public interface. It names nothing internal, so that another transport can implement it.

/** A string or a safe integer. It comes back as the same type: `1` and `'1'` differ. */
export type Id = string | number;

export type NumericArray =
  | Float32Array
  | Float64Array
  | Int8Array
  | Uint8Array
  | Uint8ClampedArray
  | Int16Array
  | Uint16Array
  | Int32Array
  | Uint32Array;

/** Stored and compared as float32. */
export type Vector = NumericArray | readonly number[];

/** Its other coordinates are 0. No index may come twice. */
export interface SparseVector {
  indices: NumericArray | readonly number[];
  values: Vector;
}

/** Several vectors: an array of them, or one row-major typed array. */
export type Vectors = NumericArray | readonly Vector[];

/** Smaller is nearer: the Euclidean distance, 1 − cos, or the negated inner product. */
export type Metric = 'l2' | 'cosine' | 'dot';

export type Scalar = null | boolean | number | string | Date;

export type MetadataValue = Scalar | readonly MetadataValue[] | Metadata;

/** A key may not start with `$`, hold a dot or be `__proto__`. Undefined values are left out. */
export interface Metadata {
  readonly [key: string]: MetadataValue | undefined;
}

export interface Row {
  id: Id;
  vector: Vector;
  /** `Metadata`, typed loosely so that your own interfaces fit. */
  metadata?: object;
}

export interface Columns {
  ids: readonly Id[] | NumericArray;
  vectors: Vectors;
  metadata?: readonly (object | undefined)[];
}

export interface StoredRow {
  id: Id;
  vector: Float32Array;
  metadata: Metadata | undefined;
}

export interface Hit {
  id: Id;
  distance: number;
  /** With `include`. */
  metadata?: Metadata;
  /** With `include`. */
  vector?: Float32Array;
}

export interface Conditions {
  $eq?: Scalar;
  $ne?: Scalar;
  $gt?: number | string | Date;
  $gte?: number | string | Date;
  $lt?: number | string | Date;
  $lte?: number | string | Date;
  $in?: readonly Scalar[];
  $nin?: readonly Scalar[];
  $exists?: boolean;
  $not?: Conditions;
}

/** A row passes if it meets every entry. docs/filters.md has the rules. */
export interface Filter {
  $and?: readonly Filter[];
  $or?: readonly Filter[];
  $not?: Filter;
  /** Allows or denies rows by id. */
  $id?: Id | { $eq?: Id; $ne?: Id; $in?: readonly Id[]; $nin?: readonly Id[] };
  [path: string]: Scalar | Conditions | Filter | readonly Filter[] | undefined;
}

export interface OpenOptions {
  /** For batches of queries, and as many again for building indexes. Default: one for each core. */
  threads?: number;
  /**
   * With `'sync'`, the default, a write is on disk when it resolves. With `'buffered'` it has only
   * reached the operating system: quicker, and safe if the process dies but not if the machine does.
   */
  durability?: 'sync' | 'buffered';
  /**
   * Bytes for ids, a cache of inverted lists and index builds. With it, lists and rerank rows stay on
   * disk, which is slower and lets a collection outgrow memory. Default: everything is in memory.
   */
  memoryBudget?: number;
  /**
   * With `'cuda'`, an NVIDIA GPU trains, encodes and scans large batches. Those kernels have only
   * been run in emulation: see docs/cuda.md. Default: `'cpu'`.
   */
  device?: DeviceKind;
}

export type DeviceKind = 'cpu' | 'cuda';

export type QuantizerName = 'pq' | 'opq' | 'rq' | 'aq';

export type RouterName = 'centroids' | 'multi-index';

export type Rerank = 'f32' | 'f16' | 'int8' | 'disk' | 'none';

export interface IndexOptions {
  /** More lists mean fewer rows to scan and more centroids to rank. Default: follows √rows. */
  lists?: number;
  /** Under dot, `'multi-index'` makes each list one direction at one length. */
  router?: RouterName;
  /** Default: PQ, on principal axes if that measures better. The others take longer to build. */
  quantizer?: QuantizerName;
  /** More mean longer codes and fewer rows to rerank. Default: chosen from the data's spectrum. */
  codebooks?: number;
  /** How many of the `codebooks` encode a row's length, leaving its direction to the others. */
  normCodebooks?: number;
  /** Under dot, how many times more encoding minds an error along a row than one across it. */
  anisotropy?: number;
  /** For each codebook, 4 to 8. The default, 4, is several times faster to scan than any other. */
  bits?: number;
  /**
   * What the best rows by their codes are measured on: a copy in memory (default `'f16'`), the
   * stored vectors on `'disk'`, which is slow, or `'none'`, which limits recall.
   */
  rerank?: Rerank;
  /**
   * Whether codewords follow the rows that come and go, with no re-encoding. A budget moves only
   * those with the greatest error: in so many `subspaces`, or this `share` of them all. Default:
   * only with `storeVectors: false`, which has no other way to adapt.
   */
  online?: boolean | { subspaces: number } | { share: number };
}

export interface CollectionOptions {
  dimension: number;
  metric: Metric;
  index?: IndexOptions;
  /** Keeps only the rows that were written last: so many, or those of so many milliseconds. */
  window?: { rows: number } | { ms: number };
  /** With `false`, only codes are kept once the index is trained. Default: `true`. */
  storeVectors?: boolean;
  /** Opens the collection if it exists with this dimension and metric. Default: `false`. */
  ifNotExists?: boolean;
}

export interface SearchOptions {
  /** How many hits. Default: 10. */
  k?: number;
  /** The mean share of the true nearest k to find. Higher is slower. Default: 0.95. */
  recall?: number;
  /** How many lists to scan, in place of `recall`. */
  probes?: number;
  /** How many rows to rerank, in place of `recall`. */
  candidates?: number;
  /** Measures every stored vector in float32. */
  exact?: boolean;
  /** Leaves out hits that are farther than this. */
  maxDistance?: number;
  filter?: Filter;
  /** Each costs a read from disk. */
  include?: readonly ('metadata' | 'vector')[];
  signal?: AbortSignal;
}

/** A vector, or the id of a stored row whose vector is meant. */
export type Query = Vector | { id: Id };

export interface LoadOptions {
  /** Called after each committed batch, with the rows so far. */
  onProgress?: (progress: { rows: number }) => void;
  /** Stops the load between batches. Those already committed stay. */
  signal?: AbortSignal;
}

export type LoadSource =
  | Columns
  | Iterable<Row | readonly Row[] | Columns>
  | AsyncIterable<Row | readonly Row[] | Columns>;

export interface OptimizeProgress {
  stage: 'compact' | 'sample' | 'train' | 'encode' | 'calibrate' | 'learn';
  done: number;
  total: number;
}

export type LearningMethod = 'codebooks' | 'router' | 'shortlists';

export interface OptimizeOptions {
  /** Queries like the real ones. They are kept, and `recall` is calibrated on them from now on. */
  sampleQueries?: Vectors;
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

export interface Settling {
  /** Probing goes on while doubling the matching rows seen brings more new hits than this. */
  tolerance: number;
  /** The least matching rows to see, and the candidates to add, if none lie near the query. */
  displacedRows: number;
  displacedCandidates: number;
}

export type Plan =
  /** Every matching row is measured. */
  | { kind: 'exact'; source: 'memory' | 'disk' }
  | {
      kind: 'probe';
      /** A fixed number of lists, or for each query those within a calibrated remoteness. */
      probes: { lists: number } | { remoteness: number; widen: number };
      candidates: number;
      rerank: Rerank;
      /** Whether the scan tests a mask, or reads copies of the lists packed with matching rows. */
      filter: 'none' | 'masked' | 'packed';
      /** With a filter, and for a k beyond those that were calibrated. */
      settling?: Settling;
      /** A query within this squared distance of an anchor is measured on its shortlist instead. */
      shortlistRadius?: number;
      /** The GPU that scans the lists, for a batch of at least this many queries. */
      device?: { name: string; leastQueries: number };
    };

export interface Estimates {
  matchingRows: number;
  /** The share of the rows that match. */
  selectivity: number;
  lists: number;
  /** Scored by their codes. */
  rows: number;
  /** Measured on their vectors. */
  candidates: number;
  /** Absent when `probes` or `candidates` was set by hand. */
  recall?: number;
  milliseconds: number;
}

export interface Explanation {
  plan: Plan;
  reason: string;
  estimates: Estimates;
  actual: {
    /** What scanned the lists for this one query. */
    device: DeviceKind;
    lists: number;
    rows: number;
    candidates: number;
    hits: number;
    milliseconds: { filter: number; route: number; scan: number; rerank: number; total: number };
  };
}

export interface IndexStats {
  lists: number;
  router: RouterName;
  quantizer: QuantizerName;
  codebooks: number;
  normCodebooks: number;
  anisotropy: number;
  bits: number;
  codeBytes: number;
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
  /** Rows that are in no list until upkeep makes one for them. Every search measures them. */
  strays: number;
  /** The highest recall@10 that can be asked for. */
  recallCeiling: number;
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

export interface Stats {
  rows: number;
  /** Deleted or overwritten, and not yet reclaimed. */
  deletedRows: number;
  dimension: number;
  metric: Metric;
  window: { rows: number } | { ms: number } | null;
  storeVectors: boolean;
  simd: string;
  device: DeviceStats;
  memoryBytes: number;
  /** The size of the collection's records, without LevelDB's own overhead. */
  diskBytes: number;
  /** Null while the collection is searched exactly. */
  index: IndexStats | null;
  upkeep: {
    running: boolean;
    paused: boolean;
    /** What is being done or is next, and why. Null when there is nothing to do. */
    due: { task: UpkeepTask; reason: string } | null;
    /** How many times each has been done since the collection was opened. */
    completed: Record<UpkeepTask, number>;
    /** Why the last piece of background work failed, if it did. */
    error: string | null;
  };
}

/** docs/live-data.md says what each does, and when. */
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

export interface Collection {
  readonly name: string;
  readonly dimension: number;
  readonly metric: Metric;

  /** Stores all of the rows or none. The last write to an id wins. */
  upsert(rows: readonly Row[] | Columns): Promise<{ count: number }>;
  /** Stores any number of rows, batch by batch. The source is read as the load goes on. */
  load(source: LoadSource, options?: LoadOptions): Promise<{ count: number }>;
  /** Replaces the metadata of rows, all or none, keeping their vectors. */
  updateMetadata(
    updates: readonly { id: Id; metadata: object | undefined }[],
  ): Promise<{ count: number }>;
  /** Gives the number of rows removed. */
  delete(target: readonly Id[] | NumericArray | { filter: Filter }): Promise<number>;

  get(ids: readonly Id[] | NumericArray): Promise<(StoredRow | undefined)[]>;
  count(filter?: Filter): Promise<number>;
  /** The rows as they were when the first was asked for, oldest write first. */
  scan(options?: { filter?: Filter }): AsyncIterableIterator<StoredRow>;

  /** The `min(k, matching rows)` nearest rows, nearest first. */
  search(query: Query, options?: SearchOptions): Promise<Hit[]>;
  searchBatch(queries: Vectors, options?: SearchOptions): Promise<Hit[][]>;
  /** Runs a search, and gives its plan, the reason for it and the work that it did. */
  explain(query: Query, options?: SearchOptions): Promise<Explanation>;
  /** The mean recall that these options give on these queries, against exact search. */
  measureRecall(queries: Vectors, options?: SearchOptions): Promise<{ recall: number }>;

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

export interface Database {
  createCollection(name: string, options: CollectionOptions): Promise<Collection>;
  collection(name: string): Promise<Collection>;
  /** The names, sorted. */
  listCollections(): Promise<string[]>;
  dropCollection(name: string): Promise<void>;
  /** Copies the database as it is now to a new or empty folder, while other calls go on. */
  backup(path: string, options?: { signal?: AbortSignal }): Promise<void>;
  /** Waits for the calls in flight, stops background work and frees the memory. */
  close(): Promise<void>;
}

export type CheckOptions = Pick<OpenOptions, 'threads' | 'memoryBudget'>;

export interface Problem {
  /** Null if it concerns the database as a whole, or a memory, which the message then names. */
  collection: string | null;
  message: string;
}

export interface VerifyResult {
  ok: boolean;
  problems: Problem[];
  /** Those that were found sound. */
  collections: { name: string; rows: number }[];
  memories: { name: string; rows: number }[];
}

export interface RepairResult {
  /** What was wrong, and what could not be made good. */
  problems: Problem[];
  collections: {
    name: string;
    rows: number;
    /** The rows that could not be saved, and have been deleted. */
    lostIds: Id[];
    /** How many writes of rows were lost together with their ids. */
    lostUnnamedRows: number;
  }[];
  /** For one that is not whole, `problems` says what is lost. */
  memories: { name: string; rows: number; isWhole: boolean }[];
  /** The folder that the damaged files were moved to. Null if nothing was wrong. */
  damagedFiles: string | null;
}
