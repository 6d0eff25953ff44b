// JSON Lines, and JSON: an array of rows, an object that wraps one, or an object of vectors by id.
import { isPlainObject } from '../../../engine/input/values.js';
import { Fault, jsonOrFault } from '../faults.js';
import { entryOrFault, ObjectRows } from '../object-rows.js';
import type { Entry, Reading } from '../reader.js';
import { jsonValues } from './json-values.js';
import { LINE_END, linesOf } from './lines.js';
import { isUsualName } from '../names.js';

const ARRAY_OF_ROWS = /^\s*\[(?=\s*[[{\]])/;
const WRAPPED_ROWS =
  /^\s*\{(?:\s*"\w+"\s*:\s*(?:"[^"\\]*"|[\w.-]+)\s*,)*\s*"(?:data|rows|items|records|points|vectors|embeddings)"\s*:\s*\[(?=\s*[[{])/i;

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

function isVectorsById(value: unknown, { options }: Reading): value is Record<string, unknown> {
  if (!isPlainObject(value) || options.vectorField !== undefined) return false;
  const members = Object.entries(value);
  return (
    members.length > 1 &&
    members.every(
      ([key, vector]) =>
        Array.isArray(vector) && typeof vector[0] === 'number' && !isUsualName(key),
    )
  );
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
  if (
    arrayStart !== undefined &&
    /^\s*\{[^]*"ids"\s*:\s*\[/.test(head) &&
    head.slice(arrayStart).trimStart()[0] === '['
  )
    throw new Fault(
      'its ids and its vectors are in separate arrays. Save one object for each row.',
    );
  const rows = new ObjectRows(reading);
  for await (const values of byLine ? linesOf(text) : jsonValues(text, arrayStart)) {
    yield values.flatMap<Entry | Fault>(({ at, text }) =>
      entryOrFault(at, () => {
        const value = jsonOrFault(text);
        if (!byLine && arrayStart === undefined && isVectorsById(value, reading))
          return Object.entries(value).map(([id, vector]) => ({ at, id, vector }));
        return isPlainObject(value) ? rows.entry(at, value) : { at, vector: value };
      }),
    );
  }
}
