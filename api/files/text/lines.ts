import { endlessRecord } from '../faults.js';
import { FILE_LIMITS } from '../limits.js';

export interface Line {
  at: number;
  text: string;
}

export const LINE_END = /\r\n|\n|\r/;

/** The lines that are not blank, several at a time. */
export async function* linesOf(
  chunks: AsyncIterable<string> | Iterable<string>,
): AsyncGenerator<Line[]> {
  let [open, at, endedInReturn] = ['', 1, false];
  for await (const chunk of chunks) {
    const texts = (endedInReturn ? chunk.replace(/^\n/, '') : chunk).split(LINE_END);
    endedInReturn = chunk.endsWith('\r');
    texts[0] = open + texts[0];
    if (texts[0].length > FILE_LIMITS.recordCharacters) throw endlessRecord(at, 'this line');
    open = texts.pop() as string;
    yield texts.map((text) => ({ at: at++, text })).filter(({ text }) => /\S/.test(text));
  }
  if (/\S/.test(open)) yield [{ at, text: open }];
}
