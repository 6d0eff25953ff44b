/** Counts the users of something, so that it can wait for the last before it goes. */
export class InFlight {
  #users = 0;
  #waiting: (() => void)[] = [];

  get isIdle(): boolean {
    return this.#users === 0;
  }

  enter(): void {
    this.#users++;
  }

  leave(): void {
    if (--this.#users === 0) for (const resolve of this.#waiting.splice(0)) resolve();
  }

  async during<T>(work: () => Promise<T>): Promise<T> {
    this.enter();
    try {
      return await work();
    } finally {
      this.leave();
    }
  }

  drained(): Promise<void> {
    return this.#users === 0
      ? Promise.resolve()
      : new Promise((resolve) => this.#waiting.push(resolve));
  }
}
