// The ways in which one JSON object can hold a whole table.
import { type Fields, isPlainObject } from '../../../engine/portable.js';
import { isUsualName, isVectorName } from '../names.js';
import { isSparse } from '../sparse-vectors.js';

const isVector = (value: unknown): value is number[] =>
  Array.isArray(value) && typeof value[0] === 'number';
const isArrayOf = <T>(value: unknown, test: (item: unknown) => item is T): value is T[] =>
  Array.isArray(value) && value.length > 0 && value.every(test);
const isArray = (value: unknown): value is unknown[] => Array.isArray(value);

export const ROW_KEYS = /data|rows|items|records|points|vectors|embeddings/i;

/** `{ "cat": [1, 2], "dog": [3, 4] }`. A vocabulary may well have the word "vector". */
function vectorsById(members: [string, unknown][]): Fields[] | undefined {
  const vectors = members.map(([, value]) => value);
  const isRow = members.some(([key], at) => isUsualName(key) && (at === 0 || members.length === 2));
  if (isRow || !isArrayOf(vectors, isVector)) return undefined;
  const isTable =
    !members.some(([key]) => isUsualName(key)) ||
    vectors.every(({ length }) => length === vectors[0].length);
  return isTable ? members.map(([id, vector]) => ({ id, vector })) : undefined;
}

/** `{ "ids": [...], "embeddings": [[...]] }`, as Chroma gives it. */
function arraysAsColumns(members: [string, unknown][]): Fields[] | undefined {
  const [, matrix] = members.find(([, value]) => isArrayOf(value, isVector)) ?? [];
  // A row can have such an array in its metadata.
  if (!isArray(matrix) || members.some(([key, value]) => isVectorName(key) && isVector(value)))
    return undefined;
  const columns = members.filter(
    (member): member is [string, unknown[]] =>
      isArray(member[1]) && member[1].length === matrix.length,
  );
  const nameOf = (key: string): string => (key === 'metadatas' ? 'metadata' : key);
  return matrix.map((_, row) =>
    Object.fromEntries(columns.map(([key, values]) => [nameOf(key), values[row]])),
  );
}

/** pandas's orients "columns", which is its default, and "index". */
function objectsByLabel(members: [string, unknown][]): Fields[] | undefined {
  const objects = members.map(([, value]) => value);
  if (!isArrayOf(objects, isPlainObject)) return undefined;
  const labelled = (label: string, row: Fields): Fields =>
    /^\d+$/.test(label) || Object.keys(row).some((key) => /^_?id$/i.test(key))
      ? row
      : { id: label, ...row };
  if (members.some(([key]) => isVectorName(key)))
    return Object.keys(objects[0]).map((label) =>
      labelled(label, Object.fromEntries(members.map(([key], at) => [key, objects[at][label]]))),
    );
  const hasVectors = objects.every((row) => Object.keys(row).some(isVectorName));
  return hasVectors ? members.map(([label], at) => labelled(label, objects[at])) : undefined;
}

/** Gives nothing if the object is just one row. */
export function rowsOfDocument(document: Fields): Fields[] | undefined {
  const [{ columns, data }, members] = [document, Object.entries(document)];
  // pandas's orient "split".
  if (isArray(columns) && isArrayOf(data, isArray))
    return data.map((cells) =>
      Object.fromEntries(columns.map((name, at) => [String(name), cells[at]])),
    );
  if (members.some(([key, value]) => isVectorName(key) && isSparse(value))) return undefined;
  const isRow = members.some(([key, value]) => isVectorName(key) && isVector(value));
  const wrapped = isRow
    ? undefined
    : members.find(([key, value]) => ROW_KEYS.test(key) && isArrayOf(value, isPlainObject));
  return (
    (wrapped?.[1] as Fields[] | undefined) ??
    vectorsById(members) ??
    arraysAsColumns(members) ??
    objectsByLabel(members)
  );
}
