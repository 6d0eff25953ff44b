import { markdownTable } from 'markdown-table';

export interface Table {
  title: string;
  note?: string;
  header: string[];
  rows: string[][];
}

/** Columns of figures are set flush right. */
export function numericColumns({ header, rows }: Table): boolean[] {
  return header.map((_, column) => rows.every((row) => /^([-+]?\d|–|$)/.test(row[column])));
}

export function toMarkdown(table: Table): string {
  const align = numericColumns(table).map((numeric) => (numeric ? 'r' : ''));
  const grid = markdownTable([table.header, ...table.rows], { align });
  return [`## ${table.title}`, table.note, grid].filter(Boolean).join('\n\n');
}
