// What the writer of a format is given.
import type { StoredRow } from '../../../engine/types.js';
import type { Description } from '../sidecar.js';

export interface Writing {
  description: Description;
  count: number;
  /** Reads the rows afresh, several at a time. The last reading is the one that reports progress. */
  rows(isLast: boolean): AsyncIterable<StoredRow[]>;
  /** Adds a line to the sidecar. */
  note(line: string): Promise<void>;
}

export type Writer = (writing: Writing) => AsyncIterable<string | Uint8Array>;
