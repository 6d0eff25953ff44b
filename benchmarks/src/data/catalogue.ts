import { stat } from 'node:fs/promises';
import { join, parse } from 'node:path';
import { fetchGlove } from '../../../dist/examples/glove.js';
import { fingerprint } from '../fingerprint.js';
import { cachePath } from '../paths.js';
import { runPython } from '../python-environment.js';
import { type Dataset, type Metric, openDataset } from './dataset.js';

type Recipe = (folder: string) => Promise<void>;

function fromGlove(metric: Metric): Recipe {
  return async (folder) =>
    runPython('prepare_dataset.py', [folder, '--metric', metric, '--file', await fetchGlove()]);
}

/** Runs `python/datasets/<module>.py`, which reads from the downloads or from the `source` folder. */
function fromModule(
  module: string,
  metric: Metric,
  needs: string[],
  source = cachePath('downloads'),
): Recipe {
  const options = ['--metric', metric, '--module', module, '--source', source];
  return (folder) => runPython('prepare_dataset.py', [folder, ...options], needs);
}

async function fromMpnetLayers(folder: string): Promise<void> {
  const mpnet = await standardDataset('mpnet-cosine');
  await fromModule('two_layers', 'cosine', [], mpnet.folder)(folder);
}

const RECIPES: Record<string, Recipe> = {
  'glove-cosine': fromGlove('cosine'),
  'fashion-l2': fromModule('fashion', 'l2', []),
  'sift-l2': fromModule('sift', 'l2', ['sift']),
  'minilm-cosine': fromModule('minilm', 'cosine', ['encoders']),
  'glove-dot': fromGlove('dot'),
  'mpnet-cosine': fromModule('mpnet', 'cosine', ['encoders']),
  'tokens-cosine': fromModule('token_table', 'cosine', ['encoders']),
  'layers-cosine': fromMpnetLayers,
};

export const DATASET_NAMES = Object.keys(RECIPES);

export function standardDataset(name: string): Promise<Dataset> {
  return openDataset(name, RECIPES[name]);
}

export interface UserFiles {
  file: string;
  queries?: string;
  metric?: Metric;
}

export async function userDataset({ file, queries, metric }: UserFiles): Promise<Dataset> {
  const args = ['--file', file];
  if (queries) args.push('--queries', queries);
  if (metric) args.push('--metric', metric);
  const files = await Promise.all([file, queries ?? file].map((path) => stat(path)));
  const edition = fingerprint([args, files.map(({ size, mtimeMs }) => [size, mtimeMs])]);
  return openDataset(`${parse(file).name}-${edition.slice(0, 6)}`, (folder) =>
    runPython('prepare_dataset.py', [folder, ...args]),
  );
}

/** The first rows of `seed`, with its queries. */
export function firstRowsDataset(
  { name, folder, metric }: Dataset,
  rows: number,
): Promise<Dataset> {
  const files = ['--file', join(folder, 'base.fbin'), '--queries', join(folder, 'queries.fbin')];
  return openDataset(`${name}-first-${rows}`, (target) =>
    runPython('prepare_dataset.py', [target, ...files, '--metric', metric, '--rows', String(rows)]),
  );
}

/** Synthetic rows that resemble those of `seed`, or their first `columns`, with fewer queries. */
export function syntheticDataset(seed: Dataset, rows: number, columns?: number): Promise<Dataset> {
  const narrowing = columns ? ['--columns', String(columns), '--queries', '200'] : [];
  return openDataset(`synthetic-${seed.name}-${rows}${columns ? `x${columns}` : ''}`, (folder) =>
    runPython('prepare_synthetic.py', [seed.folder, folder, String(rows), ...narrowing]),
  );
}

/** Synthetic rows of twice the length, each of them two rows of `seed` side by side. */
export function pairedDataset(seed: Dataset, rows: number): Promise<Dataset> {
  return openDataset(`pairs-${seed.name}-${rows}`, (folder) =>
    runPython('prepare_pairs.py', [seed.folder, folder, String(rows)]),
  );
}
