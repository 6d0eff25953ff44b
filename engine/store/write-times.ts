/** How many of the ascending values are at most `limit`. */
function countUpTo(values: number[], limit: number): number {
  let [low, high] = [0, values.length];
  while (low < high) {
    const middle = (low + high) >>> 1;
    if (values[middle] <= limit) low = middle + 1;
    else high = middle;
  }
  return low;
}

/** When each slot was written, as stretches of slots. No slot is older than one before it. */
export class WriteTimes {
  readonly #firstSlots: number[] = [];
  readonly #times: number[] = [];

  /** `times` holds pairs of a row, counted from `firstSlot`, and a time. */
  add(firstSlot: number, times: number[]): void {
    for (let at = 0; at < times.length; at += 2) {
      if (times[at + 1] <= (this.#times.at(-1) ?? -1)) continue;
      this.#firstSlots.push(firstSlot + times[at]);
      this.#times.push(times[at + 1]);
    }
  }

  of(slot: number): number {
    return this.#times[countUpTo(this.#firstSlots, slot) - 1];
  }

  /** Such pairs for a batch of ascending slots. */
  ofBatch(slots: Uint32Array): number[] {
    const times: number[] = [];
    slots.forEach((slot, row) => {
      const time = this.of(slot);
      if (time !== times.at(-1)) times.push(row, time);
    });
    return times;
  }

  /** The first slot that was written after a time, if any was. */
  firstAfter(time: number): number | undefined {
    return this.#firstSlots[countUpTo(this.#times, time)];
  }
}
