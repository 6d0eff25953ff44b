import type {
  IndexOptions,
  LoadOptions,
  NumericArray,
  OptimizeOptions,
  SearchOptions,
  Stats,
} from '../../types.js';
import type { Matrix, Memory, MemoryOptions } from './memory.js';

/** Positions in the model's vocabulary. */
export type Tokens = readonly number[] | NumericArray | BigInt64Array | BigUint64Array;

/** Names of a sentence, a domain or whatever else entries are to be removed or chosen by. */
export type Tags = string | readonly string[];

export interface TokenMemoryOptions extends MemoryOptions {
  /** Of the hidden states. */
  dimension: number;
  /** Default: memory holds only short codes of wide keys. `{ rerank: 'f16' }` holds the keys too. */
  index?: IndexOptions;
  /** With `false` the disk too holds only codes, so there is no exact search. Default: `true`. */
  storeKeys?: boolean;
}

export interface AddTokensOptions {
  /** The same tags for every entry, or an array that holds an array of them for each. */
  tags?: Tags | readonly (readonly string[])[];
}

export interface TokenBatch extends AddTokensOptions {
  keys: Matrix;
  tokens: Tokens;
}

export interface LookupOptions extends Pick<
  SearchOptions,
  'recall' | 'probes' | 'candidates' | 'exact' | 'signal'
> {
  /** Only entries with one of these are neighbours. */
  tags?: Tags;
  /** Whether to search behind the adapter. Default: if there is one. */
  adapter?: boolean;
  /** Whether λ is scaled by the neighbours' mean cosine, behind an adapter. Default: `true`. */
  confidence?: boolean;
}

/** The defaults of all three are what `tune` last found. */
export interface Mixing {
  /** How many neighbours. Default: 8. */
  k: number;
  /** A neighbour weighs exp(−squared L2 / T), or exp(cos / T) behind an adapter. Default: 10, or 0.1. */
  temperature: number;
  /** The neighbours' share of the mixture. Default: 0.5. */
  lambda: number;
}

export type DistributionOptions = LookupOptions & Partial<Mixing>;

export interface InterpolateOptions extends DistributionOptions {
  /** Whether the model's values and the results are natural logarithms. Default: `false`. */
  log?: boolean;
}

export interface TokenDistribution {
  /** Each once, the likeliest first. Empty if there are no entries. */
  tokens: number[];
  probabilities: number[];
  /** The share that `interpolate` would give to these: λ, times the confidence behind an adapter. */
  lambda: number;
}

export interface TuneOptions extends LookupOptions {
  /** The values of k to try. Default: the powers of 2 up to 64. */
  ks?: readonly number[];
  /** Whether the model's values are natural logarithms. Default: `false`. */
  log?: boolean;
  /** Whether the result is stored as the memory's defaults. Default: `true`. */
  keep?: boolean;
}

export interface Tuning extends Mixing {
  /** Of the held-out tokens: under the model alone, and under the mixture. */
  modelPerplexity: number;
  perplexity: number;
}

/** The paper's values are the defaults, but for the size of the network and the steps. */
export interface AdapterOptions {
  /** Hidden units. Default: 1,024, or four for each input if that is fewer. The paper has 4,096. */
  hidden?: number;
  /** Outputs of the network. Default: 256, or the keys' dimension if that is less. The paper has 512. */
  output?: number;
  /** What PCA keeps of those. Default: 128, or all. */
  dimension?: number;
  /** Entries of the anchor's own token. Default: 2. */
  positives?: number;
  /** Entries of other tokens. Default: 32. */
  negatives?: number;
  /** How many of the nearest token centres those tokens are drawn from. Default: 128. */
  centres?: number;
  /** Of the contrastive loss. Default: 0.01. */
  temperature?: number;
  /** Each takes 32 anchors. Default: 2,000. The paper has 500,000. */
  steps?: number;
  /** Adam's highest. Default: 0.001. */
  rate?: number;
  onProgress?: (progress: { stage: 'train' | 'encode'; done: number; total: number }) => void;
  signal?: AbortSignal;
}

export interface TokenMemoryStats {
  entries: number;
  dimension: number;
  memoryBytes: number;
  diskBytes: number;
  /** What a lookup uses unless it is told otherwise. */
  defaults: Mixing;
  keys: Stats;
  /** Of the keys behind the adapter, if there is one. */
  adapted: Stats | null;
}

/** The datastore of kNN-MT: pairs of a decoder's hidden state and the token that followed it. */
export interface TokenMemory extends Memory {
  readonly dimension: number;

  /** Stores all of the entries or none. */
  add(keys: Matrix, tokens: Tokens, options?: AddTokensOptions): Promise<{ count: number }>;
  /** Stores any number of batches, one after another. A failure keeps those before it. */
  load(
    source: Iterable<TokenBatch> | AsyncIterable<TokenBatch>,
    options?: LoadOptions,
  ): Promise<{ count: number }>;
  /** Removes the entries that have any of the tags, and gives their number. */
  remove(target: { tags: Tags }): Promise<number>;
  count(options?: { tags?: Tags }): Promise<number>;
  /** The entries in batches, oldest first. */
  scan(): AsyncIterableIterator<{ keys: Float32Array; tokens: Uint32Array; tags: string[][] }>;

  /** One for each query, which is to say for each beam. */
  distribution(queries: Matrix, options?: DistributionOptions): Promise<TokenDistribution[]>;
  /** (1 − λ) × the model's + λ × the neighbours', with a row as long as the vocabulary for each query. */
  interpolate(
    queries: Matrix,
    modelProbabilities: Matrix,
    options?: InterpolateOptions,
  ): Promise<Float32Array>;

  /**
   * Finds the k, temperature and λ under which held-out pairs are likeliest. `modelProbabilities`
   * has what the model gave to each right token, or else a whole row for each.
   */
  tune(
    queries: Matrix,
    tokens: Tokens,
    modelProbabilities: Matrix,
    options?: TuneOptions,
  ): Promise<Tuning>;
  /** Trains CLKNN's adapter on the entries, and searches behind it from then on. Gives held-out losses. */
  trainAdapter(options?: AdapterOptions): Promise<{ lossBefore: number; lossAfter: number }>;
  removeAdapter(): Promise<void>;
  /** The unit vectors that are searched behind the adapter. */
  adapt(keys: Matrix): Promise<Float32Array>;

  /** Resolves once the index is built. That also happens in the background. */
  optimize(
    options?: Pick<OptimizeOptions, 'onProgress' | 'signal'> & { sampleQueries?: Matrix },
  ): Promise<void>;
  /** The share of the true nearest k that these options find, against exact search. */
  measureRecall(queries: Matrix, options?: DistributionOptions): Promise<{ recall: number }>;
  stats(): Promise<TokenMemoryStats>;
}

/** The paths of a datastore's two files, each a bare memory map or a real .npy file. */
export interface DatastoreFiles {
  keys: string;
  tokens: string;
}

export interface ImportDatastoreOptions extends LoadOptions {
  /** For files with no header. Default: float16, unless the values show another. */
  keyType?: 'float16' | 'bfloat16' | 'float32';
  /** Default: the signed type that gives one token for each key. */
  tokenType?: 'int16' | 'uint16' | 'int32' | 'int64';
  /** For every entry. */
  tags?: Tags;
}
