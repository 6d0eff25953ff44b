// The arguments and options of calls, as data. Each is described once, and the embedded database,
// the client, the server, the cluster and the command line all take it from that description.
import { type CompiledFilter, compileFilter } from '../input/filter.js';
import { fieldPath, fieldPaths } from '../input/paths.js';
import {
  fields,
  integer,
  isPlainObject,
  numberFrom,
  oneOf,
  optionalSignal,
  someOf,
} from '../input/values.js';
import type { Shape } from '../input/vectors.js';

/** How a transport carries a value. A `local` one stays with the caller, or has a call's own code. */
export type FieldType =
  | 'integer'
  | 'number'
  | 'flag'
  | 'text'
  | 'paths'
  | 'group'
  | 'filter'
  | 'include'
  | 'partial'
  | 'ids'
  | 'target'
  | 'rows'
  | 'updates'
  | 'query'
  | 'queries'
  | 'assignments'
  | 'textSettings'
  | 'metadata'
  | 'local';

export interface Field<T = unknown> {
  type: FieldType;
  /** Checks a value, and gives a copy that the caller cannot change. */
  read(value: unknown, name: string, shape: Shape): T;
  /** What stands for a value that is left out. Without this key, `read` is given `undefined`. */
  default?: T;
  /** Of an integer. */
  least?: number;
  /** Of a group. */
  members?: FieldTable;
  /** Its flag and its help on the command line, if it has one there. */
  flag?: [usage: string, help: string];
  /** The first revision of the protocol that has it. An older server would ignore it. */
  revision?: number;
}

export type FieldTable = Record<string, Field>;

export type ValuesOf<Table extends FieldTable> = {
  [Name in keyof Table]: Table[Name] extends Field<infer T> ? T : never;
};

type Notes = Pick<Field, 'flag' | 'revision'>;

export function withDefault<T>(field: Field<T>, usual: T, notes?: Notes): Field<T> {
  return { ...field, ...notes, default: usual };
}

export function orAbsent<T>(field: Field<T>, notes?: Notes): Field<T | undefined> {
  return withDefault<T | undefined>(field, undefined, notes);
}

export function wholeField(least: number, limit?: number): Field<number> {
  return { type: 'integer', least, read: (value, name) => integer(value, name, least, limit) };
}

export function numberField(least: number, most: number): Field<number> {
  return { type: 'number', read: (value, name) => numberFrom(value, name, least, most) };
}

export function localField<T>(read: Field<T>['read']): Field<T | undefined> {
  return orAbsent({ type: 'local', read });
}

/** Gives a function that reads an object of these fields. `base` has other keys for its results. */
export function tableReader<Table extends FieldTable>(
  table: Table,
  base: object = {},
): (given: unknown, name: string, shape: Shape, prefix?: string) => ValuesOf<Table> {
  const names = Object.keys(table);
  const required = names.filter((key) => !('default' in table[key]));
  const defaults = {
    ...base,
    ...Object.fromEntries(names.map((key) => [key, table[key].default])),
  };
  return (given, name, shape, prefix = '') => {
    const own = fields(given, names, name);
    const values: Record<string, unknown> = { ...defaults };
    // Most calls give few of their options, and a search has no time to look for the others.
    for (const key of isPlainObject(own) ? Object.keys(own) : names) {
      const value = own[key];
      if (value !== undefined) values[key] = table[key].read(value, prefix + key, shape);
    }
    for (const key of required) values[key] ??= table[key].read(undefined, prefix + key, shape);
    return values as ValuesOf<Table>;
  };
}

/** An object of further fields. */
export function groupField<Table extends FieldTable>(members: Table): Field<ValuesOf<Table>> {
  const read = tableReader(members);
  return {
    type: 'group',
    members,
    read: (value, name, shape) => read(value, name, shape, `${name}.`),
  };
}

export const FLAG: Field<boolean> = {
  type: 'flag',
  read: (value, name) => oneOf(value, name, [true, false]),
};

export const PATH: Field<string> = { type: 'text', read: fieldPath };

export const SIGNAL = localField(optionalSignal);

export const FILTER: Field<CompiledFilter | undefined> = orAbsent(
  { type: 'filter', read: (value, _, shape) => compileFilter(value, shape.encodeFilter) },
  {
    flag: ['--filter <json>', `only the rows whose metadata match, as in '{"year":{"$gte":2020}}'`],
  },
);

/** The columns that can come with each id, as bits. */
export const Column = { metadata: 1, vector: 2, all: 3 } as const;

export const INCLUDE: Field<number> = {
  type: 'include',
  read: (value, name) =>
    someOf(value, name, ['metadata', 'vector']).reduce((bits, column) => bits | Column[column], 0),
};

export const SELECT = orAbsent<string[]>(
  { type: 'paths', read: fieldPaths },
  { flag: ['--select <fields>', 'only these fields of the metadata, between commas'], revision: 1 },
);
