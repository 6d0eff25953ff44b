// The order of values and of rows, as the kernels have it in filter/order.rs.
import { comparablesAt } from '../input/paths.js';
import type { Id, Metadata, Scalar } from '../types.js';

/** Where a row stands in a list. Its value is null if it has nothing to compare. */
export type Position = [value: Scalar, id: Id];

export interface Order {
  /** Absent if the rows are in the order of their ids alone. */
  field: string | undefined;
  isDescending: boolean;
}

const KINDS = ['null', 'boolean', 'number', 'object', 'string'];

const kindOf = (value: Scalar): number => KINDS.indexOf(value === null ? 'null' : typeof value);

/** The same text for equal values, and only for those. */
export function spellScalar(value: Scalar): string {
  return `${kindOf(value)}${typeof value === 'string' ? value : Number(value)}`;
}

/** By kind, and then by value. Strings compare by code point. */
export function compareScalars(a: Scalar, b: Scalar): number {
  if (typeof a === 'string' && typeof b === 'string')
    return Buffer.compare(Buffer.from(a), Buffer.from(b));
  return kindOf(a) - kindOf(b) || Math.sign(Number(a) - Number(b));
}

export function positionOf(row: { id: Id; metadata?: Metadata }, { field }: Order): Position {
  const values = field === undefined ? [] : comparablesAt(row.metadata, field);
  return [values.at(0) ?? null, row.id];
}

/** Rows with no value come last, in either direction. */
export function comparePositions(a: Position, b: Position, { isDescending }: Order): number {
  const ascending = compareScalars(a[0], b[0]) || compareScalars(a[1], b[1]);
  return Number(a[0] === null) - Number(b[0] === null) || (isDescending ? -ascending : ascending);
}
