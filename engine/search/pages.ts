// The pages of `list`, and their cursors. A cursor holds the position of the last row of its page, so
// it stays good whatever is written. It also has a mark of the list that it belongs to, and a checksum.
import { createHash } from 'node:crypto';
import { crc32 } from 'node:zlib';
import { pack } from '../../storage/packing.js';
import { tryUnpack } from '../../storage/unpacking.js';
import type { RequestOf } from '../calls/descriptions.js';
import { Column } from '../calls/fields.js';
import { invalid, show } from '../errors.js';
import { isScalar } from '../input/metadata.js';
import type { AnyVector, ListedRow, Page } from '../types.js';
import { trimColumns } from './composed.js';
import { type Order, type Position, positionOf } from './order.js';

const CHECKSUM_BYTES = 4;
const MARK_BYTES = 8;

/** The identity of every replica of a shard. A cluster's gateway has checked the cursor by then. */
export const SHARD_IDENTITY = '';

function isPosition(value: unknown): boolean {
  if (!Array.isArray(value) || value.length !== 2 || !value.every(isScalar)) return false;
  return typeof value[1] === 'string' || Number.isSafeInteger(value[1]);
}

export class Listing {
  readonly order: Order;
  /** Those that were asked for, and the metadata that a row's position is read from. */
  readonly columns: number;

  private constructor(
    readonly request: RequestOf<'list'>,
    readonly filterBytes: Buffer | undefined,
  ) {
    const { orderBy, include, select } = request;
    const field = orderBy?.field === '$id' ? undefined : orderBy?.field;
    this.order = { field, isDescending: orderBy?.descending ?? false };
    this.columns = include | (field !== undefined || select ? Column.metadata : 0);
  }

  static async of(request: RequestOf<'list'>): Promise<Listing> {
    return new Listing(request, await request.filter?.pack());
  }

  /** `identity` tells a collection from every other, and from an earlier one of its name. */
  #mark(identity: string): Buffer {
    const hash = createHash('sha256').update(JSON.stringify([identity, this.order]));
    return hash
      .update(this.filterBytes ?? '')
      .digest()
      .subarray(0, MARK_BYTES);
  }

  cursorAt(position: Position, identity: string): string {
    const bytes = Buffer.concat([
      Buffer.alloc(CHECKSUM_BYTES),
      this.#mark(identity),
      pack(position),
    ]);
    bytes.writeUInt32LE(crc32(bytes.subarray(CHECKSUM_BYTES)));
    return bytes.toString('base64url');
  }

  /** The position in the request's cursor, if it has one. */
  start(identity: string): Position | undefined {
    const { cursor } = this.request;
    if (cursor === undefined) return undefined;
    const bytes = Buffer.from(cursor, 'base64url');
    const checked = bytes.subarray(CHECKSUM_BYTES);
    const isWhole =
      checked.length > MARK_BYTES &&
      bytes.readUInt32LE() === crc32(checked) &&
      bytes.toString('base64url') === cursor;
    const position = isWhole && tryUnpack<Position>(checked.subarray(MARK_BYTES), isPosition);
    if (!position)
      throw invalid(
        `the cursor ${show(cursor)} is not one that list gave. Pass it on unchanged, or leave it out for the first page.`,
      );
    if (this.#mark(identity).equals(checked.subarray(0, MARK_BYTES))) return position;
    throw invalid(
      'the cursor belongs to another list: its filter or its orderBy differ, or its collection has been dropped or replaced. Leave it out to start again.',
    );
  }

  /** `rows` are the next ones in order, with `columns`. There are more than a page if another follows. */
  page(rows: ListedRow<AnyVector>[], identity: string, hasMore = false): Page<AnyVector> {
    const { limit } = this.request;
    const page: Page<AnyVector> = { rows: rows.slice(0, limit) };
    if (hasMore || rows.length > limit)
      page.cursor = this.cursorAt(positionOf(rows[limit - 1], this.order), identity);
    trimColumns(page.rows, this.request);
    return page;
  }
}
