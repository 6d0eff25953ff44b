import { NearlistError, publicError } from '../errors.js';
import { InFlight } from './in-flight.js';

/** The edge between a caller and the engine: it turns calls away once shut, and codes their errors. */
export class Gate {
  readonly #calls = new InFlight();
  #refusal: string | undefined;

  check(): void {
    if (this.#refusal !== undefined) throw new NearlistError('CLOSED', this.#refusal);
  }

  /** `call` starts before this returns, so it can copy its arguments before the caller reuses them. */
  async pass<T>(call: () => Promise<T>): Promise<T> {
    this.check();
    try {
      return await this.#calls.during(call);
    } catch (error) {
      throw publicError(error);
    }
  }

  /** Resolves when the calls in flight have ended. */
  shut(refusal: string): Promise<void> {
    this.#refusal ??= refusal;
    return this.#calls.drained();
  }
}
