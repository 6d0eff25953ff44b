import { existsSync } from 'node:fs';
import { join } from 'node:path';
import { fingerprint } from '../fingerprint.js';
import { runPython } from '../python-environment.js';
import type { RowFilter } from '../workers/protocol.js';
import type { Dataset } from './dataset.js';
import { Workload } from './workload.js';

/** Queries with their exact neighbours among the rows that pass a filter. */
export async function filteredWorkload(dataset: Dataset, filter: RowFilter): Promise<Workload> {
  const folder = join(dataset.folder, 'filters', fingerprint(filter));
  if (!existsSync(join(folder, 'truth.ibin'))) {
    const parameters = [dataset.folder, folder, dataset.metric, JSON.stringify(filter)];
    await runPython('prepare_filter.py', parameters);
  }
  return Workload.open(dataset, folder, filter);
}
