import type * as format from './format.js';

/** How far below the recall asked for the delivered one may be. */
export const RECALL_SLACK = 0.02;

/** What counts as no more, given the noise of a measurement. */
export const LEVEL = 1.1;

/** The share of the release's speed that searches for ids must keep. */
export const OVER_RELEASE = 0.95;

/** What a process may hold beyond its budget: Node, LevelDB's buffers and the caller's batches. */
export const BEYOND_BUDGET = 256e6;

/** One target, checked against one measurement. Without a measurement it has no verdict. */
export interface Check {
  measure: string;
  target: string;
  measured: string;
  passed?: boolean;
}

export function atLeast(
  measure: string,
  value: number | undefined,
  bound: number,
  show: format.Format,
): Check {
  const passed = value === undefined ? undefined : value >= bound;
  return { measure, target: `≥ ${show(bound)}`, measured: show(value), passed };
}

export function atMost(
  measure: string,
  value: number | undefined,
  bound: number,
  show: format.Format,
): Check {
  const passed = value === undefined ? undefined : value <= bound;
  return { measure, target: `≤ ${show(bound)}`, measured: show(value), passed };
}
