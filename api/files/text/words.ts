// GloVe and word2vec text: on each line a word, and then its coordinates between spaces.
import { Fault } from '../faults.js';
import { entryOrFault } from '../object-rows.js';
import type { Entry, Reading } from '../reader.js';
import { LINE_END, linesOf } from './lines.js';
import { coordinates, looksNumeric } from './numbers.js';
import { commonest } from './table-header.js';
import { firstColumnHoldsIds } from './table-layout.js';

export interface WordLayout {
  dimension: number;
  hasWords: boolean;
  /** word2vec's first line gives the rows and the dimension. */
  promisedRows?: number;
}

/** Only spaces and tabs separate: a word may hold any other blank. */
const partsOf = (line: string): string[] => line.split(/[ \t]+/).filter((part) => part !== '');
const isComment = (line: string): boolean =>
  /^# /.test(line) && !looksNumeric(partsOf(line).at(-1) ?? '', true);

/** Gives nothing if the lines do not end in numbers. */
export function wordLayout(head: string, reading: Reading): WordLayout | undefined {
  const lines = head
    .split(LINE_END)
    .filter((line) => /\S/.test(line) && !isComment(line))
    .slice(0, 200)
    .map(partsOf);
  const [first = [], ...later] = lines;
  const [rows, columns] = first.map(Number);
  const hasHeader =
    /^\d+ \d+$/.test(first.join(' ')) &&
    commonest(later.map(({ length }) => length)) === columns + 1 &&
    (columns !== 1 || rows === later.length);
  if (hasHeader) return { dimension: columns, hasWords: true, promisedRows: rows };
  const width = commonest(lines.map(({ length }) => length));
  const usual = lines.filter(({ length }) => length === width);
  const numeric = usual.filter((parts) => parts.slice(1).every((part) => looksNumeric(part, true)));
  if (width < 2 || 2 * numeric.length <= usual.length) return undefined;
  const hasWords = firstColumnHoldsIds(numeric, reading);
  return { dimension: width - Number(hasWords), hasWords };
}

export async function* readWords(
  text: AsyncIterable<string>,
  layout: WordLayout,
  reading: Reading,
): AsyncGenerator<(Entry | Fault)[]> {
  const { dimension, hasWords, promisedRows } = layout;
  let rows = promisedRows === undefined ? 0 : -1;
  const entryOf = (at: number, line: string): Entry => {
    const parts = partsOf(line);
    // Some of GloVe's words hold spaces.
    const isPhrase =
      parts.length > dimension + 1 && !looksNumeric(parts[parts.length - dimension - 1], true);
    const word = hasWords
      ? parts.splice(0, isPhrase ? parts.length - dimension : 1).join(' ')
      : undefined;
    const vector = coordinates(parts, true);
    if (vector.length !== dimension)
      throw new Fault(
        `this line has ${vector.length} values, and the others have ${dimension}.`,
        at,
        'DIMENSION_MISMATCH',
      );
    return reading.options.idField === false && hasWords
      ? { at, vector, metadata: { word } }
      : { at, id: word, vector };
  };
  for await (const lines of linesOf(text))
    yield lines
      .filter(({ text }) => !isComment(text) && rows++ >= 0)
      .map(({ at, text }) => entryOrFault(at, () => entryOf(at, text)));
  if (promisedRows !== undefined && rows !== promisedRows)
    reading.notice(`The first line promises ${promisedRows} words, but there are ${rows}.`);
}
