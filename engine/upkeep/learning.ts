// Calibrates the index in service on the user's own queries, and tries what it can learn from them.
import { kernels, type Learning, type Measurements } from '../../rust-kernels/index.js';
import { pack } from '../../storage/packing.js';
import type { QuerySample } from '../input/optimize-request.js';
import { pickRows } from '../input/vector-rows.js';
import { withControl } from '../runtime/control.js';
import { calibrationFrom } from '../search/calibration.js';
import { type Costs, indexCosts } from '../search/costs.js';
import { shortlistCalibrations } from '../search/shortlists.js';
import type { IndexSummary, ShortlistCalibration } from '../store/index-summary.js';
import type { Store } from '../store/store.js';
import type { LearningMethod, LearningResult } from '../types.js';
import type { Job } from './job.js';
import { bestShortlists, LEAST_GAIN, Tradeoff } from './verdict.js';

/** Fewer leave too few to train on, and too few held out to judge by. */
const LEAST_TO_LEARN = 1000;
const MOST_MEASURED = 2000;
const HELD_OUT_EVERY = 4;

const UNSUITED: Record<LearningMethod, string> = {
  codebooks:
    'The codewords move with online PQ, or the clusters are so tight that each list has its own tables.',
  router: 'The index has only one list.',
  shortlists: 'Shortlists are measured on rows in memory, and this rerank keeps none.',
};

/** An evenly spread part of the queries, enough to calibrate on. */
export function calibrationQueries({ queries }: QuerySample, dimension: number): Float32Array {
  const count = queries.length / dimension;
  if (count <= MOST_MEASURED) return queries;
  const source = (row: number): number => Math.floor((row * count) / MOST_MEASURED);
  return pickRows(queries, MOST_MEASURED, dimension, source);
}

export function canLearnFrom({ queries, methods }: QuerySample, dimension: number): boolean {
  return methods.length > 0 && queries.length >= LEAST_TO_LEARN * dimension;
}

/** Why a store's index cannot be studied, if it cannot. */
export function obstacleToStudy({ index, budget, settings }: Store): string | undefined {
  if (!index) return 'The collection has no index yet.';
  if (!settings.storeVectors) return 'Learning needs the vectors, and only their codes are kept.';
  return budget === undefined
    ? undefined
    : 'Learning needs the lists in memory, and memoryBudget pages them.';
}

/** The result for each method that was asked for, when none could be tried. */
export function untried({ methods }: QuerySample, store: Store): LearningResult[] {
  const reason =
    obstacleToStudy(store) ?? `Learning takes at least ${LEAST_TO_LEARN} sample queries.`;
  return methods.map((method) => ({ method, adopted: false, reason }));
}

class Study {
  readonly native: Learning;
  readonly #adopted: LearningMethod[] = [];
  #stored: Buffer = Buffer.alloc(0);
  #shortlists: ShortlistCalibration | undefined;

  constructor(
    readonly store: Store,
    readonly job: Job,
    readonly sample: QuerySample,
  ) {
    this.native = new (kernels().Learning)(store.table);
  }

  #summary(learned = this.#adopted): IndexSummary {
    return { ...(this.store.index?.summary as IndexSummary), learned: [...learned] };
  }

  #costs(learned?: LearningMethod[]): Costs {
    return indexCosts(this.store.settings, this.#summary(learned));
  }

  #measure(onTrial: boolean, byPositives: boolean, byMargins = false): Promise<Measurements> {
    const { job, native } = this;
    return job.exclusive(() =>
      withControl(job.signal, (control) =>
        native.measure(onTrial, byPositives, byMargins, control),
      ),
    );
  }

  async findNeighbours(learns: boolean): Promise<void> {
    const { store, job, sample } = this;
    const { dimension } = store.settings;
    const queries = learns ? sample.queries : calibrationQueries(sample, dimension);
    const positives =
      learns && sample.positives
        ? await store.table.findSlots(sample.positives)
        : new Uint32Array();
    const every = learns
      ? Math.max(HELD_OUT_EVERY, Math.ceil(queries.length / dimension / MOST_MEASURED))
      : 1;
    job.report('calibrate', 0, 100);
    await withControl(job.signal, (control) =>
      this.native.takeQueries(queries, positives, every, control),
    );
    job.report('calibrate', 100, 100);
  }

  async tryMethod(method: LearningMethod, position: number): Promise<LearningResult> {
    const { store, job, native, sample } = this;
    // Shortlists only ever stand in for the nearest rows.
    const byPositives = sample.positives !== null && method !== 'shortlists';
    const measured = await this.#measure(false, byPositives);
    const before = new Tradeoff(measured, this.#costs(), byPositives);
    if (!(await job.exclusive(() => native.gather(method, measured.reachWeight))))
      return { method, adopted: false, reason: UNSUITED[method] };
    const report = (percent: number): void =>
      job.report('learn', 100 * position + percent, 100 * sample.methods.length);
    await withControl(job.signal, (control) => native.train(control), report);

    const trial =
      method === 'shortlists' ? await job.exclusive(() => native.tryShortlists()) : undefined;
    const lengths = trial && shortlistCalibrations(trial, measured.ks);
    const best =
      lengths && bestShortlists(lengths, before, store.settings.dimension, this.#costs());
    const costs = this.#costs([...this.#adopted, method]);
    const after =
      best ?? new Tradeoff(await this.#measure(true, byPositives), costs, byPositives).judged;
    const recallBefore = before.recallAt(after.cost);
    const recallAfter = after.recall;
    const isBetter = recallAfter - recallBefore >= LEAST_GAIN;
    const adopted = isBetter || sample.adopt === 'always';
    if (adopted) {
      this.#stored = await native.adopt(best?.calibration.length, best?.radius);
      this.#shortlists = best?.calibration;
      this.#adopted.push(method);
    }
    report(100);
    const found = byPositives ? 'the share of positives found' : 'recall@10';
    const outcome = `At equal cost, ${found} on held-out queries went from ${recallBefore.toFixed(3)} to ${recallAfter.toFixed(3)}`;
    const reason = isBetter
      ? `${outcome}.`
      : `${outcome}, which is not a gain of ${LEAST_GAIN}${adopted ? ', but adopt is "always"' : ''}.`;
    return { method, adopted, reason, recallBefore, recallAfter };
  }

  /** Puts what was adopted into service, in place of whatever was learned before. */
  async install(): Promise<void> {
    const { store, job, sample } = this;
    const { indexRecords: records, settings } = store;
    const reranks = settings.index.rerank !== 'none';
    // Shortlists were priced against searches with a fixed number of candidates, so those stay.
    const measured = await this.#measure(false, false, reranks && !this.#shortlists);
    await job.exclusive(async () => {
      const { generation } = store.rows.head;
      const summary = this.#summary();
      const calibration = calibrationFrom(measured, store.counts.live, this.#costs(), reranks);
      if (this.#shortlists) calibration.shortlists = this.#shortlists;
      const parts = { calibration: pack(calibration), learned: this.#stored };
      await store.rows.commit({ index: summary }, [
        records.sampleChange({ ...sample, methods: this.#adopted }),
        ...records.partChanges(generation, parts),
      ]);
      const index = { summary, calibration, generation };
      await store.follow(store.table.loadLearned(this.#stored), index);
    });
  }
}

/** The store must have an index. Later builds try again the methods that are adopted now. */
export async function learnFrom(
  store: Store,
  job: Job,
  sample: QuerySample,
): Promise<LearningResult[]> {
  const learns = canLearnFrom(sample, store.settings.dimension);
  const study = new Study(store, job, sample);
  try {
    await study.findNeighbours(learns);
    const results = learns ? [] : untried(sample, store);
    for (const method of learns ? sample.methods : [])
      results.push(await study.tryMethod(method, results.length));
    await study.install();
    return results;
  } finally {
    await study.native.free();
  }
}
