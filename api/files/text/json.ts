// JSON Lines, and JSON: an array of rows, or an object that holds them.
import { isPlainObject } from '../../../engine/portable.js';
import { Fault, jsonOrFault } from '../faults.js';
import { entryOrFault, ObjectRows } from '../object-rows.js';
import type { Entry, Reading } from '../reader.js';
import { ROW_KEYS, rowsOfDocument } from './json-documents.js';
import { jsonValues } from './json-values.js';
import { LINE_END, linesOf } from './lines.js';

const ARRAY_OF_ROWS = /^\s*\[(?=\s*[[{\]])/;
/** An array of objects under one of these keys is streamed. Any other object is parsed whole. */
const WRAPPED_ROWS = new RegExp(
  String.raw`^\s*\{(?:\s*"\w+"\s*:\s*(?:"[^"\\]*"|[\w.-]+)\s*,)*\s*"(?:${ROW_KEYS.source})"\s*:\s*\[(?=\s*\{)`,
  'i',
);

/** Whether the first line is a whole row, and not the start of a longer value. */
function hasRowsByLine(head: string, { format }: Reading): boolean {
  const [first, second] = head
    .trimStart()
    .split(LINE_END)
    .filter((line) => /\S/.test(line));
  if (/^[[{]\s*$/.test(first ?? '') || ARRAY_OF_ROWS.test(head)) return false;
  if (second === undefined) return format === 'jsonl' && !WRAPPED_ROWS.test(head);
  return format === 'jsonl' || (/[\]}]\s*$/.test(first) && /^\s*[[{]/.test(second));
}

export async function* readJson(
  head: string,
  text: AsyncIterable<string>,
  reading: Reading,
): AsyncGenerator<(Entry | Fault)[], void> {
  const byLine = hasRowsByLine(head, reading);
  const arrayStart = byLine
    ? undefined
    : (ARRAY_OF_ROWS.exec(head) ?? WRAPPED_ROWS.exec(head))?.[0].length;
  const rows = new ObjectRows(reading);
  for await (const values of byLine ? linesOf(text) : jsonValues(text, arrayStart)) {
    yield values.flatMap<Entry | Fault>(({ at, text }) =>
      entryOrFault(at, () => {
        const value = jsonOrFault(text);
        const all =
          !byLine && arrayStart === undefined && isPlainObject(value) && rowsOfDocument(value);
        if (all) return all.map((row) => entryOrFault(at, () => rows.entry(at, row)));
        return isPlainObject(value) ? rows.entry(at, value) : { at, vector: value };
      }),
    );
  }
}
