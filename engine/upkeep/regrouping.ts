// Which lists to split and to merge, and when training again pays better.
import type { Regrouping, Survey } from '../../rust-kernels/index.js';

/** A list is swollen beyond this multiple of the mean size, if it has also outgrown the others by this much. */
const SWOLLEN = { size: 1.25, growth: 1.15, rows: 16 };
/** A list is starved below this multiple of the mean size, if it is shrinking. */
const STARVED = 0.25;

export interface RegroupingPlan {
  /** Their rows and the strays are the pool, which is clustered into `added` new lists. */
  split: number[];
  /** Their rows go to the nearest lists that are left. */
  merged: number[];
  added: number;
  poolRows: number;
}

const sum = (values: ArrayLike<number>): number => Array.from(values).reduce((a, b) => a + b, 0);

/** `wanted` lists would suit the rows. If it `isFixed`, as many are added as are removed. */
export function planRegrouping(
  { sizes, settledSizes, strays }: Survey,
  wanted: number,
  isFixed: boolean,
): RegroupingPlan {
  const rows = sum(sizes) + strays;
  const mean = rows / wanted;
  const growth = Math.max(1, rows / Math.max(1, sum(settledSizes)));
  const isSwollen = (list: number): boolean =>
    sizes[list] >
    Math.max(SWOLLEN.size * mean, SWOLLEN.growth * growth * settledSizes[list] + SWOLLEN.rows);
  const isStarved = (list: number): boolean =>
    sizes[list] < STARVED * mean && sizes[list] < Math.max(1, settledSizes[list]);

  const lists = Array.from(sizes.keys()).sort((a, b) => sizes[a] - sizes[b]);
  const split = lists.filter(isSwollen);
  const merged = lists.filter(isStarved);
  let poolRows = strays + sum(split.map((list) => sizes[list]));
  if (!isFixed) return { split, merged, added: Math.ceil(poolRows / mean), poolRows };

  const others = lists.filter((list) => !isSwollen(list) && !isStarved(list));
  const surplus = (): number => Math.round(poolRows / mean) - split.length - merged.length;
  while (surplus() < 0 && others.length > 0) {
    const largest = others.pop() as number;
    split.push(largest);
    poolRows += sizes[largest];
  }
  merged.push(...others.slice(0, Math.max(0, surplus())));
  return { split, merged, added: split.length + merged.length, poolRows };
}

/** Beyond these shares of the rows, in the pool or encoded again, training costs little more. */
const MOST = { pool: 0.4, moved: 0.7 };
/** Codes may miss this many times more in the new lists: while those hold this share of the rows, and at all. */
const MISFIT = { notable: 1.15, share: 0.02, grave: 2.5 };

export function reasonToRetrain(
  rows: number,
  poolRows: number,
  { movedRows, misfit }: Regrouping,
): string | undefined {
  if (poolRows > MOST.pool * rows || movedRows > MOST.moved * rows)
    return `Rebalancing would encode ${movedRows} of the ${rows} rows again.`;
  const fits = misfit <= (poolRows < MISFIT.share * rows ? MISFIT.grave : MISFIT.notable);
  return fits ? undefined : 'The codebooks do not fit the new rows.';
}
