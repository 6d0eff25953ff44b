// The phrases of a catalogue, on disk and in memory. Each has a slot, which is given to another
// phrase once it is removed, so that nothing ever needs compacting. Changes come one at a time.
import { kernels, type PhraseCodes } from '../../../rust-kernels/index.js';
import { bytesOf, type Content, floatsOf } from '../../../storage/memory-records.js';
import { pack } from '../../../storage/packing.js';
import { isBytes, mapOf, type TypeOf } from '../../../storage/shapes.js';
import { corrupt } from '../../../storage/storage-error.js';
import { unpackAs } from '../../../storage/unpacking.js';
import { overLimit } from '../../errors.js';
import { decodeIds, encodeIds } from '../../input/ids.js';
import { LIMITS } from '../../limits.js';
import { lastOfEach, mapInTurns } from '../../runtime/turns.js';
import { type BiasingHome, loadModel, type Model, PAGE_SLOTS, storedModel } from './model.js';

/** The sections: the text and codes of a page of slots, a slot's embedding and phrase, a phrase's slot. */
const PAGES = 'p';
const EMBEDDINGS = 'e';
const SLOTS = 's';
/** Embeddings are read from disk so many pages at a time. */
const READ_PAGES = 8;
/** The event loop gets a turn after so many pages have been edited. */
const EDITED_PAGES = 64;

/** As stored. A free slot has empty text, and no code. */
type Page = TypeOf<typeof PAGE>;
const PAGE = mapOf({ phrases: isBytes, codes: isBytes });

/** A slot's next phrase and code. Without them, it is freed. */
type Edit = [slot: number, phrase?: string, code?: Buffer];

const pageOf = (slot: number): number => Math.floor(slot / PAGE_SLOTS);

function textsOf(encoded: Buffer | undefined): string[] {
  try {
    const texts = encoded ? decodeIds(encoded) : Array<string>(PAGE_SLOTS).fill('');
    if (texts.length === PAGE_SLOTS && texts.every((text) => typeof text === 'string'))
      return texts;
  } catch {
    // It is reported below.
  }
  throw corrupt('a page of phrases does not decode');
}

const slotsIn = (page: number, texts: string[]): number[] =>
  texts.flatMap((text, at) => (text === '' ? [] : [page * PAGE_SLOTS + at]));

function slotContent(phrase: string, slot: number): Content {
  return [SLOTS, phrase, bytesOf(Uint32Array.of(slot))];
}

function editedPage(old: Page | undefined, edits: Edit[], codeBytes: number): Page {
  const texts = textsOf(old?.phrases);
  let end = 0;
  const codes = texts.map((text) =>
    text ? old?.codes.subarray(end, (end += codeBytes)) : undefined,
  );
  for (const [slot, phrase = '', code] of edits) {
    texts[slot % PAGE_SLOTS] = phrase;
    codes[slot % PAGE_SLOTS] = code;
  }
  return { phrases: encodeIds(texts), codes: Buffer.concat(codes.filter((code) => !!code)) };
}

export class Phrases {
  codes: PhraseCodes;
  /** The encoded text of each page. */
  readonly #texts: Buffer[] = [];
  /** The slots of the pages that have no phrase, the next to be used last. */
  #free: number[] = [];

  constructor(
    readonly home: BiasingHome,
    public model: Model,
  ) {
    this.codes = this.#codesOf(model.quantizer, home.records.state.pages);
  }

  #codesOf(quantizer: Buffer | undefined, pages: number): PhraseCodes {
    const { workers, simd } = this.home.resources;
    const { dimension } = this.home.settings;
    const slots = pages * PAGE_SLOTS;
    return this.home.own(new (kernels().PhraseCodes)(workers, simd, dimension, quantizer, slots));
  }

  static async open(home: BiasingHome): Promise<Phrases> {
    const phrases = new Phrases(home, await loadModel(home));
    await phrases.#load();
    return phrases;
  }

  async #load(): Promise<void> {
    const { pages, phrases } = this.home.records.state;
    for await (const entries of this.home.records.read(PAGES)) {
      const slots: number[] = [];
      const codes: Buffer[] = [];
      for (const [, value] of entries) {
        const number = this.#texts.length;
        const page = unpackAs<Page>(value, PAGE, 'a page of phrases');
        this.#texts.push(Buffer.copyBytesFrom(page.phrases));
        textsOf(page.phrases).forEach((text, at) =>
          (text === '' ? this.#free : slots).push(number * PAGE_SLOTS + at),
        );
        codes.push(page.codes);
      }
      await this.codes.put(Uint32Array.from(slots), Buffer.concat(codes));
    }
    this.#free.reverse();
    if (this.#texts.length !== pages || pages * PAGE_SLOTS - this.#free.length !== phrases)
      throw corrupt('a page of phrases is missing');
  }

  get count(): number {
    return this.home.records.state.phrases;
  }

  get textBytes(): number {
    return this.#texts.reduce((sum, { length }) => sum + length, 0);
  }

  phraseAt(slot: number): string {
    const text = this.#texts[pageOf(slot)];
    let at = 0;
    for (let before = slot % PAGE_SLOTS; before > 0; before--) at += 2 + text.readUInt16LE(at);
    return text.toString('utf8', at + 2, at + 2 + text.readUInt16LE(at));
  }

  /** The slots that have phrases, some pages at a time. */
  *slots(): Generator<number[]> {
    for (let first = 0; first < this.#texts.length; first += READ_PAGES)
      yield this.#texts
        .slice(first, first + READ_PAGES)
        .flatMap((text, at) => slotsIn(first + at, textsOf(text)));
  }

  async embeddingsOf(slots: number[]): Promise<Float32Array> {
    const { dimension } = this.home.settings;
    const stored = await this.home.records.require(EMBEDDINGS, slots, 'the embedding of a phrase');
    const embeddings = stored.map((value) => value.subarray(0, 4 * dimension));
    return floatsOf(embeddings, slots.length * dimension, 'an embedding');
  }

  async slotsOf(phrases: string[]): Promise<(number | undefined)[]> {
    return (await this.home.records.getMany(SLOTS, phrases)).map((stored, at) => {
      const slot = stored?.length === 4 ? stored.readUInt32LE() : Infinity;
      if (!stored || (pageOf(slot) < this.#texts.length && this.phraseAt(slot) === phrases[at]))
        return stored && slot;
      throw corrupt('the slot of a phrase is wrong');
    });
  }

  /** Stores the pages as the edits leave them, in one step with `also`. */
  async #commit(edits: Edit[], phrases: number, also: Iterable<Content>): Promise<void> {
    const byPage = new Map<number, Edit[]>();
    for (const edit of edits) {
      const number = pageOf(edit[0]);
      if (!byPage.has(number)) byPage.set(number, []);
      byPage.get(number)?.push(edit);
    }
    const numbers = [...byPage.keys()];
    const stored = await this.home.records.getMany(PAGES, numbers);
    const edited = (number: number, at: number): Page => {
      const isNew = number >= this.#texts.length;
      const old = isNew ? undefined : unpackAs<Page>(stored[at], PAGE, 'a page of phrases');
      return editedPage(old, byPage.get(number) ?? [], this.codes.codeBytes);
    };
    const pages = await mapInTurns(numbers, edited, EDITED_PAGES);
    const count = numbers.reduce((most, number) => Math.max(most, number + 1), this.#texts.length);
    const contents = pages.map((page, at): Content => [PAGES, numbers[at], pack(page)]);
    await this.home.records.commit({ phrases, pages: count }, also, contents);
    pages.forEach((page, at) => (this.#texts[numbers[at]] = Buffer.copyBytesFrom(page.phrases)));
  }

  async add(phrases: string[], embeddings: Float32Array): Promise<void> {
    // The last row of a phrase wins.
    const rows = await lastOfEach(phrases, (phrase) => phrase);
    const [known, codes] = await Promise.all([
      this.slotsOf(rows.map((row) => phrases[row])),
      this.codes.encode(embeddings),
    ]);
    const added = known.filter((slot) => slot === undefined).length;
    if (this.count + added > LIMITS.phrases)
      throw overLimit(`a catalogue holds at most ${LIMITS.phrases} phrases.`);

    const { codeBytes } = this.codes;
    const rowBytes = 4 * this.home.settings.dimension;
    let free = this.#free.length;
    let fresh = this.#texts.length * PAGE_SLOTS;
    const slots = known.map((slot) => slot ?? (free > 0 ? this.#free[--free] : fresh++));
    const ownCodes = await mapInTurns(rows, (row) =>
      codes.subarray(row * codeBytes, (row + 1) * codeBytes),
    );
    function* records(): Generator<Content> {
      for (const [at, row] of rows.entries()) {
        const embedding = bytesOf(embeddings).subarray(row * rowBytes, (row + 1) * rowBytes);
        yield [EMBEDDINGS, slots[at], Buffer.concat([embedding, Buffer.from(phrases[row])])];
        if (known[at] === undefined) yield slotContent(phrases[row], slots[at]);
      }
    }
    const edits = rows.map((row, at): Edit => [slots[at], phrases[row], ownCodes[at]]);
    await this.#commit(edits, this.count + added, records());
    this.#free.length = free;
    for (let slot = this.#texts.length * PAGE_SLOTS - 1; slot >= fresh; slot--)
      this.#free.push(slot);
    await this.codes.put(Uint32Array.from(slots), Buffer.concat(ownCodes));
  }

  async remove(given: string[]): Promise<number> {
    const slots = (await this.slotsOf([...new Set(given)])).filter((slot) => slot !== undefined);
    if (slots.length === 0) return 0;
    const records = slots.flatMap((slot): Content[] => [
      [EMBEDDINGS, slot],
      [SLOTS, this.phraseAt(slot)],
    ]);
    const edits = slots.map((slot): Edit => [slot]);
    await this.#commit(edits, this.count - slots.length, records);
    for (const slot of slots) this.#free.push(slot);
    await this.codes.remove(Uint32Array.from(slots));
    return slots.length;
  }

  /** Encodes every phrase with another quantizer, and switches to it in one step. */
  async requantize(quantizer: Buffer): Promise<void> {
    const codes = this.#codesOf(quantizer, this.#texts.length);
    const model = { ...this.model, quantizer };
    const pages: Content[] = [];
    try {
      for (const slots of this.slots()) {
        const encoded = await codes.encode(await this.embeddingsOf(slots));
        await codes.put(Uint32Array.from(slots), encoded);
        let end = 0;
        for (const phrases of this.#texts.slice(pages.length, pages.length + READ_PAGES)) {
          const count = slots.filter((slot) => pageOf(slot) === pages.length).length;
          const own = encoded.subarray(end, (end += count * codes.codeBytes));
          pages.push([PAGES, pages.length, pack({ phrases, codes: own })]);
        }
      }
      const { pieces, contents } = storedModel(model);
      await this.home.records.commit({ pieces }, contents, pages);
    } catch (error) {
      this.home.free(codes);
      throw error;
    }
    this.home.free(this.codes);
    this.codes = codes;
    this.model = model;
  }

  /** Makes the pages and the slots again from the embeddings' records, which have the phrases too. */
  async rebuild(): Promise<void> {
    const { records, settings } = this.home;
    for (const section of [PAGES, SLOTS]) await records.erase(section);
    await records.commit({ pages: 0, phrases: 0, pieces: storedModel(this.model).pieces });
    for await (const entries of records.read(EMBEDDINGS)) {
      const slots = entries.map(([place]) => place.readUInt32BE());
      const codes = await this.codes.encode(await this.embeddingsOf(slots));
      const { codeBytes } = this.codes;
      const phrases = entries.map(([, value]) => value.toString('utf8', 4 * settings.dimension));
      // A page whose phrases are all gone is stored all the same.
      const edits: Edit[] = [];
      for (let page = this.#texts.length; page < pageOf(slots[slots.length - 1]); page++)
        edits.push([page * PAGE_SLOTS]);
      for (const [at, slot] of slots.entries())
        edits.push([slot, phrases[at], codes.subarray(at * codeBytes, (at + 1) * codeBytes)]);
      const contents = slots.map((slot, at) => slotContent(phrases[at], slot));
      await this.#commit(edits, this.count + slots.length, contents);
    }
  }
}
