import { existsSync } from 'node:fs';
import { join } from 'node:path';
import { readMatrix } from '../../../dist/examples/matrix-file.js';
import { runPython } from '../python-environment.js';
import type { Dataset } from './dataset.js';
import { Workload } from './workload.js';

/** Also the number of last rows that the index leaves out, to serve as the sample of glosses. */
export const SAMPLE_SIZE = 6000;

/** Queries to learn from, and others of their kind to be tested on. */
export interface SampledWorkload {
  name: 'headwords' | 'glosses';
  sampleQueries: Float32Array;
  test: Workload;
  /** The row of each headword's own gloss. */
  positives?: { sample: Int32Array; test: Int32Array };
}

export async function openSampledWorkload(
  dataset: Dataset,
  name: SampledWorkload['name'],
): Promise<SampledWorkload> {
  const folder = join(dataset.folder, 'learning', `${name}-${SAMPLE_SIZE}`);
  if (!existsSync(join(folder, 'truth.ibin')))
    await runPython('prepare_learning.py', [dataset.folder, folder, name, String(SAMPLE_SIZE)]);
  const read = async (file: string) => (await readMatrix(join(folder, file))).buffer;
  const sampleQueries = new Float32Array(await read('sample.fbin'));
  const workload = { name, sampleQueries, test: await Workload.open(dataset, folder) };
  if (name === 'glosses') return workload;
  const sample = new Int32Array(await read('sample-rows.ibin'));
  const test = new Int32Array(await read('query-rows.ibin'));
  return { ...workload, positives: { sample, test } };
}
