// Reads any file's rows and checks each, so that a fault is told with its line.
import { CallerError, NearlistError, throwIfAborted } from '../../engine/errors.js';
import { LIMITS } from '../../engine/limits.js';
import {
  checkValues,
  copyVector,
  formOf,
  isNumericArray,
  packMetadata,
  readCollectionSettings,
  readId,
  readSparseRows,
  type Shape,
} from '../../engine/portable.js';
import type { AnyVector, Metadata, Stored } from '../../engine/types.js';
import { checkDimension } from './arrays/arrays.js';
import { coded, Fault } from './faults.js';
import { detectFormat, hasLines, READERS } from './formats.js';
import { Input } from './input.js';
import { fromBigInt, storable } from './metadata.js';
import type { Entry, Reading } from './reader.js';
import { isSparse } from './sparse-vectors.js';
import type { FileRow, FileSource, ReadOptions } from './types.js';

export interface CheckedRow extends Omit<FileRow, 'vector'> {
  vector: Stored<AnyVector>;
  /** Its line or row, and how many rows come before it, with those that were skipped. */
  at: number;
  ordinal: number;
  bytes: number;
}

/** What the rows are for. A collection that does not exist yet takes its shape from the file. */
export type Target = Partial<Shape> & { areQueries?: boolean };

const MOST_NOTICES = 50;
const MOST_SKIP_NOTICES = 10;
const theRow = (): string => 'this row';

export class RowReader {
  readonly input: Input;
  /** Known from the first sound row on. */
  shape: Shape | undefined;
  skipped = 0;
  /** Whether the last fault was that of one row. */
  wasSkippable = false;
  #firstSkipped: Fault | undefined;
  #hasIds: boolean | undefined;
  #unit = 'row';
  readonly #noticed = new Set<string>();

  constructor(
    source: FileSource,
    readonly options: ReadOptions,
    readonly target: Target,
  ) {
    this.input = new Input(source, options.signal);
  }

  placeOf(at: number): string {
    return `${this.#unit} ${at}`;
  }

  readonly notice = (message: string): void => {
    if (this.#noticed.has(message) || this.#noticed.size >= MOST_NOTICES) return;
    this.#noticed.add(message);
    this.options.onNotice?.(message);
  };

  #shapeOf(ownDimension: number, reading: Reading): Shape {
    const {
      name = '',
      dimension = ownDimension,
      metric = reading.metric ?? 'cosine',
    } = this.target;
    checkDimension(dimension);
    return { name, dimension, metric };
  }

  /** Gives nothing if the rows are dense. */
  #sparseShape(given: unknown): Shape | undefined {
    const { name = '', dimension, metric, sparse } = this.shape ?? this.target;
    if (sparse && dimension) return this.shape ?? { name, dimension, metric: 'dot', sparse };
    if (!isSparse(given)) return undefined;
    if (this.shape || sparse === null)
      throw new Fault(
        'this row has a sparse vector, where a dense one is needed.',
        undefined,
        'INVALID_VECTOR',
      );
    return { name, ...formOf(readCollectionSettings({ sparse: true, metric }).settings) };
  }

  #vectorOf({ vector: given }: Entry, reading: Reading): [Stored<AnyVector>, Shape] {
    const sparseShape = this.#sparseShape(given);
    if (sparseShape) return [readSparseRows([given], sparseShape, theRow).at(0), sparseShape];
    const isVector = Array.isArray(given) || isNumericArray(given);
    if (!isVector)
      throw new Fault('this row has no list of numbers for a vector.', undefined, 'INVALID_VECTOR');
    const shape = this.shape ?? this.#shapeOf(given.length, reading);
    if (given.length !== shape.dimension && this.target.dimension === undefined)
      throw new Fault(
        `this row has ${given.length} values, and those before it have ${shape.dimension}.`,
        undefined,
        'DIMENSION_MISMATCH',
      );
    const vector = given instanceof Float32Array ? given : new Float32Array(shape.dimension);
    copyVector(given, vector, 0, shape, theRow);
    return [checkValues(vector, shape, theRow), shape];
  }

  #checked(entry: Entry, ordinal: number, reading: Reading): CheckedRow {
    const [[vector, shape], hasId] = [this.#vectorOf(entry, reading), entry.id !== undefined];
    if (entry.id === null || hasId !== (this.#hasIds ?? hasId))
      throw new Fault(
        entry.id === null || !hasId
          ? 'this row has no id.'
          : 'this row has an id, and those before it have none.',
      );
    const id = hasId
      ? readId(typeof entry.id === 'bigint' ? fromBigInt(entry.id) : entry.id, () => 'the id')
      : undefined;
    const metadata = storable(entry.metadata, reading) as Metadata | undefined;
    const vectorBytes =
      vector instanceof Float32Array ? vector.byteLength : 8 * vector.values.length;
    const bytes = vectorBytes + (packMetadata(metadata, theRow)?.length ?? 0);
    [this.shape, this.#hasIds] = [shape, hasId];
    return { id, vector, metadata, at: entry.at, ordinal, bytes };
  }

  #rowOrFault(entry: Entry | Fault, ordinal: number, reading: Reading): CheckedRow | Fault {
    try {
      return entry instanceof Fault ? entry : this.#checked(entry, ordinal, reading);
    } catch (error) {
      if (error instanceof NearlistError) return new Fault(error.message, entry.at, error.code);
      throw error;
    }
  }

  #skip(fault: Fault): void {
    if ((this.wasSkippable = !this.options.skipBadRows)) throw fault;
    this.#firstSkipped ??= fault;
    if (++this.skipped <= MOST_SKIP_NOTICES)
      this.notice(`Skipped ${this.placeOf(fault.at ?? 0)}: ${fault.message}`);
  }

  async *rows(): AsyncGenerator<CheckedRow[]> {
    const { input, options, notice } = this;
    const { areQueries = false } = this.target;
    // That of a sparse collection may be far more than any file's.
    const dimension =
      (this.target.dimension ?? 0) > LIMITS.dimension ? undefined : this.target.dimension;
    try {
      throwIfAborted(options.signal);
      await input.open();
      if ((await input.bytes.peek(1)).length === 0) return;
      const format = options.format ?? (await detectFormat(input));
      if (hasLines(format)) this.#unit = 'line';
      const reading: Reading = { input, format, options, notice, dimension, areQueries };
      let ordinal = 0;
      for await (const entries of (await READERS[format]())(reading)) {
        throwIfAborted(options.signal);
        const rows = entries.map((entry) => this.#rowOrFault(entry, ordinal++, reading));
        for (const row of rows) if (row instanceof Fault) this.#skip(row);
        yield rows.filter((row): row is CheckedRow => !(row instanceof Fault));
      }
      if (!this.shape && this.#firstSkipped) {
        const { message, at, code } = this.#firstSkipped;
        throw new Fault(`${message} No other row could be read either.`, at, code);
      }
      if (reading.exportedDimension !== undefined)
        this.shape ??= this.#shapeOf(reading.exportedDimension, reading);
    } catch (error) {
      throwIfAborted(options.signal);
      throw error instanceof CallerError ? error : coded(error, 'INVALID_FILE');
    } finally {
      await input.close();
    }
  }

  /** The error for the caller: the file, the place, the cause and then `outcome`. */
  explained(error: unknown, outcome = ''): unknown {
    if (!(error instanceof NearlistError))
      return error instanceof CallerError ? error.cause : error;
    const at =
      error instanceof Fault && error.at !== undefined ? `, ${this.placeOf(error.at)}` : '';
    const message = `${this.input.path ?? 'the input'}${at}: ${error.message} ${outcome}`.trim();
    return new NearlistError(error.code, message, { cause: error.cause });
  }
}
