// Cuts whatever `load` is given into checked batches of a good size.
import { setImmediate } from 'node:timers/promises';
import { CallerError, invalid, show, throwIfAborted } from '../errors.js';
import { unlessAborted } from '../runtime/abortable.js';
import type { LoadOptions } from '../types.js';
import {
  alignColumns,
  type Batch,
  isColumns,
  joinBatches,
  metadataBytes,
  readColumns,
  readRows,
} from './batch.js';
import { fields, optionalCallback, optionalSignal } from './values.js';
import type { Shape } from './vectors.js';

/** Large enough to amortise a sync, and small enough to copy without holding up the event loop. */
const BATCH_BYTES = 4 << 20;
const BATCH_ROWS = 8192;
/** Even at the limit of metadata, this many rows fit in a batch. */
const ROWS_WITH_METADATA = 512;
/** Sparse rows vary in size, so a batch is made of pieces of this many. */
const SPARSE_PIECE_ROWS = 64;
/** A source that never waits is paused for a turn of the event loop after this long. */
const TURN_MILLISECONDS = 2;

type Source = Iterable<unknown> | AsyncIterable<unknown>;

export function isIterable(source: unknown): source is Source {
  return (
    typeof source === 'object' &&
    source !== null &&
    !ArrayBuffer.isView(source) &&
    (Symbol.iterator in source || Symbol.asyncIterator in source)
  );
}

async function* blamingCaller(source: Source): AsyncGenerator<unknown, void> {
  try {
    yield* source;
  } catch (cause) {
    throw new CallerError('the source failed', { cause });
  }
}

async function* untilAborted(source: Source, signal: AbortSignal): AsyncGenerator<unknown> {
  const items = blamingCaller(source);
  let isWaiting = false;
  try {
    for (;;) {
      throwIfAborted(signal);
      isWaiting = true;
      const { done, value } = await unlessAborted(items.next(), signal);
      isWaiting = false;
      if (done) return;
      yield value;
    }
  } finally {
    // A source that is waiting can only end after its next item, which may never come.
    const ended = items.return().catch(() => undefined);
    if (!isWaiting) await ended;
  }
}

/** The items of a caller's source. The signal also ends the wait for one. */
export function itemsOf(source: Source, signal?: AbortSignal): AsyncGenerator<unknown> {
  const canWait = Symbol.asyncIterator in source;
  return signal && canWait ? untilAborted(source, signal) : blamingCaller(source);
}

/** The parts of one item, each copied before the source is asked for more. */
function* piecesOf(item: unknown, shape: Shape, firstRow: number, most: number): Generator<Batch> {
  if (isColumns(item)) {
    const columns = alignColumns(item, shape);
    const step = columns.metadata ? Math.min(most, ROWS_WITH_METADATA) : most;
    for (let first = 0; first < columns.count; first += step) {
      const end = Math.min(columns.count, first + step);
      yield readColumns(columns, first, end, shape, firstRow + first);
    }
  } else {
    const rows = Array.isArray(item) ? item : [item];
    const step = Math.min(most, ROWS_WITH_METADATA);
    for (let first = 0; first < rows.length; first += step) {
      yield readRows(rows.slice(first, first + step), shape, firstRow + first);
    }
  }
}

async function* batchesOf(
  source: unknown,
  shape: Shape,
  signal?: AbortSignal,
): AsyncGenerator<Batch> {
  if (!isIterable(source) && !isColumns(source)) {
    throw invalid(`load takes columns, or an iterable of rows or batches, not ${show(source)}.`);
  }
  const most = shape.sparse
    ? BATCH_ROWS
    : Math.min(BATCH_ROWS, Math.ceil(BATCH_BYTES / (4 * shape.dimension)));
  let pieces: Batch[] = [];
  let rowsRead = 0;
  let rows = 0;
  let bytes = 0;
  let turnEnds = performance.now() + TURN_MILLISECONDS;
  for await (const item of isIterable(source) ? itemsOf(source, signal) : [source]) {
    throwIfAborted(signal);
    for (const piece of piecesOf(item, shape, rowsRead, shape.sparse ? SPARSE_PIECE_ROWS : most)) {
      pieces.push(piece);
      rowsRead += piece.count;
      rows += piece.count;
      bytes += metadataBytes(piece) + (piece.sparse?.byteLength ?? 0);
      // Joining copies, and the garbage of large copies stops the event loop for collections.
      if (rows < most && bytes < BATCH_BYTES && piece.count < most / 4) continue;
      yield joinBatches(pieces);
      pieces = [];
      rows = 0;
      bytes = 0;
    }
    if (performance.now() >= turnEnds) {
      await setImmediate();
      turnEnds = performance.now() + TURN_MILLISECONDS;
    }
  }
  if (rows > 0) yield joinBatches(pieces);
}

export function readLoadOptions(options: unknown): LoadOptions {
  const { onProgress, signal } = fields(options, ['onProgress', 'signal'], 'the options of load');
  return { onProgress: optionalCallback(onProgress, 'onProgress'), signal: optionalSignal(signal) };
}

/** Does `load`, with a function that stores one batch. */
export async function loadBatches(
  source: unknown,
  options: unknown,
  shape: Shape,
  store: (batch: Batch) => Promise<unknown>,
): Promise<{ count: number }> {
  const { onProgress, signal } = readLoadOptions(options);
  throwIfAborted(signal);
  let count = 0;
  for await (const batch of batchesOf(source, shape, signal)) {
    throwIfAborted(signal);
    await store(batch);
    count += batch.count;
    onProgress?.({ rows: count });
  }
  return { count };
}
