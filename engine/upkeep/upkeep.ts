// Decides when a collection's upkeep runs, one round at a time: when asked, and in the background.
import { kernels } from '../../rust-kernels/index.js';
import { NearlistError, publicError, show, throwIfAborted, warn } from '../errors.js';
import { type OptimizeRequest, sampleOf } from '../input/optimize-request.js';
import { RecallCheck } from '../recall/check.js';
import { unlessAborted } from '../runtime/abortable.js';
import { clock, type Timer } from '../runtime/clock.js';
import { withProgress } from '../runtime/control.js';
import { Lock } from '../runtime/lock.js';
import type { Booking } from '../runtime/scheduler.js';
import type { CurrentStore } from '../store/current-store.js';
import type { LearningResult, Stats } from '../types.js';
import type { Job } from './job.js';
import { Journal } from './journal.js';
import { dueWork, IN_BACKGROUND, WHEN_ASKED } from './policy.js';
import { Round } from './round.js';
import { Throttle } from './throttle.js';

/** While rows stream in and nobody searches, an index would be outgrown before it was used. */
const QUIET_MILLISECONDS = 500;
const RETRY_MILLISECONDS = 30_000;
/** Closing lets an `optimize()` go on for so long. One of very few values is about to finish, even on a busy machine. */
const GRACES = [
  { delay: 500, leastValues: 1 << 14 },
  { delay: 5000, leastValues: 0 },
];

export class Upkeep {
  readonly journal = new Journal();
  readonly recallCheck: RecallCheck;
  readonly #lock = new Lock();
  readonly #throttle = new Throttle();
  #background: AbortController | undefined;
  /** Each ends a call of `optimize`, which then throws its reason. */
  readonly #calls = new Set<AbortController>();
  readonly #optimizing = new Set<Round>();
  #timer: Timer | undefined;
  /** Whether work is due that a search would start, and whether one has come. */
  #awaitsSearch = false;
  #isSearched = false;
  #isPaused = false;
  #isStopped = false;
  #restUntil = 0;
  #retryAt = 0;
  /** The queries since the shortlists last followed them. */
  #unfollowed = 0;
  #error: string | null = null;

  constructor(readonly current: CurrentStore) {
    this.recallCheck = new RecallCheck(current);
    current.writes.admit = (rows) => this.#throttle.admit(rows, current.store);
    current.onChange = () => this.#review();
    this.#review();
  }

  get #isRunning(): boolean {
    return this.#background !== undefined || this.#optimizing.size > 0;
  }

  get status(): Stats['upkeep'] {
    const due = this.journal.current ?? dueWork(this.current.store, IN_BACKGROUND);
    return {
      running: this.#isRunning,
      paused: this.#isPaused,
      slowingWrites: this.#throttle.isSlowing,
      due: due ? { task: due.task, reason: due.reason } : null,
      completed: { ...this.journal.completed },
      error: this.#error ?? this.current.resources.scrubber.damage,
    };
  }

  #book(booking: Booking, work: () => Promise<void>): void {
    this.#timer = this.current.resources.scheduler.book(booking, work);
  }

  #review(): void {
    this.#unbook();
    const { store, writes } = this.current;
    const isOn = !this.#isStopped && !this.#isPaused;
    const due = isOn ? dueWork(store, IN_BACKGROUND) : undefined;
    if (due?.task === 'compact' && this.#retryAt <= clock.monotonic()) this.#throttle.engage();
    else if (!isOn || !this.#isRunning) this.#throttle.release();
    if (!due || this.#isRunning) return;
    const rest = Math.max(this.#retryAt, due.isUrgent ? 0 : this.#restUntil) - clock.monotonic();
    const { slots, live } = store.counts;
    // The share of the rows that have come or gone since the index was last fitted to them.
    const urgency = (2 * slots - live - (store.index?.summary.settledSlots ?? 0)) / (slots + 1);
    const run = (): Promise<void> => this.#runInBackground();
    const review = async (): Promise<void> => this.#review();
    if (rest > 0) return this.#book({ lane: 'prompt', delay: Math.ceil(rest) }, review);
    if (due.isUrgent) return this.#book({ lane: 'urgent', urgency }, run);
    // No share exceeds 2, so a collection that is being searched goes before all that are not.
    if (this.#isSearched) return this.#book({ lane: 'index', urgency: urgency + 2 }, run);
    this.#awaitsSearch = true;
    this.#book({ lane: 'index', delay: QUIET_MILLISECONDS, urgency }, () =>
      writes.isIdle ? run() : review(),
    );
  }

  noteSearch(queries: number): void {
    if (this.#awaitsSearch) {
      this.#isSearched = true;
      this.#review();
    }
    const hasShortlists = this.current.store.index?.calibration.shortlists !== undefined;
    if (hasShortlists && (this.#unfollowed += queries) >= kernels().FOLLOWED_QUERIES)
      this.#followQueries();
  }

  /** Lets the shortlists move after the queries that have been served. */
  #followQueries(): void {
    if (this.#isRunning || this.#isPaused) return;
    this.#unfollowed = -Infinity;
    const follow = (): Promise<void> =>
      this.current.exclusive(() => this.current.store.table.followQueries());
    void this.#lock.hold(async () => {
      await follow().catch((error: unknown) => this.#fail(error));
      this.#unfollowed = 0;
    });
  }

  #runInBackground(): Promise<void> {
    this.#halt();
    const { signal } = (this.#background = new AbortController());
    const job = this.#job(signal, () => undefined);
    return this.#lock.hold(async () => {
      try {
        const started = clock.monotonic();
        await new Round(this.current, this.journal, job, IN_BACKGROUND).run();
        // It rests as long as it worked, so that steady drift cannot keep the cores busy.
        this.#restUntil = 2 * clock.monotonic() - started;
        this.#error = null;
      } catch (error) {
        if (!signal.aborted) this.#fail(error);
      }
      this.#background = undefined;
      this.#review();
    });
  }

  #fail(error: unknown): void {
    this.#error = (publicError(error) as Error).message;
    this.#retryAt = clock.monotonic() + RETRY_MILLISECONDS;
    warn(
      `Upkeep of collection ${show(this.current.name)} failed, and will be tried again: ${this.#error}`,
    );
  }

  #unbook(): void {
    this.#timer?.cancel();
    this.#awaitsSearch = false;
  }

  #halt(): void {
    this.#unbook();
    this.#isSearched = false;
    this.#background?.abort();
  }

  #job(signal: AbortSignal, report: Job['report']): Job {
    return { signal, report, exclusive: this.current.exclusive };
  }

  optimize(request: OptimizeRequest): Promise<LearningResult[]> {
    return withProgress(request.signal, request.onProgress, (signal, report, failure) =>
      this.#optimize(request, this.#job(signal, report), failure),
    );
  }

  async #optimize(
    request: OptimizeRequest,
    job: Job,
    failure: AbortController,
  ): Promise<LearningResult[]> {
    const sample = sampleOf(request);
    const round = new Round(this.current, this.journal, job, WHEN_ASKED, request.retrain);
    this.#calls.add(failure);
    try {
      // Earlier writes count, even if they were not awaited. They may be waiting for background work.
      await unlessAborted(
        this.current.writes.inTurn(async () => undefined),
        job.signal,
      );
      this.#halt();
      this.#optimizing.add(round);
      const learned = await this.#lock.hold(() => round.run(sample), job.signal);
      if (sample !== undefined) await this.recallCheck.startOver();
      await this.current.using((store) => store.described.then(() => store.sealer.settle()));
      while (!this.current.store.isWarm) {
        throwIfAborted(job.signal);
        await this.current.using((store) => store.warmMore());
      }
      this.#error = null;
      return learned;
    } finally {
      this.#calls.delete(failure);
      this.#optimizing.delete(round);
      this.#review();
    }
  }

  /** Cancels background work, and waits for it to end. */
  async pause(): Promise<void> {
    this.#isPaused = true;
    this.#halt();
    this.#review();
    const checked = this.recallCheck.pause();
    if (this.#background) await this.#lock.hold(async () => undefined);
    await checked;
  }

  resume(): void {
    this.#isPaused = false;
    if (!this.#isStopped) this.recallCheck.resume();
    this.#review();
  }

  /** Cancels all work for good, and waits for it and the calls in flight. One that is cut short gets the refusal. */
  async stop(refusal: string, calls: Promise<void>): Promise<void> {
    this.#isStopped = true;
    this.#halt();
    this.#review();
    const { current } = this;
    const graces = GRACES.map(({ delay, leastValues }) =>
      current.resources.scheduler.book({ lane: 'prompt', delay }, async () => {
        if (current.store.counts.slots * current.store.settings.dimension < leastValues) return;
        for (const call of this.#calls) call.abort(new NearlistError('CLOSED', refusal));
      }),
    );
    await Promise.all([calls, this.recallCheck.pause()]);
    for (const grace of graces) grace.cancel();
    await this.#lock.hold(async () => undefined);
  }
}
