// Runs a collection's upkeep, one piece at a time: when asked, and by itself in the background.
import { kernels } from '../../rust-kernels/index.js';
import { CallerError, publicError, show } from '../errors.js';
import type { OptimizeRequest, QuerySample } from '../input/optimize-request.js';
import { Lock } from '../lock.js';
import { liveSlots } from '../store/edits.js';
import type { Store } from '../store/store.js';
import type { WriteQueue } from '../store/write-queue.js';
import type { LearningResult, Stats } from '../types.js';
import { compact, type StoreHolder } from './compaction.js';
import { buildIndex } from './index-build.js';
import type { Job } from './job.js';
import { canLearnFrom, learnFrom, untried } from './learning.js';
import { dueWork, IN_BACKGROUND, type Tolerances, WHEN_ASKED } from './policy.js';

export interface Keeper extends StoreHolder {
  readonly name: string;
  readonly store: Store;
  readonly writes: WriteQueue;
}

/** While rows stream in and nobody searches, an index would be outgrown before it was used. */
const QUIET_MILLISECONDS = 500;
const RETRY_MILLISECONDS = 30_000;

export class Upkeep {
  readonly #lock = new Lock();
  #background: AbortController | undefined;
  #optimizing = 0;
  #timer: NodeJS.Timeout | undefined;
  #isDue = false;
  #isStopped = false;
  #restUntil = 0;
  /** The queries since the shortlists last followed them. */
  #unfollowed = 0;
  #error: string | null = null;

  constructor(readonly keeper: Keeper) {}

  get status(): Stats['upkeep'] {
    return { running: this.#background !== undefined || this.#optimizing > 0, error: this.#error };
  }

  #due(tolerances: Tolerances): ReturnType<typeof dueWork> {
    const { settings, counts, index } = this.keeper.store;
    return dueWork(settings, counts, index?.summary, tolerances);
  }

  /** To be called after every write. */
  review(): void {
    clearTimeout(this.#timer);
    const due = this.#isStopped || this.status.running ? undefined : this.#due(IN_BACKGROUND);
    const rest = this.#restUntil - performance.now();
    this.#isDue = due !== undefined && rest <= 0;
    if (due === undefined) return;
    // Dead rows pile up whether or not anybody searches.
    if (due === 'compact' && this.#isDue) return this.#startInBackground();
    const start = (): void =>
      this.keeper.writes.isIdle ? this.#startInBackground() : this.review();
    this.#timer = setTimeout(start, Math.max(QUIET_MILLISECONDS, rest)).unref();
  }

  noteSearch(queries: number): void {
    if (this.#isDue) this.#startInBackground();
    const hasShortlists = this.keeper.store.index?.calibration.shortlists !== undefined;
    if (hasShortlists && (this.#unfollowed += queries) >= kernels().FOLLOWED_QUERIES)
      this.#followQueries();
  }

  /** Lets the shortlists move after the queries that have been served. */
  #followQueries(): void {
    if (this.status.running) return;
    this.#unfollowed = -Infinity;
    const follow = (): Promise<void> =>
      this.keeper.writes.exclusive(() => this.keeper.store.table.followQueries());
    void this.#lock.hold(async () => {
      await follow().catch((error: unknown) => this.#fail(publicError(error) as Error));
      this.#unfollowed = 0;
    });
  }

  #startInBackground(): void {
    this.#halt();
    const { signal } = (this.#background = new AbortController());
    const job = this.#job(signal, () => undefined);
    void this.#lock.hold(async () => {
      try {
        const started = performance.now();
        await this.#work(job, IN_BACKGROUND, undefined);
        // It rests as long as it worked, so that steady drift cannot keep the cores busy.
        this.#restUntil = 2 * performance.now() - started;
        this.#error = null;
      } catch (error) {
        if (!signal.aborted) this.#fail(publicError(error) as Error);
      }
      this.#background = undefined;
      this.review();
    });
  }

  #fail({ message }: Error): void {
    [this.#error, this.#restUntil] = [message, performance.now() + RETRY_MILLISECONDS];
    process.emitWarning(
      `Upkeep of collection ${show(this.keeper.name)} failed, and will be tried again: ${message}`,
      'NearlistWarning',
    );
  }

  #halt(): void {
    clearTimeout(this.#timer);
    this.#isDue = false;
    this.#background?.abort();
  }

  #job(signal: AbortSignal, report: Job['report']): Job {
    return { signal, report, exclusive: (work) => this.keeper.writes.exclusive(work) };
  }

  async #work(
    job: Job,
    tolerances: Tolerances,
    newSample: QuerySample | undefined,
  ): Promise<LearningResult[]> {
    // Writes that were called earlier count, even if they have not been awaited.
    await job.exclusive(async () => undefined);
    const { keeper } = this;
    if (newSample?.positives) await liveSlots(keeper.store, newSample.positives);
    const sample = newSample ?? (await keeper.store.indexRecords.sample<QuerySample>());
    const calibration = keeper.store.index?.calibration;
    let due = this.#due(tolerances);
    if (due === 'compact') {
      await compact(keeper.store, keeper, job, sample);
      due = keeper.store.index ? undefined : this.#due(tolerances);
    }
    if (due === 'build') await buildIndex(keeper.store, job, sample);

    const { store } = keeper;
    // A build has calibrated on the sample, and has learned nothing.
    const isRebuilt = store.index?.calibration !== calibration;
    // A stored sample names the methods that were adopted, so this also finds learning cut short.
    const hasLessonsLeft =
      sample &&
      store.index?.summary.learned.length === 0 &&
      canLearnFrom(sample, store.settings.dimension);
    if (sample && store.index && (hasLessonsLeft || (newSample && !isRebuilt))) {
      const results = await learnFrom(store, job, sample);
      return newSample ? results : [];
    }
    if (!newSample) return [];
    if (!store.index)
      await job.exclusive(() =>
        store.rows.commit({}, [store.indexRecords.sampleChange(newSample)]),
      );
    return untried(newSample, store.index !== undefined);
  }

  async optimize({ sample, signal, onProgress }: OptimizeRequest): Promise<LearningResult[]> {
    const failure = new AbortController();
    const report: Job['report'] = (stage, done, total) => {
      try {
        if (!failure.signal.aborted) onProgress?.({ stage, done, total });
      } catch (cause) {
        failure.abort(new CallerError('onProgress failed', { cause }));
      }
    };
    const job = this.#job(
      signal ? AbortSignal.any([signal, failure.signal]) : failure.signal,
      report,
    );
    this.#halt();
    this.#optimizing++;
    try {
      const learned = await this.#lock.hold(() => this.#work(job, WHEN_ASKED, sample), job.signal);
      this.#error = null;
      return learned;
    } finally {
      this.#optimizing--;
      this.review();
      failure.signal.throwIfAborted();
    }
  }

  /** Cancels background work for good, and waits for it to end. */
  async stop(): Promise<void> {
    this.#isStopped = true;
    this.#halt();
    await this.#lock.hold(async () => undefined);
  }
}
