// What verify and repair take and give.
import type { Id } from './rows.js';
import type { OpenOptions } from './settings.js';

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
