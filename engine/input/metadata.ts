// Checks metadata and packs it. Only what comes back unchanged is accepted.
import { types } from 'node:util';
import { pack } from '../../storage/packing.js';
import { invalid, mustBe, overLimit, show } from '../errors.js';
import { LIMITS } from '../limits.js';
import { type Fields, HALF_A_PAIR, isPlainObject } from './values.js';

/** Whether a value is one that a filter can compare. */
export function isScalar(value: unknown): boolean {
  if (typeof value === 'string') return value.isWellFormed();
  if (typeof value === 'number') return Number.isFinite(value);
  if (types.isDate(value)) return !Number.isNaN(Date.prototype.getTime.call(value));
  return value === null || typeof value === 'boolean';
}

export const SCALARS = 'null, a boolean, a finite number, a well-formed string or a valid Date';

/** A scalar as the packer should see it: a Date of another realm or class becomes a plain one. */
export function plainScalar(value: unknown): unknown {
  return types.isDate(value) ? new Date(Date.prototype.getTime.call(value)) : value;
}

class MetadataReader {
  readonly #path: (string | number)[] = [];
  /** Never more than the packed size, so that a huge value is refused before it is packed. */
  #bytes = 0;

  constructor(readonly describe: () => string) {}

  #place(): string {
    const steps = this.#path.map((step) =>
      typeof step === 'number' ? `[${step}]` : `.${step.slice(0, 60)}`,
    );
    return `metadata${steps.join('')} of ${this.describe()}`;
  }

  count(bytes: number): void {
    this.#bytes += bytes;
    if (this.#bytes > LIMITS.metadataBytes) this.refuseSize();
  }

  refuseSize(): never {
    throw overLimit(
      `the metadata of ${this.describe()} is larger than the limit of ${LIMITS.metadataBytes} bytes. Keep large content elsewhere, and store a reference to it.`,
    );
  }

  #child(step: string | number, value: unknown): unknown {
    if (this.#path.push(step) > LIMITS.nesting) {
      throw overLimit(
        `the metadata of ${this.describe()} is nested more than ${LIMITS.nesting} deep, or holds itself. Flatten it.`,
      );
    }
    const copy = this.copy(value);
    this.#path.pop();
    return copy;
  }

  /** Reads each property once, so that what is packed is what was checked. */
  copy(value: unknown): unknown {
    this.count(1 + (typeof value === 'string' ? value.length : 0));
    if (isScalar(value)) return plainScalar(value);
    if (typeof value === 'string') throw invalid(`${this.#place()} ${HALF_A_PAIR}`);
    if (Array.isArray(value)) {
      if (value.length > LIMITS.metadataBytes) this.refuseSize();
      return Array.from({ length: value.length }, (_, at) => this.#child(at, value[at]));
    }
    if (!isPlainObject(value)) {
      throw invalid(
        `${this.#place()} is ${show(value)}. Use ${SCALARS}, or arrays and plain objects of those.`,
      );
    }
    // A Map, because the packer would be misled by a key such as "constructor" or "toJSON".
    const copy = new Map<string, unknown>();
    for (const key of Object.keys(value)) {
      this.count(key.length);
      if (key.startsWith('$') || key.includes('.') || key === '__proto__' || !key.isWellFormed()) {
        throw invalid(
          `${this.#place()} has the key ${show(key)}. A key must be well-formed text that does not start with $, holds no dot and is not __proto__: rename it.`,
        );
      }
      const child = value[key];
      if (child !== undefined) copy.set(key, this.#child(key, child));
    }
    return copy;
  }
}

/** `encode` takes the place of packing, once the size is known to be within the limit. Objects reach it as Maps. */
export function packMetadata(
  metadata: unknown,
  describe: () => string,
  encode?: (checked: unknown) => Buffer,
): Buffer | undefined {
  if (metadata === undefined || metadata === null) return undefined;
  if (!isPlainObject(metadata))
    throw mustBe(`the metadata of ${describe()}`, 'a plain object', metadata);
  const reader = new MetadataReader(describe);
  const checked = reader.copy(metadata);
  const packed = pack(checked);
  return packed.length > LIMITS.metadataBytes ? reader.refuseSize() : (encode?.(checked) ?? packed);
}

function withObjects(checked: unknown): unknown {
  if (Array.isArray(checked)) return checked.map(withObjects);
  if (!(checked instanceof Map)) return checked;
  const entries = [...(checked as Map<string, unknown>)];
  return Object.fromEntries(entries.map(([key, child]) => [key, withObjects(child)]));
}

/** A checked copy that is not packed. */
export function checkedMetadata(metadata: Fields, describe: () => string): Fields {
  return withObjects(new MetadataReader(describe).copy(metadata)) as Fields;
}
