// Derives the next generation of a store's index from the one in service, keeping most of its codes.
import type { Survey } from '../../rust-kernels/index.js';
import { throwIfAborted } from '../errors.js';
import type { QuerySample } from '../input/optimize-request.js';
import { withControl } from '../runtime/control.js';
import type { IndexSummary } from '../store/index-summary.js';
import type { Index, Store } from '../store/store.js';
import type { UpkeepEvent } from '../types.js';
import { Generation } from './generation.js';
import type { Job } from './job.js';
import { planRegrouping, reasonToRetrain } from './regrouping.js';
import { listCount, poolTrainingRows } from './sizing.js';

/** A rebalance either changes lists, or stops because training would pay better. */
export type Rebalanced = { changes: UpkeepEvent['changes'] } | { retrainBecause: string };

function indexOf(store: Store): Index {
  if (!store.index) throw new Error('there is no index to revise');
  return store.index;
}

function survey({ store, native }: Generation): Promise<Survey> {
  return native.survey(
    store.settings.storeVectors ? indexOf(store).summary.revisedSlots : undefined,
  );
}

/** Moves the online codewords, and carries over the codes that stay. Gives what follows for the summary. */
async function revise(
  generation: Generation,
  settledSlots: number,
  learned: Buffer,
): Promise<{ model: Buffer; summary: IndexSummary }> {
  const { store, job, native } = generation;
  const [{ summary, generation: old }, { online }] = [indexOf(store), store.settings.index];
  const eachRun = async (take: (runs: Buffer) => Promise<void>): Promise<void> => {
    for await (const runs of store.indexRecords.codes(old)) {
      throwIfAborted(job.signal);
      await take(runs);
    }
  };
  if (online) {
    await eachRun((runs) => native.observe(runs));
    await withControl(job.signal, (control) => native.absorb(control));
  }
  const budgets = { subspaces: online?.subspaces ?? undefined, share: online?.share ?? undefined };
  const { model, lists, displacement } = await native.revise({ settledSlots, learned, ...budgets });
  generation.entryBytes = summary.entryBytes;
  await eachRun(async (runs) => generation.limitPending(await native.carry(runs)));
  return {
    model,
    summary: {
      ...summary,
      lists,
      epoch: summary.epoch + 1,
      displacement: summary.displacement + Math.sqrt(displacement),
    },
  };
}

/** Drops the entries of dead rows, joins up small chunks, and publishes online codewords. */
export function refresh(store: Store, job: Job): Promise<void> {
  return Generation.make(store, job, survey, async (generation) => {
    const { summary: before, calibration, generation: old } = indexOf(store);
    const { learned } = await store.indexRecords.parts(old);
    const { model, summary } = await revise(generation, before.settledSlots, learned);
    const summarize = (): IndexSummary => ({
      ...summary,
      addedRemoteness: indexOf(store).summary.addedRemoteness,
    });
    await generation.finish({ model, calibration, learned, summarize });
  });
}

async function regroup(
  generation: Generation,
  found: Survey,
  sample: QuerySample | undefined,
  mayRetrain: boolean,
): Promise<Rebalanced> {
  const { store, job, native, rows } = generation;
  const { settings } = store;
  const plan = planRegrouping(found, listCount(settings, rows), settings.index.lists !== null);
  const { split, merged, added, poolRows } = plan;
  const unchanged = { changes: { split: 0, merged: 0, added: 0, movedRows: 0 } };
  const early = mayRetrain && reasonToRetrain(rows, poolRows, { movedRows: poolRows, misfit: 1 });
  if (early) return { retrainBecause: early };

  await generation.draw(poolTrainingRows(settings, added, store.budget), sample, split);
  const regrouping = await withControl(job.signal, (control) =>
    native.regroup([...split, ...merged], added, control),
  );
  if (!regrouping)
    return mayRetrain && poolRows > 0
      ? { retrainBecause: 'The lists of a multi-index cannot be split.' }
      : unchanged;
  const late = mayRetrain && reasonToRetrain(rows, poolRows, regrouping);
  return late
    ? { retrainBecause: late }
    : {
        changes: {
          split: split.length,
          merged: merged.length,
          added,
          movedRows: regrouping.movedRows,
        },
      };
}

/** Refreshes, and also splits swollen lists, merges starved ones, takes in the strays and calibrates again. */
export function rebalance(
  store: Store,
  job: Job,
  sample: QuerySample | undefined,
  mayRetrain: boolean,
): Promise<Rebalanced> {
  return Generation.make(store, job, survey, async (generation, found) => {
    const outcome = await regroup(generation, found, sample, mayRetrain);
    if ('retrainBecause' in outcome) return outcome;
    const { slots, rows } = generation;
    const { model, summary } = await revise(generation, slots, Buffer.alloc(0));
    await generation.finish({
      model,
      calibration: await generation.encodeAndCalibrate(summary, sample),
      sample,
      summarize: ({ laterRemotenessSum }) => ({
        ...summary,
        learned: [],
        settledSlots: slots,
        settledRows: rows,
        addedRemoteness: laterRemotenessSum,
        displacement: 0,
      }),
    });
    return outcome;
  });
}
