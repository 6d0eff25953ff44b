// The types of value in binary arrays, by NumPy's codes: `f4`, `u1`, `U8` and so on.
import { show } from '../../../engine/errors.js';
import type { NumericArray } from '../../../engine/types.js';
import { Fault } from '../faults.js';

export type Values = NumericArray | unknown[];

export interface ValueType {
  bytes: number;
  isNumber: boolean;
  decode(bytes: Uint8Array): Values;
}

let halves: Float32Array | undefined;

function widenHalf(bits: number): number {
  const [exponent, fraction] = [(bits >> 10) & 31, bits & 1023];
  const finite = exponent === 0 ? fraction * 2 ** -24 : (1024 + fraction) * 2 ** (exponent - 25);
  return (bits >> 15 ? -1 : 1) * (exponent < 31 ? finite : fraction === 0 ? Infinity : NaN);
}

function fromHalves(buffer: ArrayBuffer): Float32Array {
  halves ??= Float32Array.from({ length: 1 << 16 }, (_, bits) => widenHalf(bits));
  const [bits, floats] = [new Uint16Array(buffer), new Float32Array(buffer.byteLength / 2)];
  for (let at = 0; at < bits.length; at++) floats[at] = halves[bits[at]];
  return floats;
}

function fromBrainFloats(buffer: ArrayBuffer): Float32Array {
  const words = new Uint32Array(new Uint16Array(buffer));
  for (let at = 0; at < words.length; at++) words[at] <<= 16;
  return new Float32Array(words.buffer);
}

const NUMBERS = new Map(
  Object.entries<(buffer: ArrayBuffer) => Values>({
    f2: fromHalves,
    bf2: fromBrainFloats,
    f4: (buffer) => new Float32Array(buffer),
    f8: (buffer) => new Float64Array(buffer),
    i1: (buffer) => new Int8Array(buffer),
    i2: (buffer) => new Int16Array(buffer),
    i4: (buffer) => new Int32Array(buffer),
    i8: (buffer) => [...new BigInt64Array(buffer)],
    u1: (buffer) => new Uint8Array(buffer),
    u2: (buffer) => new Uint16Array(buffer),
    u4: (buffer) => new Uint32Array(buffer),
    u8: (buffer) => [...new BigUint64Array(buffer)],
    b1: (buffer) => Array.from(new Uint8Array(buffer), Boolean),
  }),
);

/** A copy, which is aligned, with its words little-endian. */
function inOrder(bytes: Uint8Array, wordBytes: number, isBigEndian: boolean): ArrayBuffer {
  const { buffer } = new Uint8Array(bytes);
  if (isBigEndian && wordBytes > 1) Buffer.from(buffer)[`swap${8 * wordBytes}` as 'swap16']();
  return buffer;
}

const LONGEST_TEXT = 1 << 16;

function textType(width: number, isWide: boolean, isBigEndian: boolean): ValueType {
  const decode = (bytes: Uint8Array): string[] => {
    const units = isWide ? new Uint32Array(inOrder(bytes, 4, isBigEndian)) : bytes;
    return Array.from({ length: units.length / width }, (_, at) => {
      const padded = units.subarray(at * width, (at + 1) * width);
      const own = padded.subarray(0, padded.findLastIndex((unit) => unit !== 0) + 1);
      return isWide
        ? String.fromCodePoint(...own)
        : new TextDecoder('utf-8', { fatal: true }).decode(own);
    });
  };
  return { bytes: width * (isWide ? 4 : 1), isNumber: false, decode };
}

/** Gives nothing for a type that is neither a number, a flag nor text. */
export function valueType(code: string, isBigEndian = false): ValueType | undefined {
  const [convert, size] = [NUMBERS.get(code), Number(/\d+$/.exec(code)?.[0])];
  if (convert)
    return {
      bytes: size,
      isNumber: code !== 'b1',
      decode: (bytes) => convert(inOrder(bytes, size, isBigEndian)),
    };
  const isText = /^[US]\d+$/.test(code) && size > 0 && size <= LONGEST_TEXT;
  return isText ? textType(size, code[0] === 'U', isBigEndian) : undefined;
}

export function unreadableType(code: string): Fault {
  return new Fault(
    code.endsWith('O')
      ? 'it holds pickled Python objects. Save vectors as numpy.stack(vectors), and text with astype(str).'
      : `values of type ${show(code)} cannot be read. Save them as float32, integers or text.`,
  );
}
