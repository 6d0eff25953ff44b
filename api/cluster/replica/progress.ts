// How far a replica has got in its log, and those who wait for that.
import { within } from '../persistence.js';

export class Progress {
  #position = -1;
  readonly #waiting = new Map<() => void, number>();

  /** -1 until there is any. */
  get position(): number {
    return this.#position;
  }

  set position(position: number) {
    this.#position = position;
    for (const [wake, awaited] of this.#waiting) if (awaited <= position) wake();
  }

  /** Gives whether the position was reached in time. */
  async reach(position: number, milliseconds: number): Promise<boolean> {
    if (this.#position >= position) return true;
    let wake = (): void => undefined;
    await within(
      milliseconds,
      new Promise<void>((resolve) => this.#waiting.set((wake = resolve), position)),
    );
    this.#waiting.delete(wake);
    return this.#position >= position;
  }
}
