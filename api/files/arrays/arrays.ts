// Makes rows of a file's named arrays: one holds the vectors, and others their ids and metadata.
import { show } from '../../../engine/errors.js';
import { LIMITS } from '../../../engine/limits.js';
import { Fault, tooLarge } from '../faults.js';
import { metadataOf } from '../metadata.js';
import { chooseId, chooseVector, noVectors } from '../names.js';
import type { Entry, Reading } from '../reader.js';
import type { Values } from './value-types.js';

export interface NamedArray {
  name: string;
  shape: number[];
  /** Absent if its values cannot be read, and then `read` says why. */
  type: { bytes: number; isNumber: boolean } | undefined;
  /** The values of some rows, row by row. Each call starts where the last one ended. */
  read(first: number, count: number, columns: number): Promise<Values>;
}

const SLICE_BYTES = 4 << 20;
const SLICE_ROWS = 4096;

export function sliceRows(rowBytes: number): number {
  return Math.min(SLICE_ROWS, Math.ceil(SLICE_BYTES / rowBytes));
}

export function checkDimension(dimension: number): void {
  if (!(dimension > 0))
    throw new Fault(`it says that a vector has ${dimension} values. Check the format.`);
  if (dimension > LIMITS.dimension)
    throw tooLarge(
      `it says that a vector has ${dimension} values, and the limit is ${LIMITS.dimension}. Check the format.`,
    );
}

function vectorAt(values: Values, start: number, columns: number): unknown {
  return Array.isArray(values)
    ? values.slice(start, start + columns).map(Number)
    : values.subarray(start, start + columns);
}

/** An array with one axis is one vector, and further axes of length 1 do not count. */
function matrixShape({ name, shape }: NamedArray): [rows: number, columns: number] {
  const axes =
    shape.length > 2 ? [shape[0], ...shape.slice(1).filter((length) => length !== 1)] : shape;
  if (axes.length === 0 || axes.length > 2)
    throw new Fault(
      `${show(name)} has shape (${shape.join(', ')}). Reshape it to one row for each vector.`,
    );
  const [rows, columns = 1] = shape.length === 1 ? [1, shape[0]] : axes;
  checkDimension(columns);
  return [rows, columns];
}

function chooseMatrix(arrays: NamedArray[], { options, areQueries }: Reading): NamedArray {
  const test = arrays.find(({ name }) => name === 'test');
  if (test && areQueries && options.vectorField === undefined) return test;
  const names = arrays.map(({ name }) => name);
  if (arrays.length === 1 && options.vectorField === undefined) return arrays[0];
  const lists = arrays
    .filter(({ shape, type }) => shape.length > 1 && type?.isNumber)
    .map(({ name }) => name);
  const chosen = chooseVector({ names, lists, numbers: [] }, options);
  const found = arrays.find(({ name }) => name === chosen);
  if (!found) throw noVectors(names);
  return found;
}

export async function* entriesOfArrays(
  arrays: NamedArray[],
  reading: Reading,
): AsyncGenerator<Entry[]> {
  const matrix = chooseMatrix(arrays, reading);
  const [rows, columns] = matrixShape(matrix);
  if (matrix.type?.isNumber === false)
    throw new Fault(`${show(matrix.name)} does not hold numbers.`);
  const others = reading.areQueries ? [] : arrays.filter((array) => array !== matrix);
  const isBeside = ({ shape }: NamedArray): boolean =>
    shape[0] === rows && shape.slice(1).every((length) => length === 1);
  const idName = chooseId(
    others.map(({ name }) => name),
    reading.options,
  );
  const ids = others.find(({ name }) => name === idName);
  if (ids && !isBeside(ids))
    throw new Fault(
      `${show(ids.name)} has shape (${ids.shape.join(', ')}), but there are ${rows} vectors. Choose with --id-field or --no-id.`,
    );
  const fields = others.filter((array) => array !== ids && array.type && isBeside(array));
  for (const { name } of others.filter((array) => array !== ids && !fields.includes(array)))
    reading.notice(`The array ${show(name)} is left out.`);

  const rowBytes = [ids, ...fields].reduce(
    (sum, array) => sum + (array?.type?.bytes ?? 0),
    8 * columns,
  );
  for (
    let first = 0, count;
    (count = Math.min(sliceRows(rowBytes), rows - first)) > 0;
    first += count
  ) {
    const [vectors, idValues] = [
      await matrix.read(first, count, columns),
      await ids?.read(first, count, 1),
    ];
    const fieldValues: Values[] = [];
    for (const field of fields) fieldValues.push(await field.read(first, count, 1));
    reading.input.share = (first + count) / rows;
    yield Array.from({ length: count }, (_, row) => ({
      at: first + row,
      id: idValues?.[row],
      vector: vectorAt(vectors, row * columns, columns),
      metadata: metadataOf(fields.map(({ name }, at) => [name, fieldValues[at][row]])),
    }));
  }
}

/** Refuses a header that promises other than what the file has room for. */
export function checkSize(promised: number, actual: number | undefined): void {
  if (actual === undefined || promised === actual) return;
  const remedy =
    promised > actual ? 'It is cut short, or has another format.' : 'Check the format.';
  throw new Fault(
    `its header promises ${promised} bytes of values, but it has ${actual}. ${remedy}`,
  );
}

export function elementCount(shape: number[]): number {
  return shape.reduce((product, length) => product * length, 1);
}
