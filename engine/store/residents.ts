// Bounds what the loaded collections of a database hold, by unloading those used longest ago.
import { releaseFreeMemory } from './free-memory.js';
import type { Resources } from './store.js';

/** They share this much of a memory budget. The rest is for upkeep and for the calls in flight. */
const BUDGET_SHARE = 0.5;
/** Beyond their share they may hold this much for so long, so that a small budget does not make each call load. */
const SLACK = { bytes: 32 << 20, milliseconds: 10_000 };
/** Each is a mapping, and Linux allows a process about 65,000. */
const MOST_FILES = 16_384;
/** Room is made in steps of this share of the limit, because choosing means sorting. */
const STEP = 0.1;

export interface Resident {
  readonly heldBytes: number;
  readonly heldFiles: number;
  readonly isIdle: boolean;
  /** The count of `uses` at its last. */
  usedAt: number;
  unload(): unknown;
}

export class Residents {
  /** Counts the calls to all of them. */
  uses = 0;
  readonly #mostBytes: number;
  /** What each holds, and all together, where 1 is the limit. */
  readonly #shares = new Map<Resident, number>();
  #total = 0;
  #crowded = 1;
  #isBooked = false;
  /** What has been unloaded since memory was last handed back. */
  #freedBytes = 0;

  constructor(readonly resources: Resources) {
    this.#mostBytes = BUDGET_SHARE * (resources.budget ?? Infinity) + SLACK.bytes;
  }

  #weigh(resident: Resident): void {
    const share = Math.max(resident.heldBytes / this.#mostBytes, resident.heldFiles / MOST_FILES);
    this.#total += share - (this.#shares.get(resident) ?? 0);
    if (share > 0) this.#shares.set(resident, share);
    else this.#shares.delete(resident);
  }

  /** To be called when one has been loaded, changed or unloaded. */
  review(resident: Resident): void {
    const before = this.#total;
    this.#weigh(resident);
    if (this.#total > Math.max(before, this.#crowded)) this.#unloadDownTo(1 - STEP, this.uses);
    this.#bookIfOverShare();
  }

  #bookIfOverShare(): void {
    const { uses } = this;
    const share = 1 - SLACK.bytes / this.#mostBytes;
    if (this.#isBooked || this.#total <= share) return;
    this.#isBooked = true;
    this.resources.scheduler.book({ lane: 'prompt', delay: SLACK.milliseconds }, async () => {
      this.#unloadDownTo(share, uses);
      this.#isBooked = false;
      this.#bookIfOverShare();
    });
  }

  #unload(resident: Resident): void {
    this.#freedBytes += resident.heldBytes;
    resident.unload();
    if (this.#freedBytes < SLACK.bytes) return;
    this.#freedBytes = 0;
    void releaseFreeMemory(this.resources.workers);
  }

  /** The one that was used last always stays, however large it is. */
  #unloadDownTo(share: number, usedBy: number): void {
    const oldestFirst = [...this.#shares.keys()].sort((a, b) => a.usedAt - b.usedAt);
    for (const resident of oldestFirst) this.#weigh(resident);
    for (const resident of oldestFirst.slice(0, -1))
      if (this.#total > share && resident.isIdle && resident.usedAt <= usedBy)
        this.#unload(resident);
    this.#crowded = Math.max(1, this.#total + STEP);
  }
}
