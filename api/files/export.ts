// Writes a collection's rows to a file, which appears whole or not at all.
import { createWriteStream } from 'node:fs';
import { appendFile, rename, rm, stat } from 'node:fs/promises';
import { pipeline } from 'node:stream/promises';
import { createGzip } from 'node:zlib';
import { CallerError, invalid, NearlistError, show, throwIfAborted } from '../../engine/errors.js';
import { LIMITS } from '../../engine/limits.js';
import { fields, oneOf, optionalCallback, optionalSignal } from '../../engine/portable.js';
import type { AnyVector, Collection, Filter, StoredRow } from '../../engine/types.js';
import { coded } from './faults.js';
import { extensionOf } from './formats.js';
import { isPath } from './options.js';
import { sidecarPath } from './sidecar.js';
import type { ByteSink, ExportFormat, ExportOptions, ExportResult } from './types.js';
import type { Writer, Writing } from './writers/writer.js';

const WRITERS: Record<ExportFormat, () => Promise<{ write: Writer }>> = {
  jsonl: () => import('./writers/jsonl.js'),
  parquet: () => import('./writers/parquet.js'),
  npy: () => import('./writers/npy.js'),
  csv: () => import('./writers/csv.js'),
};
export const EXPORT_FORMATS = Object.keys(WRITERS) as ExportFormat[];

const SLICE = { values: 1 << 20, rows: 8192 };

class Export implements Writing {
  readonly description: Writing['description'];
  count = 0;
  written = 0;
  note: Writing['note'] = async () => undefined;

  constructor(
    readonly collection: Collection,
    readonly options: ExportOptions,
  ) {
    this.description = { nearlist: 1, metric: collection.metric, dimension: collection.dimension };
  }

  async *rows(isLast: boolean): AsyncGenerator<StoredRow[]> {
    const { filter, signal, onProgress } = this.options;
    const most = Math.min(
      SLICE.rows,
      Math.ceil(SLICE.values / Math.min(this.collection.dimension, LIMITS.sparseValues)),
    );
    let rows: StoredRow[] = [];
    const finished = (): StoredRow[] => {
      const slice = rows;
      rows = [];
      if (!isLast) return slice;
      this.written += slice.length;
      onProgress?.({ rows: this.written, share: Math.min(1, this.written / this.count) });

      return slice;
    };
    for await (const row of this.collection.scan({ filter })) {
      throwIfAborted(signal);
      if (rows.push(row) === most) yield finished();
    }
    if (rows.length > 0) yield finished();
  }

  /** Gives the files. */
  async toPath(write: Writer, path: string): Promise<string[]> {
    const draftOf = (file: string): string => `${file}.${process.pid}.partial`;
    const [files, { signal }] = [[path], this.options];
    // A device or a pipe is written as it is.
    const status = await stat(path).catch(() => undefined);
    if (status && !status.isFile())
      return pipeline(write(this), createWriteStream(path), { signal }).then(() => files);
    this.note = (line) => appendFile(draftOf((files[1] = sidecarPath(path))), `${line}\n`);
    try {
      const draft = createWriteStream(draftOf(path), { flush: true });
      await (/\.gz$/i.test(path)
        ? pipeline(write(this), createGzip(), draft, { signal })
        : pipeline(write(this), draft, { signal }));
      await rm(sidecarPath(path), { force: true });
      for (const file of files.toReversed()) await rename(draftOf(file), file);
      return files;
    } finally {
      for (const file of files) await rm(draftOf(file), { force: true }).catch(() => undefined);
    }
  }
}

function formatOf(given: unknown, destination: unknown): ExportFormat {
  if (given !== undefined) return oneOf(given, 'format', EXPORT_FORMATS);
  const format =
    typeof destination === 'string'
      ? EXPORT_FORMATS.find((name) => name === extensionOf(destination))
      : 'jsonl';
  if (format) return format;
  throw invalid(
    `${show(destination)} does not end in .${EXPORT_FORMATS.join(', .')}. Rename it, or give --format.`,
  );
}

/**
 * Writes rows so that `importFile` gives them back. A stream is left open, and gets no sidecar: only
 * JSON Lines and Parquet keep everything without one.
 */
export async function exportFile(
  collection: Collection<AnyVector>,
  destination: string | ByteSink,
  options?: ExportOptions,
): Promise<ExportResult> {
  const given = fields(
    options,
    ['format', 'filter', 'onProgress', 'signal'],
    'the options of exportFile',
  );
  if (typeof collection?.scan !== 'function')
    throw invalid(`exportFile takes a collection first, not ${show(collection)}.`);
  if (!isPath(destination) && typeof (destination as ByteSink | undefined)?.write !== 'function')
    throw invalid(`the file must be a path or a writable stream, not ${show(destination)}.`);
  const [filter, signal] = [given.filter as Filter | undefined, optionalSignal(given.signal)];
  const work = new Export(collection, {
    filter,
    signal,
    onProgress: optionalCallback(given.onProgress, 'onProgress'),
  });
  const format = formatOf(given.format, destination);
  if (collection.sparse && format !== 'jsonl')
    throw invalid(
      `collection ${show(collection.name)} is sparse, and ${format} takes only dense vectors. Export it as jsonl.`,
    );
  const { write } = await WRITERS[format]();
  work.count = await collection.count(filter);
  try {
    throwIfAborted(signal);
    const files =
      typeof destination === 'string'
        ? await work.toPath(write, destination)
        : await pipeline(write(work), destination as NodeJS.WritableStream, {
            signal,
            end: false,
          }).then(() => []);
    return { count: work.written, files };
  } catch (error) {
    throwIfAborted(signal);
    if (error instanceof CallerError) throw error.cause;
    const { code, message, cause } = coded(error, 'IO_ERROR');
    throw new NearlistError(
      code,
      `${typeof destination === 'string' ? destination : 'the output'}: ${message}`,
      { cause },
    );
  }
}
