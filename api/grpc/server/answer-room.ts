// Room for answers whose metadata and vectors turn out to be larger than was estimated.
import { NearlistError, overLimit } from '../../../engine/errors.js';
import { type Room, unlessAborted } from '../../../engine/portable.js';

interface Wait {
  bytes: number;
  resolve(): void;
  reject(error: Error): void;
}

interface Claim {
  granted: number;
  waits: Wait[];
}

const ended = (): NearlistError => new NearlistError('ABORTED', 'the call has ended.');

/**
 * Grants bytes to answers in the order in which they first asked. The oldest never waits, so answers
 * that ask more than once cannot hold each other up for good.
 */
export class AnswerQueue {
  granted = 0;
  /** Oldest first. */
  readonly #claims = new Map<AnswerRoom, Claim>();

  constructor(readonly capacity: number) {}

  get waiting(): number {
    return [...this.#claims.values()].filter(({ waits }) => waits.length > 0).length;
  }

  ask(room: AnswerRoom, bytes: number): Promise<void> {
    const claim = this.#claims.get(room) ?? { granted: 0, waits: [] };
    this.#claims.set(room, claim);
    return new Promise((resolve, reject) => {
      claim.waits.push({ bytes, resolve, reject });
      this.#grant();
    });
  }

  leave(room: AnswerRoom): void {
    const claim = this.#claims.get(room);
    if (!claim) return;
    this.#claims.delete(room);
    this.granted -= claim.granted;
    for (const wait of claim.waits) wait.reject(ended());
    this.#grant();
  }

  #grant(): void {
    const [oldest] = this.#claims.values();
    for (const claim of this.#claims.values()) {
      while (claim.waits.length > 0) {
        const [wait] = claim.waits;
        if (claim !== oldest && this.granted + wait.bytes > this.capacity) return;
        claim.waits.shift();
        claim.granted += wait.bytes;
        this.granted += wait.bytes;
        wait.resolve();
      }
    }
  }
}

/** The answer was given up before it was decoded. It can be asked for again, with more room. */
export class RoomNeeded extends NearlistError {
  constructor(readonly bytes: number) {
    super('RESOURCE_EXHAUSTED', `the answer needs room for ${bytes} bytes.`);
  }
}

export interface AnswerLimits {
  /** What the answer may take without waiting. */
  free: number;
  /** No answer may take more. */
  most: number;
  /** What the node that will receive the answer has room for, if it has said. */
  receivable: number | undefined;
}

/** The room of one answer. What it reserves adds up, and is held until `release`. */
export class AnswerRoom implements Room {
  readonly bytes: number;
  #needed = 0;
  #isReleased = false;

  constructor(
    readonly queue: AnswerQueue,
    readonly limits: AnswerLimits,
    readonly signal: AbortSignal,
    readonly onRelease: () => void,
  ) {
    this.bytes = limits.free;
  }

  async reserve(bytes: number): Promise<void> {
    if (this.#isReleased) throw ended();
    const { free, most, receivable = Infinity } = this.limits;
    const covered = Math.max(free, this.#needed);
    this.#needed += bytes;
    if (this.#needed > most) {
      throw overLimit(
        `the metadata and vectors of the answer take at least ${this.#needed} bytes, and the server's limit is ${most}. Ask for fewer rows at a time.`,
      );
    }
    if (this.#needed <= covered) return;
    if (this.#needed > receivable) throw new RoomNeeded(this.#needed);
    await unlessAborted(this.queue.ask(this, this.#needed - covered), this.signal);
  }

  release(): void {
    if (this.#isReleased) return;
    this.#isReleased = true;
    this.queue.leave(this);
    this.onRelease();
  }
}
