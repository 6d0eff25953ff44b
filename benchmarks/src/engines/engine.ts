import type { Dataset } from '../data/dataset.js';
import type { Options } from '../workers/protocol.js';

/** How an index is built, and how it is searched. */
export interface Setting {
  index: Options;
  search: Options;
}

/** One option that screening varies while it holds the others at their best so far. */
export interface Axis {
  part: keyof Setting;
  name: string;
  values: Options[string][];
  /** The values are in order, so a direction can be dropped once it stops paying. */
  ordered?: boolean;
}

export interface Sweep {
  start: Setting;
  axes: Axis[];
}

export interface Engine {
  name: string;
  label: string;
  /** Installs what is missing, and gives the command that starts a worker. */
  install(): Promise<string[]>;
}

export interface Peer extends Engine {
  /** The search options that trade speed for recall. */
  effort: 'probes and candidates' | 'probes' | 'ef';
  /** A peer that is there for context has one index, and is timed on fewer queries. */
  forContext?: boolean;
  /** Its indexes are explored for the main goal only, and the other goals choose among those. */
  slowBuilds?: boolean;
  /** It has no way to spread a batch over threads. */
  singleThreaded?: boolean;
  sweep(dataset: Dataset): Sweep;
  /** A few strong settings out of `sweep`, for a quick run that has no full screening to reuse. */
  shortSweep?: (dataset: Dataset) => Sweep;
}

/** Powers of two around the square root of the row count, and the one to try first. */
export function listCounts(rows: number): { usual: number; all: number[] } {
  const usual = 2 ** Math.ceil(Math.log2(Math.sqrt(rows)));
  return { usual, all: [0.25, 0.5, 1, 2, 4, 8].map((factor) => usual * factor) };
}

export function describeSetting({ index, search }: Setting): string {
  return Object.entries({ ...index, ...search })
    .filter(([, value]) => value)
    .map(([name, value]) => (value === true ? name : `${name}=${value}`))
    .join(' ');
}
