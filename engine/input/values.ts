// Checks of single arguments. Each names the argument, its value and what would do.
import { CallerError, invalid, mustBe, overLimit, show } from '../errors.js';
import { LIMITS } from '../limits.js';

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
    throw mustBe(name, 'an object', value);
  }
  for (const key in value) {
    if (!known.includes(key))
      throw invalid(`${show(key)} is unknown in ${name}. Use ${known.join(', ')}.`);
  }
  return value as Fields;
}

/** Refuses options that a call would ignore. Other arguments pass, such as the index that `map` adds. */
export function checkNoOptions(options: unknown, call: string, hint = 'Leave them out.'): void {
  const [option] = isPlainObject(options) ? Object.keys(options) : [];
  if (option !== undefined)
    throw invalid(`${call} takes no options, and was given ${show(option)}. ${hint}`);
}

/** The first of some options that has a value. */
export function firstGiven(given: Fields, options: readonly string[]): string | undefined {
  return options.find((option) => given[option] !== undefined);
}

/** The same check for an argument that may be left out. */
export function optional<Rest extends unknown[], T>(
  check: (value: unknown, ...rest: Rest) => T,
): (value: unknown, ...rest: Rest) => T | undefined {
  return (value, ...rest) => (value === undefined ? undefined : check(value, ...rest));
}

export function integer(
  value: unknown,
  name: string,
  least: number,
  limit = Number.MAX_SAFE_INTEGER,
): number {
  if (typeof value !== 'number' || !Number.isInteger(value) || value < least)
    throw mustBe(name, `a whole number from ${least} to ${limit}`, value);
  if (value > limit) throw overLimit(`${name} is ${value}, and the limit is ${limit}.`);
  return value;
}

export function numberFrom(value: unknown, name: string, least: number, most: number): number {
  if (typeof value === 'number' && value >= least && value <= most) return value;
  throw mustBe(name, `a number from ${least} to ${most}`, value);
}

export function positive(value: unknown, name: string, most: number): number {
  if (typeof value === 'number' && value > 0 && value <= most) return value;
  throw mustBe(name, `a number above 0 and at most ${most}`, value);
}

export function oneOf<const T>(value: unknown, name: string, choices: readonly T[]): T {
  if (choices.includes(value as T)) return value as T;
  throw mustBe(name, `one of ${choices.map(show).join(', ')}`, value);
}

/** An array of some of `all` the choices, which has at most `most` entries. */
export function someOf<const T>(value: unknown, name: string, all: readonly T[], most = 8): T[] {
  if (!Array.isArray(value) || value.length > most)
    throw mustBe(name, `an array of some of ${all.map(show).join(', ')}`, value);
  return Array.from(value, (entry) => oneOf(entry, `each entry of ${name}`, all));
}

export const optionalInteger = optional(integer);
export const optionalNumber = optional(numberFrom);
export const optionalPositive = optional(positive);
export const optionalOneOf = optional(oneOf);

export function flag(value: unknown, name: string, usual = false): boolean {
  return value === undefined ? usual : oneOf(value, name, [true, false]);
}

export function optionalSignal(value: unknown): AbortSignal | undefined {
  if (value === undefined || value instanceof AbortSignal) return value;
  throw mustBe('signal', 'an AbortSignal', value);
}

export type Callback<Argument> = (argument: Argument) => void;

/** What the callback throws reaches the caller as it is. */
export function optionalCallback<T>(value: unknown, name: string): Callback<T> | undefined {
  if (value === undefined) return undefined;
  if (typeof value !== 'function') throw mustBe(name, 'a function', value);
  return (argument) => {
    try {
      (value as Callback<T>)(argument);
    } catch (cause) {
      throw new CallerError(`${name} failed`, { cause });
    }
  };
}

export const PASS_FEWER = 'Pass fewer at a time.';

/** Refuses more than `limit` of something, which `what` names in the plural. */
export function checkCount(count: number, what: string, limit: number, remedy = PASS_FEWER): void {
  if (count > limit)
    throw overLimit(`there are ${count} ${what}, and the limit is ${limit}. ${remedy}`);
}

/** Refuses more bytes than one call may take or give. */
export function checkBytes(bytes: number, what: string, remedy = PASS_FEWER): void {
  if (bytes > LIMITS.batchBytes)
    throw overLimit(`${what} would take more than ${LIMITS.batchBytes >> 20} MiB. ${remedy}`);
}

export const HALF_A_PAIR =
  'has half of a surrogate pair, as when text is cut within an emoji. Call toWellFormed() on it.';

/** Text that survives UTF-8, within a limit of bytes. */
export function text(value: string, name: string, limit: number): string {
  if (value.length * 3 > limit && (value.length > limit || Buffer.byteLength(value) > limit)) {
    throw overLimit(`${name} (${show(value)}) is longer than the limit of ${limit} bytes.`);
  }
  if (!value.isWellFormed()) {
    throw invalid(`${name} (${show(value)}) ${HALF_A_PAIR}`);
  }
  return value;
}
