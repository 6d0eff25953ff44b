import type { Workers } from '../../rust-kernels/index.js';

/** A collection of garbage frees buffers on another thread, so the memory may only be free by the next. */
const COLLECTIONS_AWAITED = 2;

const afterCollection = new FinalizationRegistry<[WeakRef<Workers>, number]>(([workers, left]) => {
  if (left > 1) afterCollection.register({}, [workers, left - 1]);
  void workers.deref()?.releaseFreeMemory();
});

/** Hands freed memory back to the system: now, and again once the buffers that were read into have been collected. */
export function releaseFreeMemory(workers: Workers): Promise<void> {
  afterCollection.register({}, [new WeakRef(workers), COLLECTIONS_AWAITED]);
  return workers.releaseFreeMemory();
}
