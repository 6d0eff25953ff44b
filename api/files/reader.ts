// What the reader of a format is given, and what it gives.
import type { Metric } from '../../engine/types.js';
import type { Fault } from './faults.js';
import type { Input } from './input.js';
import type { ImportFormat, ReadOptions } from './types.js';

/** A row as the file has it, unchecked. */
export interface Entry {
  /** Its line, counted from 1, or else its row, counted from 0. */
  at: number;
  id?: unknown;
  vector: unknown;
  metadata?: unknown;
}

export interface Reading {
  input: Input;
  format: ImportFormat;
  options: ReadOptions;
  /** Of the collection that the rows are for, if it exists. */
  dimension: number | undefined;
  areQueries: boolean;
  /** Set by a reader whose file names one. */
  metric?: Metric;
  /** Set by a reader whose file is an export. Only that may have no rows. */
  exportedDimension?: number;
  /** Each message is passed on once. */
  notice(message: string): void;
}

/** It yields a fault for a row that can be skipped, and throws one if it cannot go on. */
export type Reader = (reading: Reading) => AsyncIterable<(Entry | Fault)[]>;
