// What a database is opened with, and a collection created with.

/** Smaller is nearer: the Euclidean distance, 1 − cos, or the negated inner product. */
export type Metric = 'l2' | 'cosine' | 'dot';

export interface OpenOptions {
  /** For batches of queries, and as many again for building indexes. Default: one for each core. */
  threads?: number;
  /**
   * With `'sync'`, the default, a write is on disk when it resolves. With `'buffered'` it has only
   * reached the operating system: quicker, and safe if the process dies but not if the machine does.
   */
  durability?: 'sync' | 'buffered';
  /**
   * Bytes that each collection sizes its buffers of new rows and its index builds by. With it,
   * candidates are reranked on the stored vectors in mapped files, so a collection can outgrow memory.
   * Idle collections are unloaded. It does not limit the kernel's cache of files. Default: no budget.
   */
  memoryBudget?: number;
  /**
   * With `'cuda'`, an NVIDIA GPU trains, encodes and scans large batches. Those kernels have only
   * been run in emulation: see docs/internals/cuda.md. Default: `'cpu'`.
   */
  device?: DeviceKind;
  /**
   * Whether a sample of live queries is checked against exact search in the background, for about 1%
   * of one core, so that queries unlike the rows still get their recall. With `false`, a query's hits
   * depend on the index alone. Default: `true`.
   */
  checkRecall?: boolean;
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
   * stored vectors on `'disk'`, which is slow unless the operating system has them cached, or
   * `'none'`, which limits recall.
   */
  rerank?: Rerank;
  /**
   * Whether codewords follow the rows that come and go, with no re-encoding. A budget moves only
   * those with the greatest error: in so many `subspaces`, or this `share` of them all. Default:
   * only with `storeVectors: false`, which has no other way to adapt.
   */
  online?: boolean | { subspaces: number } | { share: number };
}

export type Language =
  | 'arabic'
  | 'danish'
  | 'dutch'
  | 'english'
  | 'finnish'
  | 'french'
  | 'german'
  | 'greek'
  | 'hungarian'
  | 'italian'
  | 'norwegian'
  | 'portuguese'
  | 'romanian'
  | 'russian'
  | 'spanish'
  | 'swedish'
  | 'tamil'
  | 'turkish';

export interface TextOptions {
  /** Dotted paths into the metadata. Their words are searched as one text. */
  fields: readonly string[];
  /** Adds stemming and stop words. Default: neither. */
  language?: Language | null;
}

/** What is left out stays as it is, and null removes it. */
export interface ConfigureOptions {
  /** Lets the collection be searched by words. */
  text?: TextOptions | null;
  /** The collection's own, such as the name of the embedding model. `stats()` gives it back. */
  metadata?: object | null;
}

export interface CollectionOptions extends ConfigureOptions {
  dimension: number;
  metric: Metric;
  index?: IndexOptions;
  /** Keeps only the rows that were written last: so many, or those of so many milliseconds. */
  window?: { rows: number } | { ms: number };
  /** With `false`, only codes are kept once the index is trained. Default: `true`. */
  storeVectors?: boolean;
  /** On a cluster, how many parts the rows are split into. Default: one for each node. */
  shards?: number;
  /** On a cluster, how many nodes hold each shard. Default: 2. */
  replicas?: number;
  /** Opens the collection if it exists with this dimension and metric. Default: `false`. */
  ifNotExists?: boolean;
  sparse?: false;
}

export interface SparseCollectionOptions extends Pick<
  CollectionOptions,
  'window' | 'text' | 'metadata' | 'shards' | 'replicas' | 'ifNotExists'
> {
  /**
   * With `keepTop`, every row and query is cut to so many of its values of largest magnitude. That
   * ruins recall unless the model was trained for it.
   */
  sparse: true | { keepTop: number };
  /** One more than the highest index. It is needed only to pass dense vectors. Default: 2³² − 1. */
  dimension?: number;
  metric?: 'dot';
}

/** With `keepTop`, only so many of a vector's largest values are kept. */
export interface Sparsity {
  readonly keepTop: number | null;
}
