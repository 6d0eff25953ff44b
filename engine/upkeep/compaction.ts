// Reclaims the slots, memory and disk of dead rows, by copying the live ones to a fresh store.
import { throwIfAborted } from '../errors.js';
import { EVERY_ROW } from '../input/filter.js';
import { decodeIds, encodeIds } from '../input/ids.js';
import type { QuerySample } from '../input/optimize-request.js';
import { Selected } from '../store/selections.js';
import { NO_SLOT, type Store } from '../store/store.js';
import { buildIndex } from './index-build.js';
import { catchUp, type Job } from './job.js';
import { canIndex, IN_BACKGROUND, WHEN_ASKED } from './policy.js';

export interface StoreHolder {
  /** Makes an empty store that nothing refers to yet. */
  createSibling(): Promise<Store>;
  /** Makes a sibling the collection's store, on disk and in memory. */
  switchTo(sibling: Store): Promise<void>;
}

class Copy {
  #copiedSlots = 0;
  readonly removed: Uint32Array[] = [];

  constructor(
    readonly from: Store,
    readonly to: Store,
    readonly job: Job,
  ) {}

  get behind(): number {
    return this.from.counts.slots - this.#copiedSlots;
  }

  /** Copies the live rows that are new since the last call. A rewritten row replaces its copy. */
  async copyRows(reports = false): Promise<number> {
    const { from, to, job } = this;
    const end = from.counts.slots;
    const live = new Selected(await from.table.select(EVERY_ROW.bytes));
    try {
      for (const slots of live.slots(from.readRows, this.#copiedSlots)) {
        throwIfAborted(job.signal);
        await to.append(await from.batchOf(slots));
        this.#copiedSlots = slots[slots.length - 1] + 1;
        if (reports) job.report('compact', to.counts.slots, live.count);
      }
    } finally {
      live.retire();
    }
    this.#copiedSlots = Math.max(this.#copiedSlots, end);
    return this.behind;
  }

  /** Deletes the copies of rows that were deleted meanwhile, unless they have been written again. */
  async copyRemovals(): Promise<void> {
    const ids = await this.from.table.findIds(
      Uint32Array.from(this.removed.flatMap((slots) => [...slots])),
    );
    const slots = await this.from.table.findSlots(ids);
    await this.to.removeIds(encodeIds(decodeIds(ids).filter((_, at) => slots[at] === NO_SLOT)));
  }
}

export async function compact(
  store: Store,
  holder: StoreHolder,
  job: Job,
  sample: QuerySample | undefined,
): Promise<void> {
  const sibling = await holder.createSibling();
  const copy = new Copy(store, sibling, job);
  try {
    // Between writes, so that no removal is under way unheard.
    await job.exclusive(async () => (store.onRemove = (slots) => copy.removed.push(slots)));
    await copy.copyRows(true);
    if (sample) await sibling.rows.commit({}, [sibling.indexRecords.sampleChange(sample)]);
    if (canIndex(store.settings, sibling.counts.live, store.index ? WHEN_ASKED : IN_BACKGROUND)) {
      // Nothing else writes to the sibling.
      await buildIndex(sibling, { ...job, exclusive: (work) => work() }, sample);
    }
    await catchUp(copy.behind, () => copy.copyRows());
    await job.exclusive(async () => {
      await copy.copyRows();
      await copy.copyRemovals();
      await holder.switchTo(sibling);
    });
  } catch (error) {
    // Whatever cannot be deleted now is swept up at the next opening.
    await sibling.destroy().catch(() => undefined);
    throw error;
  } finally {
    store.onRemove = undefined;
  }
}
