// Tells JSON, tables and lists of words apart by their first lines.
import { Doubt, endlessRecord, Fault } from '../faults.js';
import { FILE_LIMITS } from '../limits.js';
import type { Entry, Reading } from '../reader.js';
import { openSidecar } from '../sidecar.js';
import { decoded } from './decoding.js';
import { readJson } from './json.js';
import { DELIMITER_LINE, describedTable, findTable, readTable, type Table } from './table.js';
import { readWords, type WordLayout, wordLayout } from './words.js';

/** Layouts are inferred from this much, or from the first few lines if they are longer. */
const HEAD = { characters: 1 << 19, lines: 4 };
const JSON_START = /^\s*(\{\s*["}]|\[\s*[[{\]]|\[\s*-?[\d.e+-]+\s*[,\]])/i;

const lastLineEnd = (text: string): number =>
  Math.max(text.lastIndexOf('\n'), text.lastIndexOf('\r'));

/** The first lines, which do not depend on how the text arrives, and then all the text again. */
async function withHead(
  chunks: AsyncGenerator<string>,
  isJson: (start: string) => boolean,
): Promise<[string, AsyncIterable<string>]> {
  const held: string[] = [];
  async function* all(): AsyncGenerator<string> {
    yield* held;
    yield* chunks;
  }
  for (let text = '', wanted = HEAD.characters; ;) {
    if (text.length > wanted) {
      const start = text.slice(0, wanted);
      if (isJson(start)) return [start, all()];
      if (start.split(/[\r\n]+/, HEAD.lines + 1).length > HEAD.lines)
        return [start.slice(0, lastLineEnd(start) + 1), all()];
      if ((wanted *= 2) > FILE_LIMITS.recordCharacters)
        throw endlessRecord(start.split(/\r\n|\r|\n/).length, 'this line');
      continue;
    }
    const next = await chunks.next();
    if (next.done) return [text, all()];
    held.push(next.value);
    text += next.value;
  }
}

function attempt<T>(find: () => T): T | Fault {
  try {
    return find();
  } catch (error) {
    if (error instanceof Fault) return error;
    throw error;
  }
}

/** Of all the ways to split the lines, the one that gives the longest vectors. */
function bestLayout(head: string, reading: Reading): Table | WordLayout {
  const { options, format } = reading;
  const given = options.delimiter ?? DELIMITER_LINE.exec(head)?.[1];
  const words =
    given !== undefined || options.vectorField !== undefined
      ? undefined
      : attempt(() => wordLayout(head, reading));
  if (words && 'promisedRows' in words) return words;
  const uses = (delimiter: string): number => head.split(delimiter).length - 1;
  // Some words are punctuation.
  const least = words && !(words instanceof Fault) ? uses('\n') / 2 : 0;
  const delimiters =
    given !== undefined ? [given] : ['\t', ';', '|', ','].filter((mark) => uses(mark) > least);
  const tables = (delimiters.length > 0 ? delimiters : ['\t']).map((delimiter) => ({
    delimiter,
    found: attempt(() => findTable(head, delimiter, reading)),
  }));
  // A table whose layout is in doubt is not to be read in some other way that happens to fit.
  const doubt = [...tables.map(({ found }) => found), words].find(
    (found) => found instanceof Doubt,
  );
  const layouts = [...tables.map(({ found }) => found), words].filter(
    (found) => found !== undefined && !(found instanceof Fault),
  ) as (Table | WordLayout)[];
  const named = layouts.filter(
    (layout) => 'hasHeader' in layout && layout.hasHeader && layout.names.length > 1,
  );
  const [best] = (named.length > 0 && format !== 'text' ? named : layouts).sort(
    (a, b) => b.dimension - a.dimension,
  );
  if (best && (!doubt || named.includes(best))) return best;
  throw (doubt ?? tables.sort((a, b) => uses(b.delimiter) - uses(a.delimiter))[0].found) as Fault;
}

export async function* readText(reading: Reading): AsyncGenerator<(Entry | Fault)[]> {
  const { format, input } = reading;
  const isJson = (start: string): boolean =>
    format.startsWith('json') || (format === 'text' && JSON_START.test(start));
  const [head, text] = await withHead(decoded(input.bytes, reading), isJson);
  if (isJson(head)) return yield* readJson(head, text, reading);
  const sidecar = await openSidecar(reading);
  const described = sidecar && describedTable(head, sidecar.description);
  if (sidecar && !described)
    reading.notice(
      'The header is not the one that was exported, so the types in the sidecar are not used.',
    );
  const layout = described ?? bestLayout(head, reading);
  yield* 'delimiter' in layout
    ? readTable(text, layout, reading)
    : readWords(text, layout, reading);
}
