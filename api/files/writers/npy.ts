import { NPY_MAGIC, vectorCheck } from '../arrays/npy.js';
import { spellJson } from '../../json.js';
import { changedMeanwhile } from './columns.js';
import type { Writing } from './writer.js';

/** NumPy pads its header so that the values are aligned. */
const HEADER_BYTES = 128;

export function npyHeader(type: string, rows: number, columns: number): Buffer {
  const literal = `{'descr': '<${type}', 'fortran_order': False, 'shape': (${rows}, ${columns}), }`;
  const start = NPY_MAGIC + String.fromCharCode(1, 0, HEADER_BYTES - 10, 0);
  return Buffer.from(`${(start + literal).padEnd(HEADER_BYTES - 1)}\n`, 'latin1');
}

export async function* write(writing: Writing): AsyncGenerator<Uint8Array> {
  const { count, description } = writing;
  yield npyHeader('f4', count, description.dimension);
  await writing.note(JSON.stringify(description));
  let written = 0;
  for await (const rows of writing.rows(true)) {
    written += rows.length;
    await writing.note(
      rows
        .map(({ id, vector, metadata }) => spellJson({ id, metadata, check: vectorCheck(vector) }))
        .join('\n'),
    );
    yield Buffer.concat(
      rows.map(({ vector }) => new Uint8Array(vector.buffer, vector.byteOffset, vector.byteLength)),
    );
  }
  if (written !== count) throw changedMeanwhile();
}
