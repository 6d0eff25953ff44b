import { mkdir, readFile, writeFile } from 'node:fs/promises';
import { dirname, join } from 'node:path';
import type { Plot } from './html.js';
import { type Table, toMarkdown } from './table.js';

const MARKER = '<!-- The benchmark suite writes everything below this line. -->';
const PLOTS = 'plots';

/** Replaces the figures at the end of a Markdown page. */
export async function updateManual(page: string, tables: Table[], plots: Plot[]): Promise<void> {
  const [written] = (await readFile(page, 'utf8').catch(() => '')).split(MARKER);
  const pictures = plots.map(({ heading, file }) => `![${heading}](${PLOTS}/${file})`);

  await mkdir(join(dirname(page), PLOTS), { recursive: true });
  for (const { file, svg } of plots) await writeFile(join(dirname(page), PLOTS, file), svg);
  const parts = [
    written + MARKER,
    ...tables.map(toMarkdown),
    ...(plots.length > 0 ? ['## Plots', ...pictures] : []),
  ];
  await writeFile(page, `${parts.join('\n\n')}\n`);
}
