// The public types of `nearlist/files`.
import type { Id, Metadata, Filter, Metric, TextOptions } from '../../engine/types.js';

export type ImportFormat =
  | 'npy'
  | 'npz'
  | 'fvecs'
  | 'bvecs'
  | 'ivecs'
  | 'fbin'
  | 'f16bin'
  | 'ibin'
  | 'u8bin'
  | 'i8bin'
  | 'hdf5'
  | 'safetensors'
  | 'parquet'
  | 'json'
  | 'jsonl'
  | 'csv'
  | 'tsv'
  | 'text';

export type ExportFormat = 'jsonl' | 'parquet' | 'npy' | 'csv';

/** A path, or the bytes of a file. Either may be gzipped. */
export type FileSource = string | AsyncIterable<Uint8Array>;

/** A writable stream of Node's. */
export interface ByteSink {
  write(chunk: Uint8Array | string): unknown;
}

export interface ReadOptions {
  /** Default: by the file's first bytes and its name. */
  format?: ImportFormat;
  /**
   * The field, column or array that holds the vectors. In a table it can also be the prefix of
   * numbered columns, or several names between commas. Default: it is recognised.
   */
  vectorField?: string;
  /** The one that holds the ids, or `false` if none does. Default: `id`, in any case. */
  idField?: string | false;
  /** Of a text file, such as `'windows-1251'`. Default: UTF-8, UTF-16, or else Windows-1252. */
  encoding?: string;
  /** Between the cells of a table. Default: a tab, `;`, `|` or `,`, whichever fits. */
  delimiter?: string;
  /** Whether a table's first row names its columns. Default: it is recognised. */
  header?: boolean;
  /** Leaves out the rows that cannot be read, in place of stopping at the first. */
  skipBadRows?: boolean;
  /** Hears of what was assumed, renamed or skipped. */
  onNotice?: (message: string) => void;
  signal?: AbortSignal;
}

export interface FileRow {
  /** Absent if the file has no ids. */
  id: Id | undefined;
  vector: Float32Array;
  metadata: Metadata | undefined;
}

export interface ImportOptions extends ReadOptions {
  /** Of a new collection. Default: the one that the file names, or else `'cosine'`. */
  metric?: Metric;
  /** The fields whose words can be searched. A collection that exists gets these in place of its own. */
  text?: TextOptions;
  /**
   * Numbers rows without ids from here, replacing any that have those ids. Default: after the
   * collection's highest, unless the file has been imported before.
   */
  firstId?: number;
  /** `share` is how much of the file has been read, if that is known. */
  onProgress?: (progress: { rows: number; share?: number }) => void;
}

export interface ImportResult {
  /** How many rows were stored, and how many were left out under `skipBadRows`. */
  count: number;
  skipped: number;
  created: boolean;
  dimension: number;
  metric: Metric;
  /** The number of the file's first row, if it has no ids. */
  firstId: number | null;
}

export interface ExportOptions {
  /** Default: by the file's name, which may end in `.gz`. */
  format?: ExportFormat;
  filter?: Filter;
  onProgress?: (progress: { rows: number; share: number }) => void;
  signal?: AbortSignal;
}

export interface ExportResult {
  count: number;
  /** The file, and its sidecar if it has one. */
  files: string[];
}
