// Finds where each value of a long JSON text ends, so that they can be parsed one at a time.
import { endlessRecord, Fault } from '../faults.js';
import { FILE_LIMITS } from '../limits.js';
import type { Line } from './lines.js';

/**
 * The objects and arrays at the top of the text. Given `arrayStart`, they are those in the array
 * whose bracket ends there, and whatever follows that array is passed over.
 */
export async function* jsonValues(
  chunks: AsyncIterable<string>,
  arrayStart?: number,
): AsyncGenerator<Line[]> {
  let [line, depth, passed] = [1, 0, 0];
  let [isInString, isEscaped, isClosed] = [false, false, false];
  let open: Line | undefined;
  for await (const chunk of chunks) {
    const values: Line[] = [];
    let start = 0;
    for (let at = 0; at < chunk.length && !isClosed; at++) {
      const character = chunk[at];
      if (character === '\n') line++;
      if (passed + at < (arrayStart ?? 0)) continue;
      if (isInString) {
        isInString = isEscaped || character !== '"';
        isEscaped = !isEscaped && character === '\\';
      } else if (character === '{' || character === '[') {
        if (depth++ === 0) [open, start] = [{ at: line, text: '' }, at];
      } else if (!open) {
        isClosed = character === ']' && arrayStart !== undefined;
        if (!isClosed && /[^\s,]/.test(character))
          throw new Fault(
            `a row should start here with { or [, not ${JSON.stringify(character)}.`,
            line,
          );
      } else if (character === '"') isInString = true;
      else if ((character === '}' || character === ']') && --depth === 0) {
        values.push({ at: open.at, text: open.text + chunk.slice(start, at + 1) });
        open = undefined;
      }
    }
    passed += chunk.length;
    yield values;
    if (open && (open.text += chunk.slice(start)).length > FILE_LIMITS.recordCharacters)
      throw endlessRecord(open.at, 'the value that starts here');
  }
  if (open || (arrayStart !== undefined && !isClosed))
    throw new Fault('the file ends before this is closed. It is cut short.', open?.at ?? line);
}
