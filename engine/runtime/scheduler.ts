// Starts all the background work of a database from one timer, the most urgent first.
import { clock, type Timer } from './clock.js';
import { Ranking } from './ranking.js';

/** How many jobs of each lane run at once. Lanes are apart, so that short work never waits for long. */
const LANES = {
  /** What a caller waits for, or has been promised by a time. */
  prompt: Infinity,
  /** Reading a collection into memory, which is mostly waiting for LevelDB. */
  loading: 8,
  /** Sealing, merging and the scrub. */
  files: 2,
  /** Upkeep without which memory or disk would grow. */
  urgent: 2,
  /** All other upkeep. One job can use every thread. */
  index: 1,
  /** Checking live queries against exact search. */
  checks: 1,
};
const LONGEST_TIMER = 2 ** 31 - 1;

type Lane = keyof typeof LANES;

export interface Booking {
  lane: Lane;
  /** The milliseconds before it may start. */
  delay?: number;
  /** Of those that wait in a lane, the highest starts first. */
  urgency?: number;
}

interface Job {
  lane: Lane;
  dueAt: number;
  urgency: number;
  work: () => Promise<unknown>;
}

export class Scheduler {
  readonly #delayed = new Ranking<Job>((job) => job.dueAt);
  readonly #lanes = new Map(
    Object.entries(LANES).map(([name, room]) => [
      name,
      { room, ready: new Ranking<Job>((job) => -job.urgency) },
    ]),
  );
  #timer: Timer | undefined;
  #firesAt = Infinity;

  /** The work may start before this returns, and must not fail. Once started, it cannot be cancelled here. */
  book({ lane, delay = 0, urgency = 0 }: Booking, work: Job['work']): Timer {
    const job = { lane, dueAt: clock.monotonic() + delay, urgency, work };
    if (delay > 0) this.#delayed.add(job);
    else this.#lanes.get(lane)?.ready.add(job);
    this.#advance();
    return {
      cancel: () => {
        this.#delayed.delete(job);
        this.#lanes.get(lane)?.ready.delete(job);
      },
    };
  }

  /** Runs work when its lane has room. */
  run<T>(lane: Lane, work: () => Promise<T>): Promise<T> {
    return new Promise((resolve, reject) =>
      this.book({ lane }, () => work().then(resolve, reject)),
    );
  }

  /** Starts what has room, and sets the timer if it would come too late. */
  #advance(): void {
    for (const lane of this.#lanes.values()) {
      for (let job; lane.room > 0 && (job = lane.ready.first);) {
        lane.ready.delete(job);
        lane.room--;
        void job.work().finally(() => {
          lane.room++;
          this.#advance();
        });
      }
    }
    const dueAt = this.#delayed.first?.dueAt ?? Infinity;
    if (dueAt >= this.#firesAt) return;
    const now = clock.monotonic();
    this.#timer?.cancel();
    this.#firesAt = Math.min(dueAt, now + LONGEST_TIMER);
    this.#timer = clock.after(Math.max(0, this.#firesAt - now), () => this.#wake());
  }

  #wake(): void {
    // A timer can fire a moment early.
    const now = Math.max(this.#firesAt, clock.monotonic());
    this.#firesAt = Infinity;
    for (let job; (job = this.#delayed.first) && job.dueAt <= now;) {
      this.#delayed.delete(job);
      this.#lanes.get(job.lane)?.ready.add(job);
    }
    this.#advance();
  }

  /** Every job must have been cancelled. */
  stop(): void {
    this.#timer?.cancel();
  }
}
