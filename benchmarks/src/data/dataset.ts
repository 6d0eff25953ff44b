import { join } from 'node:path';
import { readShape } from '../../../dist/examples/matrix-file.js';
import { readJson } from '../json-file.js';
import { cachePath } from '../paths.js';

export type Metric = 'l2' | 'cosine' | 'dot';

/** A folder in the cache with `base.fbin`, `queries.fbin` and `truth.ibin`. */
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
  const { rows, columns } = await readShape(join(folder, 'base.fbin'));
  return { name, folder, metric, rows, dimension: columns };
}
