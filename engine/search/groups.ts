// Groups hits by a field. One group may have thousands of rows near the query, so searching deeper
// would never be enough. Each round leaves out the groups that need no more rows instead.
import type { AnyHit } from '../calls/descriptions.js';
import { comparablesAt } from '../input/paths.js';
import { LIMITS } from '../limits.js';
import type { Filter, Scalar } from '../types.js';
import { spellScalar } from './order.js';
import { depthFor, type Ranking } from './ranking.js';

export interface Group {
  /** Null for the rows that have none. */
  value: Scalar;
  /** Best first. */
  hits: AnyHit[];
}

/** Every boolean, number, date and string meets one of these. */
const COMPARABLE = [
  { $in: [false, true] },
  ...[0, new Date(0), ''].flatMap((middle) => [{ $lt: middle }, { $gte: middle }]),
];

function valuesOf({ metadata }: AnyHit, field: string): Scalar[] {
  const values = comparablesAt(metadata, field);
  return values.length > 0 ? values : [null];
}

/** Passes the rows that have one of some values. */
function havingAny(field: string, values: Scalar[]): Filter {
  const having = { [field]: { $in: values.filter((value) => value !== null) } };
  if (!values.includes(null)) return having;
  const comparable = COMPARABLE.map((condition) => ({ [field]: condition }));
  return { $or: [having, { $not: { $or: comparable } }] };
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
  return inRounds(depthFor(wanted), countMissing, (depth) =>
    ranking.extend(depth, known.length > 0 ? { $not: havingAny(field, known) } : undefined),
  );
}

/** Extends a ranking until each group that is short has `size` rows in it, or all that it has at all. */
export function fillGroups(
  ranking: Ranking,
  field: string,
  groups: Group[],
  size: number,
): Promise<void> {
  // The full groups count too, since a row with several values belongs to the best of its groups.
  const values = groups.map(({ value }) => value);
  let short: Scalar[] = [];
  const countMissing = (): number => {
    const found = hitsOfGroups(ranking.hits, field, values);
    short = values.filter((_, at) => groups[at].hits.length < size && found[at].length < size);
    return short.length;
  };
  return inRounds(depthFor(values.length * size), countMissing, (depth) =>
    ranking.extend(depth, havingAny(field, short)),
  );
}
