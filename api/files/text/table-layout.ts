// Works out from a table's first rows where its header, ids, vectors and metadata are.
import { Doubt, Fault } from '../faults.js';
import {
  ambiguous,
  chooseId,
  chooseVector,
  isUsualName,
  listed,
  noVectors,
  type VectorPlace,
} from '../names.js';
import type { Reading } from '../reader.js';
import { isPlainInteger, looksLikeList, looksNumeric, parseList } from './numbers.js';

export interface TableLayout {
  /** How many rows come before the data, of those that are not blank. */
  skipped: number;
  hasHeader: boolean;
  /** Without a header, they count from "1". */
  names: string[];
  id: string | undefined;
  vector: VectorPlace;
  /** A column that only counts the rows, as pandas and R write it. */
  counter: string | undefined;
  dimension: number;
  /** The cells that are not empty, by column. */
  samples: Map<string, string[]>;
  notices: string[];
}

const MOST_TITLE_ROWS = 20;

/** A tie goes to the greater. */
export function commonest(values: number[]): number {
  const counts = new Map<number, number>();
  for (const value of values) counts.set(value, (counts.get(value) ?? 0) + 1);
  return [...counts].sort(([a, ofA], [b, ofB]) => ofB - ofA || b - a)[0]?.[0] ?? 0;
}

const filled = (cells: string[]): number => cells.filter((cell) => cell !== '').length;
const mostly = <T>(items: T[], test: (item: T) => boolean): boolean =>
  2 * items.filter(test).length > items.length;
const countsUp = (cells: string[], from: number): boolean =>
  cells.every((cell, at) => cell === String(from + at));

/** For rows with no header. Whole numbers beside fractions could be either ids or coordinates. */
export function firstColumnHoldsIds(rows: string[][], { options, dimension }: Reading): boolean {
  const firsts = rows.map(([first]) => first);
  if (!mostly(firsts, (cell) => looksNumeric(cell, true) && !/^0\d/.test(cell))) return true;
  if (options.idField !== undefined) return options.idField === '1';
  const [width, isDistinct] = [rows[0].length, new Set(firsts).size === rows.length];
  if (!firsts.every((cell) => /^\d+$/.test(cell)) || !isDistinct || dimension === width)
    return false;
  if (dimension === width - 1) return true;
  if (
    rows.length < 2 ||
    !rows.every((cells) => mostly(cells.slice(1), (cell) => /[.,]/.test(cell)))
  )
    return false;
  throw new Doubt('its first column could hold ids or coordinates. Give --id-field 1, or --no-id.');
}

/** Titles have fewer cells than rows do, and no numbers of their own. */
function firstFullRow(rows: string[][], width: number): number {
  const usual = commonest(rows.filter(({ length }) => length === width).map(filled));
  const named = rows
    .slice(0, MOST_TITLE_ROWS)
    .findIndex(
      (cells) =>
        cells.length >= width - 1 && filled(cells) >= Math.min(2, usual) && cells.some(isUsualName),
    );
  const isData = (cells: string[]): boolean =>
    mostly(cells.filter(Boolean), (cell) => looksNumeric(cell, true)) || cells.some(looksLikeList);
  if (
    named >= 0 &&
    !rows
      .slice(0, named)
      .some((cells) => cells.length === width && filled(cells) > 1 && isData(cells))
  )
    return named;
  const isFull = (cells: string[]): boolean =>
    cells.length >= width - 1 && 2 * (filled(cells) + Number(cells[0] === '')) > usual;
  return Math.max(
    0,
    rows.findIndex((cells) => isFull(cells) || isData(cells)),
  );
}

function isHeader([first, ...later]: string[][], commas: boolean): boolean {
  const isValue = (cell = ''): boolean => looksNumeric(cell, commas) || looksLikeList(cell);
  if (later.length === 0) return !first.some(isValue);
  const valued = [...first.keys()].filter((column) =>
    mostly(later, (cells) => isValue(cells[column])),
  );
  if (2 * valued.filter((column) => !isValue(first[column])).length >= valued.length) return true;
  // pandas names columns 0, 1, 2 and so on.
  const numbers = first.filter((cell) => looksNumeric(cell, commas));
  if (
    numbers.length < first.length &&
    first.some((cell, at) => isUsualName(cell) || (at === 0 && cell === ''))
  )
    return countsUp(numbers, 0) || countsUp(numbers, 1);
  if (numbers.length < 2 || !countsUp(numbers, 0)) return false;
  if (numbers.length >= 8 || later.every((cells) => mostly(cells, (cell) => /[.,]/.test(cell))))
    return true;
  throw new Doubt('its first row could be a header or a vector. Give --header or --no-header.');
}

function uniqueNames(header: string[]): string[] {
  const taken = new Set<string>();
  return header.map((cell, column) => {
    let name = cell || `column ${column + 1}`;
    if (taken.has(name)) name = `${name} (column ${column + 1})`;
    taken.add(name);
    return name;
  });
}

/** With no telling name, all the columns of numbers are coordinates, unless some look like counts. */
function unnamedVector(numbers: string[], samples: Map<string, string[]>): string[] {
  const whole = numbers.filter((name) => samples.get(name)?.every(isPlainInteger));
  if (whole.length === 0 || whole.length === numbers.length) return numbers;
  throw new Doubt(
    `${listed(whole)} could be metadata or coordinates. List the coordinates in --vector-field, between commas.`,
  );
}

/** `rows` are not blank. With `commas`, numbers may have decimal commas. */
export function tableLayout(rows: string[][], commas: boolean, reading: Reading): TableLayout {
  const { options } = reading;
  const width = commonest(rows.slice(rows.length > 2 ? 1 : 0).map(({ length }) => length));
  const start = firstFullRow(rows, width);
  const hasHeader = options.header ?? isHeader(rows.slice(start), commas);
  const data = rows.slice(start + Number(hasHeader));
  if (data.length === 0) throw new Fault('it has a header but no rows.');
  // R leaves out the name of the first column.
  const lacksName =
    rows[start].length === width - 1 &&
    data.every((cells) => cells.at(-1) !== '') &&
    data.length > 1;
  const header = hasHeader
    ? [...(lacksName ? [''] : []), ...rows[start]]
    : Array.from({ length: width }, (_, at) => String(at + 1));
  const names = uniqueNames(header);
  const aligned = data.filter((cells) => cells.length === names.length);
  const sampled = aligned.length > 0 ? aligned : data;
  const samples = new Map(
    names.map((name, column) => [
      name,
      sampled.map((cells) => cells[column] ?? '').filter(Boolean),
    ]),
  );
  const having = (test: (cell: string) => boolean) => (name: string) =>
    mostly(samples.get(name)?.slice(0, 20) ?? [], test);

  let id = hasHeader || options.idField ? chooseId(names, options) : undefined;
  const firsts = samples.get(names[0]) ?? [];
  const isIndex = hasHeader && /^(|Unnamed: 0)$/.test(header[0]) && id !== names[0];
  const counter = isIndex && (countsUp(firsts, 0) || countsUp(firsts, 1)) ? names[0] : undefined;
  const hasLists = names.some(having((cell) => !looksNumeric(cell, commas) && looksLikeList(cell)));
  if (options.idField === undefined && id === undefined && counter === undefined) {
    const mayHoldIds =
      !hasHeader &&
      width > 1 &&
      !having((cell) => !looksNumeric(cell, commas) && looksLikeList(cell))(names[0]);
    if (isIndex || (mayHoldIds && (hasLists || firstColumnHoldsIds(sampled, reading))))
      id = names[0];
  }

  const others = names.filter((name) => name !== id && name !== counter);
  const numbers = others.filter(having((cell) => looksNumeric(cell, commas)));
  const isNumber = new Set(numbers);
  const lists = others.filter((name) => !isNumber.has(name)).filter(having(looksLikeList));
  const notices =
    start > 0
      ? [
          `The first ${start === 1 ? 'line is' : `${start} lines are`} taken for a title, and skipped.`,
        ]
      : [];
  let vector =
    hasHeader || options.vectorField
      ? chooseVector({ names: others, lists, numbers }, options)
      : undefined;
  if (vector === undefined && lists.length > 1) throw ambiguous(lists);
  vector ??= lists[0] ?? (hasHeader ? unnamedVector(numbers, samples) : numbers);
  if (vector.length === 0) throw noVectors(names);
  if (hasHeader && vector === numbers)
    notices.push(`The coordinates are taken to be ${listed(numbers)}.`);
  const list =
    typeof vector === 'string'
      ? samples.get(vector)?.find((cell) => looksLikeList(cell) && !cell.includes('...'))
      : undefined;
  const dimension =
    typeof vector !== 'string'
      ? vector.length
      : list && !/nan|inf/i.test(list)
        ? parseList(list).length
        : 1;
  return {
    skipped: start + Number(hasHeader),
    hasHeader,
    names,
    id,
    vector,
    counter,
    dimension,
    samples,
    notices,
  };
}
