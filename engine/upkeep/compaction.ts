// Reclaims the slots, memory and disk of dead rows, by copying the live ones to a fresh store.
import { throwIfAborted } from '../errors.js';
import type { QuerySample } from '../input/optimize-request.js';
import type { CurrentStore } from '../store/current-store.js';
import { copiesOf, slotsOf } from '../store/reading.js';
import type { IndexCopy, Store } from '../store/store.js';
import { alreadyExclusive } from '../store/write-queue.js';
import { catchUp, type Job } from './job.js';
import { canIndex, IN_BACKGROUND, WHEN_ASKED } from './policy.js';
import { train } from './training.js';

class Copy {
  #copiedSlots = 0;
  /** The slot that each of the copy's came from, in order. */
  readonly #origins: Uint32Array[] = [];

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
    const live = await from.filters.select();
    try {
      for (const slots of slotsOf(live, this.#copiedSlots)) {
        for await (const batch of copiesOf(from, slots)) {
          throwIfAborted(job.signal);
          await to.append(batch);
        }
        this.#origins.push(slots);
        this.#copiedSlots = slots[slots.length - 1] + 1;
        if (reports) job.report('compact', to.counts.slots, live.count);
      }
    } finally {
      live.free();
    }
    this.#copiedSlots = Math.max(this.#copiedSlots, end);
    return this.behind;
  }

  /** Deletes the copies of rows that have been deleted or have expired since. */
  async copyDeaths(): Promise<void> {
    const origins = new Uint32Array(this.to.counts.slots);
    this.#origins.reduce((at, slots) => (origins.set(slots, at), at + slots.length), 0);
    await this.to.remove(await this.from.table.findDead(origins));
  }

  /** Gives a copy that keeps only codes the state of online PQ as it is now. */
  async copyOnlineState(): Promise<void> {
    const { from, to } = this;
    await to.follow(to.table.loadOnline(await from.table.saveOnline()));
    await to.rows.commit({}, await to.onlineChanges());
  }
}

/** The index of a store that keeps only codes, for a copy of its live rows to carry on with. */
async function carriedIndex({
  index,
  counts,
  indexRecords,
}: Store): Promise<IndexCopy | undefined> {
  if (!index) return undefined;
  const { summary, generation } = index;
  const unrevised = Math.min(counts.live, counts.slots - summary.revisedSlots);
  const renumbered = {
    trainedSlots: 0,
    settledSlots: counts.live,
    addedRemoteness: 0,
    revisedSlots: counts.live - unrevised,
    revisedChunks: 0,
  };
  return { ...(await indexRecords.parts(generation)), summary: { ...summary, ...renumbered } };
}

export async function compact(
  current: CurrentStore,
  job: Job,
  sample: QuerySample | undefined,
): Promise<void> {
  const { store } = current;
  const { settings, isCodesOnly } = store;
  const sibling = await current.createSibling(isCodesOnly ? await carriedIndex(store) : undefined);
  const copy = new Copy(store, sibling, job);
  try {
    await copy.copyRows(true);
    if (sample) await sibling.rows.commit({}, [sibling.indexRecords.sampleChange(sample)]);
    if (
      !isCodesOnly &&
      canIndex(settings, sibling.counts.live, store.index ? WHEN_ASKED : IN_BACKGROUND)
    ) {
      // Nothing else writes to the sibling.
      await train(sibling, { ...job, exclusive: alreadyExclusive }, sample);
    }
    await catchUp(copy.behind, () => copy.copyRows());
    await job.exclusive(async () => {
      await copy.copyRows();
      await copy.copyDeaths();
      if (isCodesOnly && settings.index.online) await copy.copyOnlineState();
      await current.switchTo(sibling);
    });
  } catch (error) {
    // Whatever cannot be deleted now is swept up at the next opening.
    await sibling.destroy().catch(() => undefined);
    throw error;
  }
}
