// Fills the holes in a collection's salvaged rows, so that it opens. The slots that a hole touched
// hold stand-ins, and are for the caller to delete.
import type { Head } from './head.js';
import { ID_RECORD, type IdRecord, isDescribed } from './id-record.js';
import { key, Kind, kindRange, numberOf, numberRange } from './keys.js';
import { pack } from './packing.js';
import type { Change, Records } from './records.js';
import { mapOf } from './shapes.js';
import { tryUnpackSparse } from './sparse-record.js';
import { tryUnpack } from './unpacking.js';

/** An id that no user can give, since it is not UTF-8. */
const NOBODY = Buffer.of(1, 0, 0xff);
const STAND_INS = 1 << 16;
const PAGE_HEADER_BYTES = 8;

export interface Holes<Index> {
  /** Right in what it says of rows. */
  head: Head<Index>;
  /** The slots that have lost their ids. */
  unnamed: Set<number>;
  /** The slots that have lost their vectors or metadata. */
  incomplete: number[];
  lostDeletes: number;
}

class Mending {
  /** The slots that should have metadata, in order. */
  readonly described: number[] = [];
  readonly unnamed = new Set<number>();
  readonly incomplete: number[] = [];
  slots = 0;
  sequence = 0;

  constructor(
    readonly records: Records,
    readonly space: number,
  ) {}

  async #standInUpTo(end: number): Promise<void> {
    while (this.slots < end) {
      const count = Math.min(STAND_INS, end - this.slots);
      const ids = Buffer.alloc(count * NOBODY.length, NOBODY);
      const record: IdRecord = {
        sequence: 0,
        count,
        times: [0, 0],
        ids,
        described: Buffer.alloc(0),
      };
      await this.records.write([[key(this.space, Kind.ids, this.slots), pack(record)]]);
      for (let row = 0; row < count; row++) this.unnamed.add(this.slots++);
    }
  }

  async mendIds(leastSlots: number): Promise<void> {
    for await (const entries of this.records.read(kindRange(this.space, Kind.ids))) {
      for (const [stored, value] of entries) {
        const record = tryUnpack<IdRecord>(value, ID_RECORD);
        if (!record || numberOf(stored) < this.slots) {
          await this.records.write([[stored]]);
          continue;
        }
        await this.#standInUpTo(numberOf(stored));
        for (let row = 0; row < record.count; row++)
          if (isDescribed(record, row)) this.described.push(this.slots + row);
        this.slots += record.count;
        this.sequence = Math.max(this.sequence, record.sequence);
      }
    }
    await this.#standInUpTo(leastSlots);
  }

  /** The page with just the rows that it should have, unless it has them already. */
  #wholePage(
    page: Buffer | undefined,
    first: number,
    rows: number,
    rowValues: number,
  ): Buffer | undefined {
    const hasHeader = page && page.length >= PAGE_HEADER_BYTES && page.readUInt32LE() === first;
    const [count, width] = hasHeader ? [page.readUInt16LE(4), page.readUInt16LE(6)] : [0, 0];
    const isSound =
      [1, 2, 4].includes(width) && page?.length === PAGE_HEADER_BYTES + count * rowValues * width;
    if (isSound && count === rows) return undefined;
    const whole = Buffer.alloc(PAGE_HEADER_BYTES + rows * rowValues * (isSound ? width : 1));
    if (isSound) page.copy(whole);
    whole.writeUInt16LE(isSound ? width : 1, whole.writeUInt16LE(rows, whole.writeUInt32LE(first)));
    for (let row = isSound ? count : 0; row < rows; row++) this.incomplete.push(first + row);
    return whole;
  }

  async mendPages(pageRows: number, rowValues: number): Promise<void> {
    const pages = Math.ceil(this.slots / pageRows);
    for (let start = 0; start < pages; start += 256) {
      const keys = Array.from({ length: Math.min(256, pages - start) }, (_, at) =>
        key(this.space, Kind.vectors, start + at),
      );
      const changes = (await this.records.getMany(keys)).flatMap((page, at): Change[] => {
        const first = (start + at) * pageRows;
        const whole = this.#wholePage(
          page,
          first,
          Math.min(pageRows, this.slots - first),
          rowValues,
        );
        return whole ? [[keys[at], whole]] : [];
      });
      if (changes.length > 0) await this.records.write(changes);
    }
    await this.records.erase(numberRange(this.space, Kind.vectors, pages, 0xffffffff));
  }

  async mendSparseVectors(): Promise<void> {
    for (let first = 0; first < this.slots; first += 256) {
      const keys = Array.from({ length: Math.min(256, this.slots - first) }, (_, at) =>
        key(this.space, Kind.sparseVector, first + at),
      );
      const records = await this.records.getMany(keys);
      const lost = keys.filter((_, at) => !tryUnpackSparse(records[at]));
      this.incomplete.push(...lost.map(numberOf));
      if (lost.length > 0) await this.records.write(lost.map((own) => [own, Buffer.alloc(0)]));
    }
    await this.records.erase(numberRange(this.space, Kind.sparseVector, this.slots, 0xffffffff));
  }

  async mendMetadata(): Promise<void> {
    const changes: Change[] = [];
    const { described } = this;
    let due = 0;
    const standInUpTo = (end: number): void => {
      for (; described[due] < end; due++) {
        this.incomplete.push(described[due]);
        changes.push([key(this.space, Kind.metadata, described[due]), pack({})]);
      }
    };
    for await (const entries of this.records.read(kindRange(this.space, Kind.metadata))) {
      for (const [stored, value] of entries) {
        const slot = numberOf(stored);
        standInUpTo(slot);
        if (slot !== described[due]) changes.push([stored]);
        else if (tryUnpack(value, mapOf({}))) due++;
      }
    }
    standInUpTo(this.slots);
    await this.records.write(changes);
  }

  /** Gives how many records of removals there are now, and how many of those are stand-ins. */
  async mendRemovals(least: number): Promise<[removals: number, lost: number]> {
    const sound = new Set<number>();
    for await (const entries of this.records.read(kindRange(this.space, Kind.removals))) {
      for (const [stored, value] of entries) {
        least = Math.max(least, numberOf(stored) + 1);
        if (value.length % 4 === 0) sound.add(numberOf(stored));
      }
    }
    const lost = Array.from({ length: least }, (_, serial) => serial).filter(
      (serial) => !sound.has(serial),
    );
    await this.records.write(
      lost.map((serial) => [key(this.space, Kind.removals, serial), Buffer.alloc(0)]),
    );
    return [least, lost.length];
  }
}

/** `head` is the stored one, or a new one if that is lost. A row of a page has `rowValues` values. */
export async function mendRows<Index>(
  records: Records,
  space: number,
  head: Head<Index>,
  rowValues: number,
  isSparse: boolean,
): Promise<Holes<Index>> {
  const mending = new Mending(records, space);
  await mending.mendIds(head.slots);
  await mending.mendPages(head.pageRows, rowValues);
  if (isSparse) {
    // Its pages hold only zeros, so a stand-in is as good.
    mending.incomplete.length = 0;
    await mending.mendSparseVectors();
  }
  await mending.mendMetadata();
  const [removals, lostDeletes] = await mending.mendRemovals(head.removals);
  const { slots, unnamed, incomplete } = mending;
  const sequence = Math.max(head.sequence, mending.sequence);
  return { head: { ...head, slots, sequence, removals }, unnamed, incomplete, lostDeletes };
}
