import { firstRowsDataset, pairedDataset, syntheticDataset } from '../data/catalogue.js';
import type { Dataset } from '../data/dataset.js';

export const MEMORY_BUDGET = 512e6;

/** Buckets are random numbers below 1,000, so this passes a tenth of the rows. */
export const BUCKET_FILTER = { field: 'bucket', below: 100 };

/** Only the first so many queries are searched for. */
export const TEST_QUERIES = 500;

/** The last of those. The ones before them warm the process up. */
export const COLD_QUERIES = Array.from({ length: 200 }, (_, at) => TEST_QUERIES - 200 + at);

export interface PagedSet {
  dataset: Dataset;
  isSynthetic: boolean;
  /** The queries are unlike the rows, so those that are not searched for are `sampleQueries`. */
  isCalibrated: boolean;
}

/** Long rows have six times the values, and there are a fifth as many. */
const LONG_ROWS_SHARE = 0.2;

/** The peer's index takes about a millisecond of CPU time a row, and hours on the synthetic sets. */
const REAL_ROWS = 200_000;

export async function pagedSets(seed: Dataset, rows: number): Promise<PagedSet[]> {
  if (seed.name === 'minilm-cosine') {
    const dataset = await pairedDataset(seed, Math.round(LONG_ROWS_SHARE * rows));
    return [{ dataset, isSynthetic: true, isCalibrated: true }];
  }
  return [
    { dataset: await syntheticDataset(seed, rows), isSynthetic: true, isCalibrated: true },
    { dataset: await firstRowsDataset(seed, REAL_ROWS), isSynthetic: false, isCalibrated: false },
  ];
}
