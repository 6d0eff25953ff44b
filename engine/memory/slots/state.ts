// The slots of a slot memory, on disk and in memory. A write stores the pages as it leaves them, in
// one step with its id. Nothing is ever replayed, so recovery gives the same bits on any processor.
import { crc32 } from 'node:zlib';
import {
  kernels,
  type SlotLayout,
  type Slots,
  type SlotWrites,
} from '../../../rust-kernels/index.js';
import { bytesOf, type Content, floatsOf } from '../../../storage/memory-records.js';
import { isCount, mapOf, type TypeOf } from '../../../storage/shapes.js';
import { corrupt } from '../../../storage/storage-error.js';
import { invalid, overLimit, show } from '../../errors.js';
import { LIMITS } from '../../limits.js';
import type { Home } from '../home.js';
import { weightShape, widthOf } from './layout.js';

/** Counts the pairs, the pages that are stored, and the writes that had an id. */
export type SlotState = TypeOf<typeof SLOT_STATE>;
export const SLOT_STATE = mapOf({ written: isCount, pages: isCount, ids: isCount });

export type SlotHome = Home<SlotLayout, SlotState>;

/** The sections: a page of slots (zeros if it is absent), the weights, and a ring of the writes' ids. */
export const PAGES = 'p';
export const WEIGHTS = 'm';
export const IDS = 'i';

export function* pageContents(
  layout: SlotLayout,
  numbers: Iterable<number>,
  values: Float32Array,
): Generator<Content> {
  const length = layout.pageSlots * widthOf(layout);
  let end = 0;
  for (const number of numbers)
    yield [PAGES, number, bytesOf(values.subarray(end, (end += length)))];
}

/** It is stored, so the order of the parts is fixed. */
function digestOf({ keys, values, logits, beta, decay, logDecay }: SlotWrites): number {
  return [keys, values, logits, beta, decay, logDecay].reduce(
    (sum, part) => (part.length > 0 ? crc32(bytesOf(part), sum) : sum),
    0,
  );
}

export class State {
  /** Whether each page is stored. */
  readonly #isStored: Uint8Array;
  /** The digest of each remembered write by its id, and the id in each place of the ring. */
  readonly #digests = new Map<string, number>();
  readonly #ring = new Map<number, string>();

  private constructor(
    readonly home: SlotHome,
    readonly slots: Slots,
  ) {
    this.#isStored = new Uint8Array(Math.ceil(home.settings.slots / home.settings.pageSlots));
  }

  static async open(home: SlotHome): Promise<State> {
    const [rows, columns] = weightShape(home.settings);
    const name = 'the record of the weights';
    const stored = await home.records.require(WEIGHTS, rows > 0 ? [0] : [], name);
    const weights = floatsOf(stored, rows * columns, name);
    const slots = home.own(new (kernels().Slots)(home.resources.workers, home.settings, weights));
    const state = new State(home, slots);
    await state.#load();
    return state;
  }

  async #load(): Promise<void> {
    const { records } = this.home;
    let pages = 0;
    for await (const entries of records.read(PAGES)) {
      const numbers = Uint32Array.from(entries, ([place]) => place.readUInt32BE());
      await this.slots.load(numbers, Buffer.concat(entries.map(([, page]) => page)));
      for (const number of numbers) this.#isStored[number] = 1;
      pages += numbers.length;
    }
    for await (const entries of records.read(IDS))
      for (const [place, value] of entries)
        if (value.length >= 4)
          this.#remember(place.readUInt32BE(), value.toString('utf8', 4), value.readUInt32LE());
    if (pages !== records.state.pages) throw corrupt('a page of slots is missing');
    if (this.#ring.size !== Math.min(records.state.ids, LIMITS.writeIds))
      throw corrupt('the id of a write is missing');
  }

  #remember(place: number, id: string, digest: number): void {
    if (this.#ring.has(place)) this.#digests.delete(this.#ring.get(place) as string);
    this.#ring.set(place, id);
    this.#digests.set(id, digest);
  }

  /** Gives whether the write was applied. Writes come one at a time. */
  async write(writes: SlotWrites, id: string | undefined): Promise<boolean> {
    const { records, settings } = this.home;
    const digest = id === undefined ? 0 : digestOf(writes);
    if (id !== undefined && this.#digests.has(id)) {
      if (this.#digests.get(id) === digest) return false;
      throw invalid(`the id ${show(id)} was used for another write. Give each write its own.`);
    }
    const { written, pages, ids } = records.state;
    const changes = await this.slots.write(writes, written, LIMITS.magnitude);
    if (!changes)
      throw overLimit(
        `this write would take a slot beyond ±${LIMITS.magnitude.toExponential()}. Lower beta, or normalise the keys.`,
      );
    const place = ids % LIMITS.writeIds;
    const also: Content[] = [];
    try {
      if (id !== undefined)
        also.push([IDS, place, Buffer.concat([bytesOf(Uint32Array.of(digest)), Buffer.from(id)])]);
      if (settings.adaptKeys) also.push([WEIGHTS, 0, bytesOf(await this.slots.weights())]);
      const update = {
        written: written + writes.keys.length / settings.keyDimension,
        pages: pages + changes.pages.filter((number) => !this.#isStored[number]).length,
        ids: ids + Number(id !== undefined),
      };
      await records.commit(update, pageContents(settings, changes.pages, changes.values), also);
    } catch (error) {
      await this.slots.settle(false);
      throw error;
    }
    for (const number of changes.pages) this.#isStored[number] = 1;
    if (id !== undefined) this.#remember(place, id, digest);
    await this.slots.settle(true);
    return true;
  }
}
