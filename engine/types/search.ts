// What a search takes and gives, and how it is explained.
import type { AnyVector, Id, Metadata, Scalar, Stored, Vector } from './rows.js';
import type { DeviceKind, Rerank } from './settings.js';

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
  $prefix?: string;
  $contains?: string;
  $all?: readonly Scalar[];
  /** Conditions on an element itself, or a filter on its fields. */
  $elemMatch?: Conditions | Filter;
}

/** A row passes if it meets every entry. docs/reference/filters.md has the rules. */
export interface Filter {
  $and?: readonly Filter[];
  $or?: readonly Filter[];
  $not?: Filter;
  /** Allows or denies rows by id. */
  $id?: Id | { $eq?: Id; $ne?: Id; $in?: readonly Id[]; $nin?: readonly Id[] };
  [path: string]: Scalar | Conditions | Filter | readonly Filter[] | undefined;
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
  /** The columns that come with each hit. They may take 256 MiB in one answer. Default: none. */
  include?: readonly ('metadata' | 'vector')[];
  /** Gives only these paths of the metadata, with or without `include`. */
  select?: readonly string[];
  /** Skips so many hits, or with `groupBy` so many groups. They are still searched for. Default: 0. */
  offset?: number;
  /** Gives the best `size` (1) hits of each of the best k groups, one group after another. */
  groupBy?: { field: string; size?: number };
  /** From 0, the default, to 1: how much a hit loses for being like a better one. */
  diversity?: number;
  /** How much each half of a query with both counts. Default: 1 and 1. */
  weights?: { text?: number; vector?: number };
  signal?: AbortSignal;
  /**
   * Lets a search of a cluster do without shards that cannot be reached. It is called once, before
   * the search resolves, if that happened. Default: the search fails with `UNAVAILABLE`.
   */
  onPartial?: (shortfall: Shortfall) => void;
}

export interface Shortfall {
  /** The shards whose rows were not searched, counted from 0. */
  missingShards: number[];
  /** How many the collection has. */
  shards: number;
}

/** A vector, or the id of a stored row whose vector is meant. */
export type Query<V extends AnyVector = Vector> = V | Vector | { id: Id } | { vector: V | Vector };

/** Plain words. With a vector or a row's id as well, the two rankings are fused. */
export interface TextQuery<V extends AnyVector = Vector> {
  text: string;
  vector?: V | Vector;
  id?: Id;
}

export interface Hit<V extends AnyVector = Vector, M = Metadata> {
  id: Id;
  distance: number;
  /** With `include`. */
  metadata?: M;
  /** With `include`. */
  vector?: Stored<V>;
}

/** Its `distance` is that from the query's vector, or without one the negated score. */
export interface ScoredHit<V extends AnyVector = Vector, M = Metadata> extends Hit<V, M> {
  /** Higher is better: BM25, or with a vector the sum of weight / (60 + rank) over both rankings. */
  score: number;
}

export interface Settling {
  /** Probing goes on while doubling the matching rows seen brings more new hits than this. */
  tolerance: number;
  /** The least matching rows to see, and the candidates to add, if none lie near the query. */
  displacedRows: number;
  displacedCandidates: number;
}

/** Each query reranks the rows whose codes score close to its k-th best. */
export interface Contenders {
  /** How close: a share of that score under l2 and cosine, and an amount under dot. */
  margin: number;
  least: number;
  most: number;
}

/** How many times the calibrated number of lists a query probes. It reranks more as well. */
export interface Effort {
  usual: number;
  /** For a query that lies far from the rows, or is like the checked ones that fell short. */
  unusual: number;
}

export type Plan =
  /** Every matching row is measured: in the process's own memory, or in its mapped files. */
  | { kind: 'exact'; source: 'memory' | 'disk' }
  | {
      kind: 'probe';
      /** A fixed number of lists, or for each query those within a calibrated remoteness. */
      probes: { lists: number } | { remoteness: number; widen: number };
      /** With `contenders`, this is the mean for queries like those of the calibration. */
      candidates: number;
      contenders?: Contenders;
      /** Present once the check of live queries has found that the calibration falls short. */
      effort?: Effort;
      rerank: Rerank;
      /** Whether whole lists are scanned and the rows that do not match dropped, or only matching rows are scored. */
      filter: 'none' | 'masked' | 'packed';
      /** Absent if the number of lists is fixed. */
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
