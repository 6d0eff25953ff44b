/**
 * The messages between the suite and a worker process, one JSON object a line. Requests arrive on
 * stdin. Replies leave on a descriptor of their own, because some engines log to stdout.
 */
export const REPLY_DESCRIPTOR = 3;

export type Options = Record<string, string | number | boolean>;

/** A condition on the integer column that a data set keeps in `base-<field>s.ibin`. */
export type RowFilter = { field: string } & ({ below: number } | { equals: number });

export interface Description {
  version: string;
  simd?: string;
}

export interface Timing {
  seconds: number;
  cpuSeconds: number;
}

export interface BuildRequest {
  folder: string;
  index: Options;
  /** A folder for work that builds can share. Without it, all the work is done afresh. */
  parts?: string;
  /** Index only this many rows. */
  rows?: number;
  /** An integer column to store with the rows, for filters. */
  field?: string;
}

export interface BuildReply extends Timing {
  /** The 99th percentile of event-loop delay in each phase, in seconds. */
  loopDelays?: Record<string, number>;
}

export interface SearchRequest {
  folder: string;
  search: Options;
  k: number;
  /** The file of queries, and the range of its rows to use. */
  queries: string;
  first: number;
  count: number;
  single: boolean;
  filter?: RowFilter;
}

export interface SearchReply extends Timing {
  /** Base64 of k int32 ids for each query, padded with -1. */
  ids: string;
  /** Seconds for each query, when they are sent one at a time. */
  latencies: number[];
}

/** What nearlist tells of its index. */
export interface Statistics {
  lists: number;
  codeBytes: number;
  keptDimension: number;
  /** With the mapped bytes that every search reads. */
  memoryBytes: number;
  recallCeiling: number;
  normError: number;
}

/** What nearlist tells of its searches. */
export interface Inspection {
  /** Means over the queries. */
  probes: number;
  candidates: number;
  scannedRows: number;
  /** The 99th percentile of event-loop delay under continuous searches, in seconds. */
  loopDelay: number;
}

export interface Calls {
  describe: [request: object, reply: Description];
  build: [request: BuildRequest, reply: BuildReply];
  open: [request: { folder: string }, reply: Timing];
  search: [request: SearchRequest, reply: SearchReply];
  statistics: [request: { folder: string }, reply: Statistics];
  /** The bytes of mapped files that every search reads. */
  mapped: [request: { folder: string }, reply: { bytes: number }];
  inspect: [request: SearchRequest, reply: Inspection];
  /** Runs the garbage collector. */
  collect: [request: object, reply: object];
}
