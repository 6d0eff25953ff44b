// What is opened once for a database, and shared by its collections.
import { kernels } from '../rust-kernels/index.js';
import { Folder, type Purpose } from '../storage/folder.js';
import type { Records } from '../storage/records.js';
import type { DatabaseSettings } from './input/settings.js';
import { MemoryBudget } from './store/memory-budget.js';
import type { Resources } from './store/store.js';

export function claimFolder(path: string, purpose: Purpose): Promise<Folder> {
  return Folder.claim(path, purpose, kernels().lockFile);
}

export function startResources(
  records: Records,
  { threads, simd, memoryBudget }: DatabaseSettings,
): Resources {
  const budget = memoryBudget === undefined ? undefined : new MemoryBudget(memoryBudget);
  return { records, simd, budget, workers: new (kernels().Workers)(threads) };
}

export function closeResources({ workers, records }: Resources): Promise<void> {
  workers.close();
  return records.close();
}
