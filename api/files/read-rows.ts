import { fields } from '../../engine/portable.js';
import { checkedReadOptions, checkedSource, READ_OPTIONS } from './options.js';
import { RowReader } from './row-reader.js';
import type { FileRow, FileSource, ReadOptions } from './types.js';

/** The dense rows of a file in any format that `importFile` takes, as they would be stored. */
export async function* readRows(
  source: FileSource,
  options?: ReadOptions,
): AsyncGenerator<FileRow, void> {
  const checked = checkedReadOptions(fields(options, READ_OPTIONS, 'the options of readRows'));
  const reader = new RowReader(checkedSource(source), checked, {
    metric: 'l2',
    sparse: null,
  });
  try {
    for await (const rows of reader.rows())
      for (const { id, vector, metadata } of rows)
        yield { id, vector: (vector as Float32Array).slice(), metadata };
  } catch (error) {
    throw reader.explained(error);
  }
}
