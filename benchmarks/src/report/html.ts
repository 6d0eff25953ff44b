import { numericColumns, type Table } from './table.js';

const STYLE = `
  body { font: 15px/1.45 system-ui, sans-serif; color: #1c1c1c; max-width: 1080px; margin: 2rem auto; padding: 0 1rem; }
  h2 { font-size: 1.2rem; margin: 2.2rem 0 0.4rem; }
  p { color: #555; margin: 0.3rem 0 0.7rem; }
  svg { max-width: 100%; height: auto; display: block; margin: 1rem 0; }
  summary { cursor: pointer; margin: 0.6rem 0; }
  .scrolls { overflow-x: auto; }
  table { border-collapse: collapse; font-size: 0.9rem; font-variant-numeric: tabular-nums; }
  th, td { text-align: left; padding: 0.25rem 0.7rem; border-bottom: 1px solid #e4e4e4; }
  th { border-bottom-color: #888; }
  .figure { text-align: right; }
  td.figure { white-space: nowrap; }
  .pass { background: #e6f4ea; }
  .miss { background: #fde7e5; }
`;

export interface Plot {
  /** Plots with one heading are shown together. */
  heading: string;
  file: string;
  svg: string;
}

export interface Page {
  /** Shown before the plots. */
  summary: Table[];
  plots: Plot[];
  tables: Table[];
  /** Folded away until asked for. */
  details: Table[];
}

/** One file that needs no script and no network. */
export function toHtml({ summary, plots, tables, details }: Page): string {
  const section = (table: Table) => `<h2>${escape(table.title)}</h2>${grid(table)}`;
  const folded = (table: Table) =>
    `<details><summary>${escape(table.title)}</summary>${grid(table)}</details>`;
  return [
    '<!doctype html><html lang="en"><meta charset="utf-8">',
    '<meta name="viewport" content="width=device-width, initial-scale=1">',
    `<title>nearlist benchmarks</title><style>${STYLE}</style><h1>nearlist benchmarks</h1>`,
    ...summary.map(section),
    ...plots.map(({ heading, svg }, position) =>
      heading === plots[position - 1]?.heading ? svg : `<h2>${escape(heading)}</h2>${svg}`,
    ),
    ...tables.map(section),
    ...details.map(folded),
    '</html>\n',
  ].join('\n');
}

function grid(table: Table): string {
  const numeric = numericColumns(table);
  const row = (tag: string, texts: string[]) => {
    const cells = texts.map((text, column) => {
      const verdict = / (pass|MISS)$/.exec(text)?.[1].toLowerCase();
      const classes = [numeric[column] && 'figure', verdict].filter(Boolean).join(' ');
      return `<${tag} class="${classes}">${escape(text)}</${tag}>`;
    });
    return `<tr>${cells.join('')}</tr>`;
  };
  const note = table.note
    ? `<p>${escape(table.note).replace(/`(.+?)`/g, '<code>$1</code>')}</p>`
    : '';
  const rows = [row('th', table.header), ...table.rows.map((texts) => row('td', texts))];
  return `${note}<div class="scrolls"><table>${rows.join('\n')}</table></div>`;
}

function escape(text: string): string {
  return text.replace(/[&<>"]/g, (character) => `&#${character.charCodeAt(0)};`);
}
