// What the command shows. Results go to standard output, and all else to standard error.
import { once } from 'node:events';
import { Presets, SingleBar } from 'cli-progress';
import Table from 'cli-table3';

/** Text from a file or a database must not move the cursor, or reorder the line. */
export function printable(text: string): string {
  return text.replace(/[\p{Cc}\u2028-\u202e\u2066-\u2069]/gu, (character) =>
    character === '\n' ? '\\n' : `\\u${character.charCodeAt(0).toString(16).padStart(4, '0')}`,
  );
}

async function print(text: string): Promise<void> {
  if (!process.stdout.write(`${text}\n`)) await once(process.stdout, 'drain');
}

/** One line of JSON if that was asked for, and otherwise the lines of text. */
export function printResult(
  { json }: { json?: boolean },
  result: unknown,
  ...lines: string[]
): Promise<void> {
  return print(json ? JSON.stringify(result) : lines.map(printable).join('\n'));
}

export const count = (value: number): string => value.toLocaleString('en-US');
export const counted = (value: number, noun: string): string =>
  `${count(value)} ${noun}${value === 1 ? '' : 's'}`;

export function size(bytes: number): string {
  const power = Math.min(4, Math.floor(Math.log10(Math.max(1, bytes)) / 3));
  return `${Number((bytes / 1000 ** power).toPrecision(3))} ${['B', 'kB', 'MB', 'GB', 'TB'][power]}`;
}

const BORDERS =
  'top top-mid top-left top-right bottom bottom-mid bottom-left bottom-right left left-mid mid mid-mid right right-mid';

/** The lines of a table. A heading that starts with `>` is of a column set flush right. */
export function table(headings: string[], rows: string[][]): string[] {
  const grid = new Table({
    chars: { ...Object.fromEntries(BORDERS.split(' ').map((part) => [part, ''])), middle: '  ' },
    style: { 'padding-left': 0, 'padding-right': 0, head: [], border: [] },
    colAligns: headings.map((heading) => (heading.startsWith('>') ? 'right' : 'left')),
  });
  const header = headings.some(Boolean)
    ? [headings.map((heading) => heading.replace(/^>/, ''))]
    : [];
  for (const cells of [...header, ...rows]) grid.push(cells.map(printable));
  return grid
    .toString()
    .split('\n')
    .map((line) => line.trimEnd());
}

let bar: SingleBar | undefined;

function clearBar(): void {
  bar?.stop();
  bar = undefined;
}

export function notice(message: string): void {
  clearBar();
  console.error(printable(message));
}

/** Shows a bar while `work` reports its progress, if standard error is a terminal. */
export function withProgress<T>(
  title: string,
  work: (show: (share: number | undefined, detail: string) => void) => Promise<T>,
): Promise<T> {
  return work((share, detail) => {
    if (!process.stderr.isTTY) return;
    if (!bar) {
      const format =
        share === undefined ? `${title} {detail}` : `${title} {bar} {percentage}% {detail}`;
      bar = new SingleBar(
        { format, clearOnComplete: true, linewrap: true, barsize: 30 },
        Presets.shades_classic,
      );
      bar.start(1000, 0, { detail });
    }
    bar.update(Math.floor(1000 * (share ?? 0)), { detail });
  }).finally(clearBar);
}
