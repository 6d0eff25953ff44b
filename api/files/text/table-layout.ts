// Works out from a table's first rows where its ids, vectors and metadata are.
import { Doubt, Fault } from '../faults.js';
import {
  ambiguous,
  chooseId,
  chooseVector,
  INDEX_KEY,
  isUsualName,
  listed,
  noVectors,
  type VectorPlace,
} from '../names.js';
import type { Reading } from '../reader.js';
import { isPlainInteger, looksLikeList, looksNumeric, parseList } from './numbers.js';
import {
  commonest,
  countsUp,
  firstFullRow,
  hasFractions,
  isHeader,
  mostly,
} from './table-header.js';

export interface TableLayout {
  /** How many rows come before the data, of those that are not blank. */
  skipped: number;
  hasHeader: boolean;
  /** Without a header, they count from "1". */
  names: string[];
  id: string | undefined;
  vector: VectorPlace;
  /** A column that only counts the rows, as pandas writes it. */
  counter: string | undefined;
  dimension: number;
  /** Whether numbers have decimal commas. */
  commas: boolean;
  /** The cells that are not empty, by column. */
  samples: Map<string, string[]>;
  notices: string[];
}

/** For rows with no header. Whole numbers beside fractions could be either ids or coordinates. */
export function firstColumnHoldsIds(rows: string[][], { options, dimension }: Reading): boolean {
  const firsts = rows.map(([first]) => first);
  if (!mostly(firsts, (cell) => looksNumeric(cell, true) && !/^0\d/.test(cell))) return true;
  if (options.idField !== undefined) return options.idField === '1';
  const [width, isDistinct] = [rows[0].length, new Set(firsts).size === rows.length];
  if (!firsts.every((cell) => /^\d+$/.test(cell)) || !isDistinct || dimension === width)
    return false;
  if (dimension === width - 1) return true;
  if (!rows.every((cells) => hasFractions(cells.slice(1)))) return false;
  throw new Doubt('its first column could hold ids or coordinates. Give --id-field 1, or --no-id.');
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

/** Where most fractions have points, "1,234" is no fraction. */
function usesDecimalCommas(rows: string[][]): boolean {
  const cells = rows.slice(0, 200).flat();
  return (
    cells.filter((cell) => /^-?\d+,\d+(e[-+]?\d+)?$/i.test(cell)).length >
    cells.filter((cell) => /\d\.\d/.test(cell)).length
  );
}

/** The names of the columns, which must be as many as most rows have cells. */
function headerOf(given: string[], data: string[][]): string[] {
  const isLonger = (cells: string[]): boolean => cells.slice(given.length).some(Boolean);
  if (!data.every(isLonger)) return given;
  // R leaves out the name of its column of row numbers.
  if (
    !given.some(isUsualName) &&
    countsUp(
      data.map(([first]) => first),
      1,
    ) &&
    data[0].length === given.length + 1
  )
    return ['', ...given];
  throw new Fault(
    `its rows have ${data[0].length} cells, and its header has ${given.length}. Put quotes around any cell that holds the delimiter.`,
  );
}

/** `rows` are not blank. */
export function tableLayout(rows: string[][], reading: Reading): TableLayout {
  const [{ options }, commas] = [reading, usesDecimalCommas(rows)];
  const width = commonest(rows.slice(rows.length > 2 ? 1 : 0).map(({ length }) => length));
  const start = firstFullRow(rows, width);
  const hasHeader = options.header ?? isHeader(rows.slice(start), commas);
  const data = rows.slice(start + Number(hasHeader));
  if (data.length === 0) throw new Fault('it has a header but no rows.');
  const header = hasHeader
    ? headerOf(rows[start], data)
    : Array.from({ length: width }, (_, at) => String(at + 1));
  const hasIndex = hasHeader && /^(|Unnamed: 0)$/.test(header[0]);
  const names = uniqueNames(
    hasIndex && !header.includes(INDEX_KEY) ? header.with(0, INDEX_KEY) : header,
  );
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
  const isIndex = hasIndex && id !== names[0];
  const counter = isIndex && countsUp(firsts, 0) ? names[0] : undefined;
  const hasLists = names.some(having((cell) => !looksNumeric(cell, commas) && looksLikeList(cell)));
  if (options.idField === undefined && id === undefined && counter === undefined) {
    const mayHoldIds =
      !hasHeader &&
      width > 1 &&
      !having((cell) => !looksNumeric(cell, commas) && looksLikeList(cell))(names[0]);
    if (
      (isIndex && !firsts.every(isPlainInteger)) ||
      (mayHoldIds && (hasLists || firstColumnHoldsIds(sampled, reading)))
    )
      id = names[0];
  }

  const others = names.filter((name) => name !== id && name !== counter);
  const numbers = others
    .filter(having((cell) => looksNumeric(cell, commas)))
    .filter((name) => !isIndex || name !== names[0]);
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
    commas,
    samples,
    notices,
  };
}
