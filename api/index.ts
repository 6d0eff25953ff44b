import {
  open as openFolder,
  repair as repairFolder,
  verify as verifyFolder,
} from '../engine/embedded.js';
import type {
  CheckOptions,
  Database,
  OpenOptions,
  RepairResult,
  VerifyResult,
} from '../engine/types.js';

// Each has its type spelled out, so that the declarations lead to nothing internal.

/** Opens the database in a folder, creating the folder if needed. */
export const open: (path: string, options?: OpenOptions) => Promise<Database> = openFolder;

/** Checks every file, record and row of a database that is not open. Damage is its result, not an error. */
export const verify: (path: string, options?: CheckOptions) => Promise<VerifyResult> = verifyFolder;

/**
 * Saves what it can of a database that is not open, and lists the rows that it could not. The damaged
 * files are kept, so it needs room for a second copy. A sound database is left as it is.
 */
export const repair: (path: string, options?: CheckOptions) => Promise<RepairResult> = repairFolder;

export { type ErrorCode, NearlistError } from '../engine/errors.js';
export { type FusedHit, fuseRanks, type FusionOptions } from '../engine/fusion.js';
export type * from './public-types.js';
