// Makes rows of objects, such as those of JSON and Parquet.
import { show } from '../../engine/errors.js';
import { type Fields, isPlainObject } from '../../engine/portable.js';
import { Doubt, Fault } from './faults.js';
import { metadataOf } from './metadata.js';
import { chooseId, chooseVector, isVectorName, noVectors, type VectorPlace } from './names.js';
import type { Entry, Reading } from './reader.js';
import { isSparse } from './sparse-vectors.js';
import { looksLikeList, parseList } from './text/numbers.js';

/** A fault in making the entry takes its place. */
export function entryOrFault<T>(at: number, make: () => T): T | Fault {
  try {
    return make();
  } catch (error) {
    if (error instanceof Fault && !(error instanceof Doubt))
      return new Fault(error.message, at, error.code);
    throw error;
  }
}

const isNumber = (value: unknown): boolean =>
  typeof value === 'number' || typeof value === 'bigint';

function isList(value: unknown): boolean {
  if (typeof value === 'string') return value.startsWith('[') && looksLikeList(value);
  return Array.isArray(value) && isNumber(value[0]);
}

function asVector(value: unknown): unknown {
  if (typeof value === 'string') return parseList(value);
  if (isSparse(value)) return { indices: asVector(value.indices), values: asVector(value.values) };
  return Array.isArray(value) && typeof value[0] === 'bigint'
    ? value.map((item: unknown) => (item === null ? item : Number(item)))
    : value;
}

/** The same object, with the value at a dotted path moved to the top. */
function lifted(object: Fields, path: string | false | undefined): Fields {
  if (!path || Object.hasOwn(object, path)) return object;
  const [step, ...rest] = path.split('.');
  const child = Object.hasOwn(object, step) && object[step];
  if (!isPlainObject(child)) return object;
  const { [rest.join('.')]: value, ...others } = lifted(child, rest.join('.'));
  return value === undefined
    ? object
    : { ...object, [step]: Object.keys(others).length > 0 ? others : undefined, [path]: value };
}

/** The same object, with the lists `indices` and `values` of a sparse vector made one field. */
function paired(object: Fields): Fields {
  if (!isSparse(object) || object.indices.length !== object.values.length) return object;
  const { indices, values, ...others } = object;
  return { ...others, values: { indices, values } };
}

export class ObjectRows {
  /** Found in the first row that has a vector. */
  #place: VectorPlace | undefined;

  constructor(readonly reading: Reading) {}

  #findVector(object: Fields, names: string[]): VectorPlace {
    const known = [this.#place ?? []].flat();
    if (this.#place && known.every((name) => Object.hasOwn(object, name))) return this.#place;
    const candidates = {
      names,
      lists: names.filter(
        (name) => isList(object[name]) || (isVectorName(name) && isSparse(object[name])),
      ),
      numbers: names.filter((name) => isNumber(object[name])),
    };
    const { options } = this.reading;
    // A later row may spell the name in another case, but not use another field.
    const place = chooseVector(
      candidates,
      known.length === 1 ? { vectorField: known[0] } : options,
    );
    if (place === undefined) throw noVectors(names);
    if (known.length > 1)
      throw new Fault(`it lacks ${show(known.find((name) => !Object.hasOwn(object, name)))}.`);
    this.#place ??= place;
    return place;
  }

  entry(at: number, given: Fields): Entry {
    const { options } = this.reading;
    const whole = lifted(lifted(given, options.vectorField), options.idField);
    const place = this.#findVector(whole, Object.keys(whole));
    const object = place === 'values' ? paired(whole) : whole;
    const names = Object.keys(object);
    const id = chooseId(names, options);
    const used = new Set([id, place].flat());
    return {
      at,
      id: id === undefined ? undefined : object[id],
      vector: asVector(
        typeof place === 'string'
          ? object[place]
          : place.map((name) =>
              typeof object[name] === 'bigint' ? Number(object[name]) : object[name],
            ),
      ),
      metadata: metadataOf(
        names.filter((name) => !used.has(name)).map((name) => [name, object[name]]),
      ),
    };
  }
}
