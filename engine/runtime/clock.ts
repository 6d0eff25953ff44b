export interface Timer {
  cancel(): void;
}

/** The engine's source of time. Tests replace its methods, so keep no reference to one. */
export const clock = {
  /** Milliseconds since 1970, for times that are stored. It can jump, in either direction. */
  now: (): number => Date.now(),

  /** Milliseconds that never go back, for measuring a period. */
  monotonic: (): number => performance.now(),

  /** The timer does not keep the process alive. */
  after(milliseconds: number, fire: () => void): Timer {
    const timeout = setTimeout(fire, milliseconds).unref();
    return { cancel: () => clearTimeout(timeout) };
  },
};
