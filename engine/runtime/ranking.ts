/** Items in the order of a number, and those with the same number in the order in which they came. */
export class Ranking<Item> {
  /** The first is at the end, where it is cheapest to take. */
  readonly #items: Item[] = [];

  /** An item's rank must not change while it is here. */
  constructor(readonly rankOf: (item: Item) => number) {}

  get first(): Item | undefined {
    return this.#items.at(-1);
  }

  /** How many items have a higher rank. */
  #countAfter(item: Item): number {
    const rank = this.rankOf(item);
    let low = 0;
    for (let high = this.#items.length; low < high;) {
      const middle = (low + high) >> 1;
      if (this.rankOf(this.#items[middle]) > rank) low = middle + 1;
      else high = middle;
    }
    return low;
  }

  add(item: Item): void {
    this.#items.splice(this.#countAfter(item), 0, item);
  }

  delete(item: Item): void {
    const at = this.#items.indexOf(item, this.#countAfter(item));
    if (at >= 0) this.#items.splice(at, 1);
  }
}
