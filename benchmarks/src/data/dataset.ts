import { existsSync } from 'node:fs';
import { join } from 'node:path';
import { readShape, type Shape } from '../../../dist/examples/matrix-file.js';
import { readJson } from '../json-file.js';
import { cachePath } from '../paths.js';

export type Metric = 'l2' | 'cosine' | 'dot';

/**
 * A folder in the cache with `base.fbin`, `queries.fbin` and `truth.ibin`. A paired set has
 * `pairs.ibin` and `halves.fbin` in place of `base.fbin`, and only `batchesOf` can read its rows.
 */
export interface Dataset {
  name: string;
  folder: string;
  metric: Metric;
  rows: number;
  dimension: number;
}

/** Opens a cached data set, first calling `prepare` to fill its folder if need be. */
export async function openDataset(
  name: string,
  prepare: (folder: string) => Promise<void>,
): Promise<Dataset> {
  const folder = cachePath('datasets', name);
  const readDescription = () => readJson<{ metric: Metric }>(join(folder, 'dataset.json'));
  if (!(await readDescription())) {
    console.error(`Preparing ${name} in ${folder}`);
    await prepare(folder);
  }
  const { metric } = (await readDescription())!;
  const { rows, columns } = await baseShape(folder);
  return { name, folder, metric, rows, dimension: columns };
}

export function isPaired(folder: string): boolean {
  return existsSync(join(folder, 'pairs.ibin'));
}

async function baseShape(folder: string): Promise<Shape> {
  if (!isPaired(folder)) return readShape(join(folder, 'base.fbin'));
  const pairs = await readShape(join(folder, 'pairs.ibin'));
  const halves = await readShape(join(folder, 'halves.fbin'));
  return { rows: pairs.rows, columns: 2 * halves.columns };
}
