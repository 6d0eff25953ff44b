// Finds where a table starts, and whether its first row names the columns.
import { Doubt } from '../faults.js';
import { isUsualName } from '../names.js';
import { looksLikeList, looksNumeric } from './numbers.js';

const MOST_TITLE_ROWS = 20;

/** A tie goes to the greater. */
export function commonest(values: number[]): number {
  const counts = new Map<number, number>();
  for (const value of values) counts.set(value, (counts.get(value) ?? 0) + 1);
  return [...counts].sort(([a, ofA], [b, ofB]) => ofB - ofA || b - a)[0]?.[0] ?? 0;
}

const filled = (cells: string[]): number => cells.filter((cell) => cell !== '').length;
export const mostly = <T>(items: T[], test: (item: T) => boolean): boolean =>
  2 * items.filter(test).length > items.length;
export const countsUp = (cells: string[], from: number): boolean =>
  cells.every((cell, at) => cell === String(from + at));

export const hasFractions = (cells: string[]): boolean =>
  mostly(cells, (cell) => /[.,]/.test(cell));

/** Titles have fewer cells than rows do, and no numbers of their own. */
export function firstFullRow(rows: string[][], width: number): number {
  const usual = commonest(rows.filter(({ length }) => length === width).map(filled));
  const isData = (cells: string[]): boolean =>
    mostly(cells.filter(Boolean), (cell) => looksNumeric(cell, true)) || cells.some(looksLikeList);
  const isNamed = (cells: string[]): boolean =>
    filled(cells) >= Math.min(2, usual) && cells.some(isUsualName);
  const firstData = rows.findIndex(
    (cells) => cells.length === width && filled(cells) > 1 && isData(cells),
  );
  const named = rows
    .slice(0, Math.min(MOST_TITLE_ROWS, firstData < 0 ? Infinity : firstData + 1))
    .filter(isNamed);
  if (named.length > 0)
    return rows.indexOf(named.find(({ length }) => length === width) ?? named[0]);
  const isFull = (cells: string[]): boolean =>
    cells.length >= width - 1 && 2 * (filled(cells) + Number(cells[0] === '')) > usual;
  return Math.max(
    0,
    rows.findIndex((cells) => isFull(cells) || isData(cells)),
  );
}

export function isHeader([first, ...later]: string[][], commas: boolean): boolean {
  const isValue = (cell = ''): boolean => looksNumeric(cell, commas) || looksLikeList(cell);
  if (later.length === 0) return !first.some(isValue);
  const valued = [...first.keys()].filter((column) =>
    mostly(later, (cells) => isValue(cells[column])),
  );
  if (2 * valued.filter((column) => !isValue(first[column])).length >= valued.length) return true;
  // pandas names columns 0, 1, 2 and so on.
  const numbers = first.filter((cell) => looksNumeric(cell, commas));
  const [fromZero, fromOne] = [countsUp(numbers, 0), countsUp(numbers, 1)];
  if (numbers.length === 0 || !(fromZero || fromOne)) return false;
  if (first.some((cell, at) => isUsualName(cell) || (at === 0 && cell === ''))) return true;
  const standsOut = later.every(hasFractions);
  if (fromZero && (numbers.length >= 8 || (standsOut && numbers.length > 1))) return true;
  if (!standsOut && !(fromZero && numbers.length > 1)) return false;
  throw new Doubt('its first row could be a header or a vector. Give --header or --no-header.');
}
