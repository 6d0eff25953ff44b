// Checks of single arguments. Each names the argument, its value and what would do.
import { CallerError, invalid, overLimit, show } from '../errors.js';

export type Fields = Record<string, unknown>;

/** Made by a literal, by JSON.parse or by Object.create(null), in this realm or another. */
export function isPlainObject(value: unknown): value is Fields {
  if (typeof value !== 'object' || value === null) return false;
  const prototype: unknown = Object.getPrototypeOf(value);
  return (
    prototype === null ||
    prototype === Object.prototype ||
    Object.getPrototypeOf(prototype) === null
  );
}

const NO_FIELDS: Fields = Object.freeze({});

/** An optional object, which may have only the known keys. */
export function fields(value: unknown, known: readonly string[], name: string): Fields {
  if (value === undefined) return NO_FIELDS;
  if (typeof value !== 'object' || value === null || Symbol.iterator in value) {
    throw invalid(`${name} must be an object, not ${show(value)}.`);
  }
  for (const key in value) {
    if (!known.includes(key))
      throw invalid(`${show(key)} is unknown in ${name}. Use ${known.join(', ')}.`);
  }
  return value as Fields;
}

export function integer(value: unknown, name: string, least: number, limit: number): number {
  if (typeof value !== 'number' || !Number.isInteger(value) || value < least) {
    throw invalid(`${name} must be a whole number from ${least} to ${limit}, not ${show(value)}.`);
  }
  if (value > limit) throw overLimit(`${name} is ${value}, and the limit is ${limit}.`);
  return value;
}

export function optionalInteger(
  value: unknown,
  name: string,
  least: number,
  limit: number,
): number | undefined {
  return value === undefined ? undefined : integer(value, name, least, limit);
}

export function oneOf<const Choice>(
  value: unknown,
  name: string,
  choices: readonly Choice[],
): Choice {
  if (choices.includes(value as Choice)) return value as Choice;
  throw invalid(`${name} must be one of ${choices.map(show).join(', ')}, not ${show(value)}.`);
}

export function flag(value: unknown, name: string): boolean {
  return value !== undefined && oneOf(value, name, [true, false]);
}

export function optionalSignal(value: unknown): AbortSignal | undefined {
  if (value === undefined || value instanceof AbortSignal) return value;
  throw invalid(`signal must be an AbortSignal, not ${show(value)}.`);
}

/** What the callback throws reaches the caller as it is. */
export function optionalCallback<Argument>(
  value: unknown,
  name: string,
): ((argument: Argument) => void) | undefined {
  if (value === undefined) return undefined;
  if (typeof value !== 'function') throw invalid(`${name} must be a function, not ${show(value)}.`);
  return (argument) => {
    try {
      (value as (argument: Argument) => void)(argument);
    } catch (cause) {
      throw new CallerError(`${name} failed`, { cause });
    }
  };
}

/** A number from `least` to `most`, or with `'above'` one that is more than `least`. */
export function optionalNumber(
  value: unknown,
  name: string,
  least: number,
  most: number,
  bound: 'from' | 'above' = 'from',
): number | undefined {
  if (value === undefined) return undefined;
  if (
    typeof value === 'number' &&
    value <= most &&
    (bound === 'from' ? value >= least : value > least)
  )
    return value;
  const range =
    bound === 'from' ? `from ${least} to ${most}` : `above ${least} and at most ${most}`;
  throw invalid(`${name} must be a number ${range}, not ${show(value)}.`);
}

/** Text that survives UTF-8, within a limit of bytes. */
export function text(value: string, name: string, limit: number): string {
  if (value.length * 3 > limit && (value.length > limit || Buffer.byteLength(value) > limit)) {
    throw overLimit(`${name} (${show(value)}) is longer than the limit of ${limit} bytes.`);
  }
  if (!value.isWellFormed()) {
    throw invalid(
      `${name} (${show(value)}) has half of a surrogate pair. Call toWellFormed() on it.`,
    );
  }
  return value;
}
