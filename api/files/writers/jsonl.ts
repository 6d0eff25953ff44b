import { spellJson } from '../../json.js';
import { spellAnyVector } from '../sparse-vectors.js';
import type { Writing } from './writer.js';

export async function* write(writing: Writing): AsyncGenerator<string> {
  for await (const rows of writing.rows(true)) {
    const lines = rows.map(({ id, vector, metadata }) => {
      const last = metadata ? `,"metadata":${spellJson(metadata)}` : '';
      return `{"id":${spellJson(id)},"vector":${spellAnyVector(vector)}${last}}\n`;
    });
    yield lines.join('');
  }
}
