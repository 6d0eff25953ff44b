// Dotted paths into metadata: checking them, and following them. An array stands for each of its elements.
import { invalid, mustBe, show } from '../errors.js';
import { LIMITS } from '../limits.js';
import type { Metadata, Scalar } from '../types.js';
import { checkCount, type Fields, isPlainObject, text } from './values.js';

export function fieldPath(path: unknown, name: string): string {
  if (typeof path !== 'string')
    throw mustBe(name, 'the path of a field, as in "author.name"', path);
  text(path, name, LIMITS.pathBytes);
  if (path.split('.').some((key) => key.startsWith('$') || key === '__proto__'))
    throw invalid(
      `${name} is ${show(path)}, but no key of metadata starts with $ or is __proto__.`,
    );
  return path;
}

/** Each of them once. */
export function fieldPaths(paths: unknown, name: string): string[] {
  if (!Array.isArray(paths)) throw mustBe(name, 'an array of the paths of fields', paths);
  checkCount(paths.length, `paths in ${name}`, LIMITS.paths, 'Give fewer.');
  return [...new Set(Array.from(paths, (path, at) => fieldPath(path, `${name}[${at}]`)))];
}

function valuesAt(value: unknown, keys: string[]): unknown[] {
  if (Array.isArray(value)) return value.flatMap((element) => valuesAt(element, keys));
  if (keys.length === 0) return [value];
  const hasKey = isPlainObject(value) && Object.hasOwn(value, keys[0]);
  return hasKey ? valuesAt(value[keys[0]], keys.slice(1)) : [];
}

/** The booleans, numbers, dates and strings at a path, in the order in which they were written. */
export function comparablesAt(metadata: Metadata | undefined, path: string): Scalar[] {
  const values = valuesAt(metadata, path.split('.'));
  return values.filter((value) => value !== null && !isPlainObject(value)) as Scalar[];
}

/** Paths, by their keys. Null stands for the whole of a value. */
type PathTree = Map<string, PathTree | null>;

function treeOf(paths: string[]): PathTree {
  const root: PathTree = new Map();
  for (const path of paths) {
    const keys = path.split('.');
    let node: PathTree | null = root;
    for (const key of keys.slice(0, -1)) {
      if (node && !node.has(key)) node.set(key, new Map());
      node = node?.get(key) ?? null;
    }
    node?.set(keys[keys.length - 1], null);
  }
  return root;
}

/** Nothing if the value has none of the paths. */
function selected(value: unknown, tree: PathTree | null): unknown {
  if (!tree) return value;
  if (Array.isArray(value)) {
    const kept = value.map((each) => selected(each, tree)).filter((each) => each !== undefined);
    return kept.length > 0 ? kept : undefined;
  }
  if (!isPlainObject(value)) return undefined;
  let kept: Fields | undefined;
  for (const [key, child] of Object.entries(value)) {
    const inner = tree.get(key);
    const own = inner === undefined ? undefined : selected(child, inner);
    if (own !== undefined) (kept ??= {})[key] = own;
  }
  return kept;
}

/** Cuts the metadata of each row down to some paths. */
export function selectFields(rows: { metadata?: Metadata }[], paths: string[]): void {
  const tree = treeOf(paths);
  for (const row of rows) row.metadata &&= (selected(row.metadata, tree) ?? {}) as Metadata;
}
