// The changes of a patch: checking them, and making them to one row's metadata.
import { invalid, mustBe, show } from '../errors.js';
import { checkedMetadata } from './metadata.js';
import { fieldPaths } from './paths.js';
import { type Fields, isPlainObject } from './values.js';

/** Values by their paths. */
export type Assignments = Map<string, unknown>;

export interface Patch {
  set: Assignments | undefined;
  unset: string[] | undefined;
}

/** Throws if one path is another, or leads through it. */
function checkApart(paths: string[]): void {
  const known = new Set<string>();
  for (const path of paths.toSorted((a, b) => a.length - b.length)) {
    const keys = path.split('.');
    const outer = keys
      .map((_, at) => keys.slice(0, at + 1).join('.'))
      .find((own) => known.has(own));
    if (outer === path) throw invalid(`the patch both sets and unsets ${show(path)}.`);
    if (outer !== undefined)
      throw invalid(`the patch changes both ${show(outer)} and ${show(path)}. Give one of them.`);
    known.add(path);
  }
}

function assign(metadata: Fields, path: string, value: unknown, describe: () => string): void {
  const keys = path.split('.');
  let object = metadata;
  for (const [at, key] of keys.slice(0, -1).entries()) {
    const inner = (Object.hasOwn(object, key) ? object[key] : null) ?? (object[key] = {});
    if (!isPlainObject(inner)) {
      const outer = keys.slice(0, at + 1).join('.');
      throw invalid(
        `${show(path)} cannot be set in ${describe()}, whose ${show(outer)} is ${show(inner)} and not an object. Set the whole of that.`,
      );
    }
    object = inner;
  }
  object[keys[keys.length - 1]] = value;
}

function remove(value: unknown, [key, ...rest]: string[]): void {
  if (Array.isArray(value)) for (const element of value) remove(element, [key, ...rest]);
  if (!isPlainObject(value) || !Object.hasOwn(value, key)) return;
  if (rest.length > 0) remove(value[key], rest);
  else delete value[key];
}

export function readAssignments(given: unknown, name: string): Assignments {
  if (!isPlainObject(given)) throw mustBe(name, 'an object of paths and their new values', given);
  const paths = fieldPaths(Object.keys(given), name);
  checkApart(paths);
  const nested: Fields = {};
  for (const path of paths) {
    const value = given[path];
    if (value === undefined)
      throw invalid(
        `${name} has undefined for ${show(path)}. To remove a field, list it in unset.`,
      );
    assign(nested, path, value, () => name);
  }
  const copy = checkedMetadata(nested, () => name);
  const valueAt = (path: string): unknown =>
    path.split('.').reduce<unknown>((value, key) => (value as Fields)[key], copy);
  return new Map(paths.map((path) => [path, valueAt(path)]));
}

export function checkPatch({ set, unset }: Patch): void {
  if (!set && !unset) throw invalid('patch needs { set }, { unset } or both.');
  checkApart([...(set?.keys() ?? []), ...(unset ?? [])]);
}

/** Changes `metadata` itself, and gives it. A row that had none keeps none unless a field is set. */
export function applyPatch(
  metadata: Fields | undefined,
  { set, unset = [] }: Patch,
  describe: () => string,
): Fields | undefined {
  for (const path of unset) remove(metadata, path.split('.'));
  for (const [path, value] of set ?? []) assign((metadata ??= {}), path, value, describe);
  return metadata;
}
