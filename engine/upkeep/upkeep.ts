// Decides when a collection's upkeep runs, one round at a time: when asked, and in the background.
import { kernels } from '../../rust-kernels/index.js';
import { publicError, show, warn } from '../errors.js';
import type { OptimizeRequest } from '../input/optimize-request.js';
import { clock, type Timer } from '../runtime/clock.js';
import { Lock } from '../runtime/lock.js';
import type { CurrentStore } from '../store/current-store.js';
import type { LearningResult, Stats } from '../types.js';
import type { Job } from './job.js';
import { Journal } from './journal.js';
import { dueWork, IN_BACKGROUND, WHEN_ASKED } from './policy.js';
import { Round } from './round.js';

/** While rows stream in and nobody searches, an index would be outgrown before it was used. */
const QUIET_MILLISECONDS = 500;
const RETRY_MILLISECONDS = 30_000;

export class Upkeep {
  readonly journal = new Journal();
  readonly #lock = new Lock();
  #background: AbortController | undefined;
  #optimizing = 0;
  #timer: Timer | undefined;
  #isDue = false;
  #isPaused = false;
  #isStopped = false;
  #restUntil = 0;
  /** The queries since the shortlists last followed them. */
  #unfollowed = 0;
  #error: string | null = null;

  constructor(readonly current: CurrentStore) {
    current.onChange = () => this.#review();
    this.#review();
  }

  get #isRunning(): boolean {
    return this.#background !== undefined || this.#optimizing > 0;
  }

  get status(): Stats['upkeep'] {
    const due = this.journal.current ?? dueWork(this.current.store, IN_BACKGROUND);
    return {
      running: this.#isRunning,
      paused: this.#isPaused,
      due: due ? { task: due.task, reason: due.reason } : null,
      completed: { ...this.journal.completed },
      error: this.#error ?? this.current.resources.scrubber.damage,
    };
  }

  #review(): void {
    this.#timer?.cancel();
    const isFree = !this.#isStopped && !this.#isPaused && !this.#isRunning;
    const due = isFree ? dueWork(this.current.store, IN_BACKGROUND) : undefined;
    const rest = this.#restUntil - clock.monotonic();
    this.#isDue = due !== undefined && rest <= 0;
    if (due === undefined) return;
    if (due.isUrgent && this.#isDue) return this.#startInBackground();
    const start = (): void =>
      rest <= 0 && this.current.writes.isIdle ? this.#startInBackground() : this.#review();
    this.#timer = clock.after(rest > 0 ? Math.ceil(rest) : QUIET_MILLISECONDS, start);
  }

  noteSearch(queries: number): void {
    if (this.#isDue) this.#startInBackground();
    const hasShortlists = this.current.store.index?.calibration.shortlists !== undefined;
    if (hasShortlists && (this.#unfollowed += queries) >= kernels().FOLLOWED_QUERIES)
      this.#followQueries();
  }

  /** Lets the shortlists move after the queries that have been served. */
  #followQueries(): void {
    if (this.#isRunning || this.#isPaused) return;
    this.#unfollowed = -Infinity;
    const follow = (): Promise<void> =>
      this.current.using((store) => this.current.exclusive(() => store.table.followQueries()));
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
        const started = clock.monotonic();
        await new Round(this.current, this.journal, job, IN_BACKGROUND).run();
        // It rests as long as it worked, so that steady drift cannot keep the cores busy.
        this.#restUntil = 2 * clock.monotonic() - started;
        this.#error = null;
      } catch (error) {
        if (!signal.aborted) this.#fail(publicError(error) as Error);
      }
      this.#background = undefined;
      this.#review();
    });
  }

  #fail({ message }: Error): void {
    this.#error = message;
    this.#restUntil = clock.monotonic() + RETRY_MILLISECONDS;
    warn(
      `Upkeep of collection ${show(this.current.name)} failed, and will be tried again: ${message}`,
    );
  }

  #halt(): void {
    this.#timer?.cancel();
    this.#isDue = false;
    this.#background?.abort();
  }

  #job(signal: AbortSignal, report: Job['report']): Job {
    return { signal, report, exclusive: this.current.exclusive };
  }

  async optimize({
    sample,
    mayRetrain,
    signal,
    onProgress,
  }: OptimizeRequest): Promise<LearningResult[]> {
    const failure = new AbortController();
    const report: Job['report'] = (stage, done, total) => {
      try {
        if (!failure.signal.aborted) onProgress?.({ stage, done, total });
      } catch (error) {
        failure.abort(error);
      }
    };
    const job = this.#job(
      signal ? AbortSignal.any([signal, failure.signal]) : failure.signal,
      report,
    );
    const round = new Round(this.current, this.journal, job, WHEN_ASKED, mayRetrain);
    this.#halt();
    this.#optimizing++;
    try {
      const learned = await this.#lock.hold(() => round.run(sample), job.signal);
      await this.current.using((store) => store.described.then(() => store.sealer.settle()));
      await this.current.warm();
      this.#error = null;
      return learned;
    } finally {
      this.#optimizing--;
      this.#review();
      failure.signal.throwIfAborted();
    }
  }

  /** Cancels background work, and waits for it to end. */
  async pause(): Promise<void> {
    this.#isPaused = true;
    this.#halt();
    if (this.#background) await this.#lock.hold(async () => undefined);
  }

  resume(): void {
    this.#isPaused = false;
    this.#review();
  }

  /** Cancels background work for good, and waits for it to end. */
  async stop(): Promise<void> {
    this.#isStopped = true;
    this.#halt();
    await this.#lock.hold(async () => undefined);
  }
}
