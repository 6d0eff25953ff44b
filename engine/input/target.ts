// Which rows a call changes: those with some ids, or those that match a filter.
import { invalid, mustBe } from '../errors.js';
import type { Id } from '../types.js';
import { type CompiledFilter, compileFilter } from './filter.js';
import { readIds } from './ids.js';
import { fields, isPlainObject } from './values.js';
import type { Shape } from './vectors.js';

/** With neither, it is every row. */
export interface Target {
  ids?: Id[];
  filter?: CompiledFilter;
}

export function readTarget(target: unknown, call: string, shape: Shape): Target {
  if (!isPlainObject(target)) return { ids: readIds(target, 'ids') };
  if ('ids' in target) throw invalid(`${call} takes the array of ids itself, not { ids }.`);
  const { filter } = fields(target, ['filter'], `the argument of ${call}`);
  if (filter === undefined)
    throw invalid(`${call} needs ids or { filter }. To ${call} every row, pass { filter: {} }.`);
  return { filter: compileFilter(filter, shape.encodeFilter) };
}

/** That of `replace`. */
export function readFilterTarget(target: unknown, shape: Shape): Target {
  if (isPlainObject(target) && target.filter !== undefined)
    return readTarget(target, 'replace', shape);
  const remedy = ' To replace rows by their ids, use upsert.';
  throw mustBe('the first argument of replace', '{ filter }', target, remedy);
}
