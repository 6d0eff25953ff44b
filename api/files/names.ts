// Which of a file's fields, columns or arrays hold the vectors and the ids.
import { show } from '../../engine/errors.js';
import { Doubt, Fault } from './faults.js';
import type { ReadOptions } from './types.js';

const VECTOR_NAMES = ['vector', 'embedding', 'values', 'vectors', 'embeddings', 'emb', 'train'];
const ID_NAMES = ['id', '_id', 'ids'];

/** The metadata key of pandas's index, where that has no name and is not the id. */
export const INDEX_KEY = 'index';

const plain = (name: string): string => name.trim().toLowerCase();

export function listed(names: string[]): string {
  return names.slice(0, 8).map(show).join(', ') + (names.length > 8 ? ', …' : '') || 'none';
}

/** In any case, but the very name comes first. */
function findName(names: string[], wanted: string): string | undefined {
  return names.includes(wanted) ? wanted : names.find((name) => plain(name) === plain(wanted));
}

function firstOf(names: string[], wanted: string[]): string | undefined {
  return wanted.map((name) => findName(names, name)).find((name) => name !== undefined);
}

export function isVectorName(name: string): boolean {
  return VECTOR_NAMES.includes(plain(name));
}

export function isUsualName(name: string): boolean {
  return [...VECTOR_NAMES, ...ID_NAMES].includes(plain(name));
}

function missingName(wanted: string, names: string[]): Fault {
  return new Fault(`nothing in it is named ${show(wanted)}. Its names are ${listed(names)}.`);
}

export function chooseId(names: string[], { idField }: ReadOptions): string | undefined {
  if (idField === undefined) return firstOf(names, ID_NAMES);
  const found = idField === false ? undefined : findName(names, idField);
  if (found === undefined && idField !== false) throw missingName(idField, names);
  return found;
}

/** Columns such as d0, d1, d2, by their prefix, each in the order of its numbers. */
function numberedFamilies(names: string[]): Map<string, string[]> {
  const families = new Map<string, [number, string][]>();
  for (const name of names.filter(({ length }) => length < 200)) {
    const [, prefix, number] = /^(.*?)[ _.[-]?(\d+)]?$/.exec(plain(name)) ?? [];
    if (number === undefined) continue;
    if (!families.has(prefix)) families.set(prefix, []);
    families.get(prefix)?.push([Number(number), name]);
  }
  const inOrder = (members: [number, string][]): string[] =>
    members.sort(([a], [b]) => a - b).map(([, name]) => name);
  return new Map([...families].map(([prefix, members]) => [prefix, inOrder(members)]));
}

export interface Candidates {
  names: string[];
  /** Those that hold lists of numbers, and those that hold single numbers. */
  lists: string[];
  numbers: string[];
}

/** One name that holds whole vectors, or one for each coordinate. */
export type VectorPlace = string | string[];

function chooseNamed({ names, numbers }: Candidates, wanted: string): VectorPlace {
  const found = findName(names, wanted);
  if (found !== undefined) return numbers.includes(found) ? [found] : found;
  const family = numberedFamilies(names).get(plain(wanted).replace(/[ _.-]$/, ''));
  if (family) return family;
  return wanted.split(',').map((part) => {
    const name = findName(names, part);
    if (name === undefined) throw missingName(part, names);
    return name;
  });
}

export function ambiguous(choices: string[]): Fault {
  return new Doubt(`${listed(choices)} could each hold the vectors. Choose with --vector-field.`);
}

function checkUnbroken(family: string[]): void {
  const numbers = family.map((name) => Number(/(\d+)\D*$/.exec(name)?.[1]));
  const gap = numbers.findIndex((number, at) => number !== numbers[0] + at);
  if (gap > 0)
    throw new Doubt(
      `${show(family[gap])} follows ${show(family[gap - 1])}, so a coordinate could be missing. If none is, give their prefix as --vector-field.`,
    );
}

/** Gives nothing if no name stands out. */
export function chooseVector(
  candidates: Candidates,
  options: ReadOptions,
): VectorPlace | undefined {
  if (options.vectorField !== undefined) return chooseNamed(candidates, options.vectorField);
  const { names, lists, numbers } = candidates;
  const usual = lists.filter(isVectorName);
  if (usual.length > 1) throw ambiguous(usual);
  if (usual.length === 1) return usual[0];

  // A column with some bad cells still belongs to its family.
  const isNumber = new Set(numbers);
  const families = [...numberedFamilies(names).values()]
    .filter((family) => 2 * family.filter((name) => isNumber.has(name)).length >= family.length)
    .sort((a, b) => b.length - a.length);
  const [largest = [], second = []] = families;
  const axes = ['x', 'y', 'z', 'w'].map((axis) => findName(numbers, axis));
  const point = axes.slice(0, [...axes, undefined].indexOf(undefined)) as string[];
  const rivals = [largest, ...(second.length === largest.length ? [second] : []), point].filter(
    ({ length }) => length > 1,
  );
  // Beside many numbered columns, x and y are surely something else.
  const choices: VectorPlace[] = [
    ...lists,
    ...rivals.filter((rival) => rival !== point || largest.length < 8),
  ];
  if (choices.length > 1) throw ambiguous(choices.map((choice) => [choice].flat()[0]));
  if (choices[0] === largest) checkUnbroken(largest);
  return (
    choices[0] ??
    firstOf(
      names.filter((name) => !isNumber.has(name)),
      VECTOR_NAMES,
    )
  );
}

export function noVectors(names: string[], at?: number): Fault {
  return new Fault(`no vector was found among ${listed(names)}. Name it with --vector-field.`, at);
}
