import { existsSync } from 'node:fs';
import { join } from 'node:path';
import { readMatrix } from '../../../dist/examples/matrix-file.js';
import { runPython } from '../python-environment.js';
import { syntheticDataset } from './catalogue.js';
import type { Dataset } from './dataset.js';
import { Workload } from './workload.js';

export const UNLIKE_KINDS = {
  headwords: 'Headwords against definitions',
  noise: 'Gaussian noise',
  inverted: 'Images with the upper half inverted',
  region: 'One dense region',
  real: 'Real queries against 1,000,000 synthetic rows',
};
export type UnlikeKind = keyof typeof UNLIKE_KINDS;

const SYNTHETIC_ROWS = 1_000_000;

/** Queries that are unlike the rows of their workload's data set. */
export interface UnlikeWorkload {
  workload: Workload;
  /** The rows that are the queries, and so must not be in the collection. */
  leftOut: Int32Array;
}

export async function unlikeWorkload(dataset: Dataset, kind: UnlikeKind): Promise<UnlikeWorkload> {
  if (kind === 'real') {
    const synthetic = await syntheticDataset(dataset, SYNTHETIC_ROWS);
    return { workload: await Workload.open(synthetic), leftOut: new Int32Array() };
  }
  const folder = join(dataset.folder, 'unlike', kind);
  if (!existsSync(join(folder, 'truth.ibin')))
    await runPython('prepare_unlike.py', [dataset.folder, folder, dataset.metric, kind]);
  const { buffer } = await readMatrix(join(folder, 'left-out.ibin'));
  return { workload: await Workload.open(dataset, folder), leftOut: new Int32Array(buffer) };
}
