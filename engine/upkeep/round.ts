// One round of upkeep: the task that is due, those that follow from it, and learning from queries.
import { needsVectors } from '../errors.js';
import type { QuerySample } from '../input/optimize-request.js';
import { unlessAborted } from '../runtime/abortable.js';
import type { CurrentStore } from '../store/current-store.js';
import { liveSlots } from '../store/edits.js';
import type { LearningResult } from '../types.js';
import { compact } from './compaction.js';
import type { Job } from './job.js';
import type { Journal } from './journal.js';
import { canLearnFrom, learnFrom, obstacleToStudy, untried } from './learning.js';
import { type Due, dueWork, type Tolerances } from './policy.js';
import { rebalance, type Rebalanced, refresh } from './revision.js';
import { train } from './training.js';

export class Round {
  #isCalibrated = false;

  constructor(
    readonly current: CurrentStore,
    readonly journal: Journal,
    readonly job: Job,
    readonly tolerances: Tolerances,
    readonly mayRetrain = true,
  ) {}

  #due(): Due | undefined {
    return dueWork(this.current.store, this.tolerances, this.mayRetrain);
  }

  /** Gives the task that has to follow, if one has. Others that fall due meanwhile wait for the next round. */
  async #perform(due: Due, sample: QuerySample | undefined): Promise<Due | undefined> {
    const { current, job, mayRetrain } = this;
    const { store } = current;
    const tasks: Record<Due['task'], () => Promise<Rebalanced | void>> = {
      refresh: () => refresh(store, job),
      rebalance: () => rebalance(store, job, sample, mayRetrain),
      train: () => train(store, job, sample),
      compact: () => compact(current, job, sample),
    };
    const outcome = await this.journal.record(due, job.signal, () =>
      current.reading(store, tasks[due.task]),
    );
    if (outcome && 'retrainBecause' in outcome)
      return { task: 'train', reason: outcome.retrainBecause };
    // Writers that have been slowed go on only when the old store's disk has been given back.
    if (due.task === 'compact') await unlessAborted(current.retired, job.signal);
    const { index, isCodesOnly, rows } = current.store;
    this.#isCalibrated ||= due.task !== 'refresh' && index !== undefined;
    if (isCodesOnly && !rows.head.coded) return this.#due();
    const next = due.task === 'compact' ? this.#due() : undefined;
    return next?.task === (index ? 'refresh' : 'train') ? next : undefined;
  }

  /** `newSample` is stored for later rounds, and null removes the last. Gives what was learned from it. */
  run(newSample?: QuerySample | null): Promise<LearningResult[]> {
    return this.current.whileLoaded(() =>
      newSample === null ? this.#runWithoutSample() : this.#run(newSample),
    );
  }

  async #runWithoutSample(): Promise<LearningResult[]> {
    const { current, job } = this;
    if (!(await current.store.sample())) return this.#run();
    await job.exclusive(() => current.store.indexRecords.deleteSample());
    await this.#run();
    // Without vectors there is nothing else to calibrate on.
    if (current.store.index && !current.store.isCodesOnly)
      await this.#calibrate('The sample queries have been removed.', undefined);
    return [];
  }

  async #calibrate(reason: string, sample: QuerySample | undefined): Promise<void> {
    let due: Due | undefined = this.#isCalibrated ? undefined : { task: 'rebalance', reason };
    while (due) due = await this.#perform(due, sample);
  }

  async #run(newSample?: QuerySample): Promise<LearningResult[]> {
    const { current, job } = this;
    await job.exclusive(() => current.store.expire());
    if (newSample && current.store.isCodesOnly)
      throw needsVectors(
        'sampleQueries',
        'Give them to the first optimize(), which trains the index.',
      );
    const positives = newSample?.positives;
    if (positives) await current.using((store) => liveSlots(store, positives));
    const sample = newSample ?? (await current.store.sample());
    for (let due = this.#due(); due;) due = await this.#perform(due, sample);
    if (!sample) return [];

    if (!obstacleToStudy(current.store)) {
      const { store } = current;
      // A stored sample names the methods that were adopted, so this also finds learning cut short.
      const hasLessonsLeft =
        store.index?.summary.learned.length === 0 && canLearnFrom(sample, store.settings.dimension);
      if (hasLessonsLeft || (newSample && !this.#isCalibrated)) {
        const results = await current.reading(store, () => learnFrom(store, job, sample));
        return newSample ? results : [];
      }
    }
    if (!newSample) return [];
    const { store } = current;
    if (!store.index)
      await job.exclusive(() =>
        store.rows.commit({}, [store.indexRecords.sampleChange(newSample)]),
      );
    else await this.#calibrate('There are new sample queries.', sample);
    return untried(newSample, current.store);
  }
}
