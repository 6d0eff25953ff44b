// What is opened once for a database, and shared by its collections.
import { kernels } from '../../rust-kernels/index.js';
import { Folder, type LockFile, type Purpose } from '../../storage/folder.js';
import type { Records } from '../../storage/records.js';
import { NearlistError } from '../errors.js';
import type { DatabaseSettings } from '../input/settings.js';
import { Scheduler } from '../runtime/scheduler.js';
import { Scrubber } from '../store/scrubber.js';
import type { Resources } from '../store/store.js';

export function claimFolder(path: string, purpose: Purpose): Promise<Folder> {
  return Folder.claim(path, purpose, lockFile);
}

/** Against every other thread and process. Gives null if one has the lock. */
export const lockFile: LockFile = (path) => kernels().lockFile(path);

function refuseDevice(cause: unknown): never {
  const reason = /^DEVICE_UNAVAILABLE: (.*)/s.exec(cause instanceof Error ? cause.message : '');
  if (!reason) throw cause;
  throw new NearlistError(
    'DEVICE_UNAVAILABLE',
    `device "cuda" cannot be used: ${reason[1]}. Any database also opens with device: "cpu".`,
    { cause },
  );
}

/** Opens and checks the GPU, if one is asked for, without holding up the event loop. */
export async function prepareDevice({ device }: DatabaseSettings): Promise<void> {
  if (device === 'cuda') await kernels().openDevice().catch(refuseDevice);
}

export function startResources(
  records: Records,
  { threads, simd, device, memoryBudget, checkRecall }: DatabaseSettings,
): Resources {
  try {
    const workers = new (kernels().Workers)(threads, device === 'cuda');
    const scheduler = new Scheduler();
    const scrubber = new Scrubber(records, scheduler);
    const nextCheckAt = checkRecall ? 0 : undefined;
    return { records, simd, workers, budget: memoryBudget, scheduler, scrubber, nextCheckAt };
  } catch (error) {
    refuseDevice(error);
  }
}

export async function closeResources({
  workers,
  records,
  scheduler,
  scrubber,
}: Resources): Promise<void> {
  await scrubber.stop();
  scheduler.stop();
  workers.close();
  await records.close();
}
