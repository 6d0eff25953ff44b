// Groups hits by a field. One group may have thousands of rows near the query, so searching deeper
// would never be enough. Each round leaves out the groups that need no more rows instead.
import type { AnyHit } from '../calls/descriptions.js';
import { comparablesAt } from '../input/paths.js';
import { LIMITS } from '../limits.js';
import type { Scalar } from '../types.js';
import { spellScalar } from './order.js';
import { depthFor, type Ranking } from './ranking.js';

export interface Group {
  /** Null for the rows that have none. */
  value: Scalar;
  /** Best first. */
  hits: AnyHit[];
}

function valuesOf({ metadata }: AnyHit, field: string): Scalar[] {
  const values = comparablesAt(metadata, field);
  return values.length > 0 ? values : [null];
}

/** The position of the first group that has one of some values, or Infinity. */
function positionOf(values: Scalar[], positions: Map<string, number>): number {
  const own = values.map((value) => positions.get(spellScalar(value)) ?? Infinity);
  return own.reduce((a, b) => Math.min(a, b));
}

/** Best first. A row with several values joins the best group that has one, or starts that of its first. */
export function groupsOf(hits: AnyHit[], field: string): Group[] {
  const groups: Group[] = [];
  const positions = new Map<string, number>();
  for (const hit of hits) {
    const values = valuesOf(hit, field);
    const position = positionOf(values, positions);
    if (position < groups.length) groups[position].hits.push(hit);
    else positions.set(spellScalar(values[0]), groups.push({ value: values[0], hits: [hit] }) - 1);
  }
  return groups;
}

/** The hits of each of the groups with some values. */
export function hitsOfGroups(hits: AnyHit[], field: string, values: Scalar[]): AnyHit[][] {
  const positions = new Map(values.map((value, at) => [spellScalar(value), at]));
  const groups = values.map((): AnyHit[] => []);
  for (const hit of hits) groups.at(positionOf(valuesOf(hit, field), positions))?.push(hit);
  return groups;
}

/** Runs rounds until one finds all its rows or nothing is missing. One that gains nothing is run deeper. */
async function inRounds(
  depth: number,
  countMissing: () => number,
  round: (depth: number) => Promise<boolean>,
): Promise<void> {
  for (let missing = countMissing(); missing > 0 && (await round(depth));) {
    const before = missing;
    missing = countMissing();
    if (missing < before) continue;
    if (depth === LIMITS.k) return;
    depth = depthFor(2 * depth);
  }
}

/** Extends a ranking until it has so many groups, or all that there are. */
export function findGroups(ranking: Ranking, field: string, wanted: number): Promise<void> {
  let known: Scalar[] = [];
  const countMissing = (): number => {
    known = groupsOf(ranking.hits, field).map(({ value }) => value);
    return wanted - known.length;
  };
  return inRounds(depthFor(2 * wanted), countMissing, (depth) =>
    ranking.extend(depth, known.length > 0 ? { [field]: { $nin: known } } : undefined),
  );
}

/** Extends a ranking until each of some groups has `size` rows in it, or all that it has at all. */
export function fillGroups(
  ranking: Ranking,
  field: string,
  values: Scalar[],
  size: number,
): Promise<void> {
  let short = values;
  const countMissing = (): number => {
    const groups = hitsOfGroups(ranking.hits, field, values);
    short = values.filter((_, at) => groups[at].length < size);
    return short.length;
  };
  return inRounds(depthFor(values.length * size), countMissing, (depth) =>
    ranking.extend(depth, { [field]: { $in: short } }),
  );
}
