import { open, rename, writeFile } from 'node:fs/promises';

/** A `.fbin` or `.ibin` file is two little-endian int32 (rows, columns), then 4-byte values. */
export const HEADER_BYTES = 8;

export interface Shape {
  rows: number;
  columns: number;
}

export async function readShape(path: string): Promise<Shape> {
  const [rows, columns] = new Int32Array(await readBytes(path, 0, HEADER_BYTES));
  return { rows, columns };
}

/** Reads `count` rows from `first` on, or as many of them as the file has. */
export async function readMatrix(
  path: string,
  first = 0,
  count = Infinity,
): Promise<Shape & { buffer: ArrayBuffer }> {
  const shape = await readShape(path);
  const rows = Math.min(count, shape.rows - first);
  const rowBytes = 4 * shape.columns;
  const buffer = await readBytes(path, HEADER_BYTES + first * rowBytes, rows * rowBytes);
  return { ...shape, rows, buffer };
}

/** The file appears whole or not at all. */
export async function writeMatrix(
  path: string,
  values: Float32Array,
  columns: number,
): Promise<void> {
  const header = Int32Array.of(values.length / columns, columns);
  await writeFile(`${path}.partial`, [header, values]);
  await rename(`${path}.partial`, path);
}

async function readBytes(path: string, position: number, length: number): Promise<ArrayBuffer> {
  const file = await open(path);
  try {
    const bytes = new Uint8Array(length);
    const { bytesRead } = await file.read(bytes, 0, length, position);
    if (bytesRead < length) throw new Error(`${path} is cut short. Delete its folder and retry.`);
    return bytes.buffer;
  } finally {
    await file.close();
  }
}
