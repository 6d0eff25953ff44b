// The layout of keys, which docs/internals/format.md tabulates. Numbers are big-endian, so that they sort.

/** What a record holds: the byte that follows the space in its key. */
export const Kind = {
  collection: 'C',
  memory: 'D',
  part: 'E',
  writes: 'W',
  name: 'N',
  head: 'H',
  ids: 'I',
  removals: 'R',
  metadata: 'T',
  vectors: 'V',
  sparseVector: 'P',
  /** Older versions of nearlist wrote these, and nothing reads them. */
  field: 'F',
  queries: 'Q',
  model: 'M',
  calibration: 'K',
  learned: 'S',
  online: 'O',
  spareIndex: 'B',
  list: 'L',
  appendedCodes: 'A',
  content: 'X',
} as const;

export type Kind = (typeof Kind)[keyof typeof Kind];

/** The space of the catalogue. Each collection and each memory has one of the others. */
export const CATALOGUE_SPACE = 0;

/** No collection has this space or a later one. */
export const END_SPACE = 0xfffffffe;

const PREFIX_BYTES = 5;

export interface KeyRange {
  gte: Buffer;
  lt: Buffer;
}

export function key(space: number, kind: Kind, ...numbers: number[]): Buffer {
  const bytes = Buffer.allocUnsafe(PREFIX_BYTES + 4 * numbers.length);
  bytes.writeUInt32BE(space);
  bytes[4] = kind.charCodeAt(0);
  for (let at = 0; at < numbers.length; at++)
    bytes.writeUInt32BE(numbers[at], PREFIX_BYTES + 4 * at);
  return bytes;
}

export function namedKey(space: number, kind: Kind, name: string): Buffer {
  return Buffer.concat([key(space, kind), Buffer.from(name)]);
}

export function spaceOf(bytes: Buffer): number {
  return bytes.readUInt32BE();
}

/** The first number after the kind. */
export function numberOf(bytes: Buffer): number {
  return bytes.readUInt32BE(PREFIX_BYTES);
}

/** Changes that in place. */
export function renumber(bytes: Buffer, number: number): Buffer {
  bytes.writeUInt32BE(number, PREFIX_BYTES);
  return bytes;
}

export function nameOf(bytes: Buffer): string {
  return bytes.toString('utf8', PREFIX_BYTES);
}

export function spaceRange(first: number, end = first + 1): KeyRange {
  const [gte, lt] = [first, end].map((space) => key(space, Kind.head).subarray(0, 4));
  return { gte, lt };
}

export function kindRange(space: number, kind: Kind): KeyRange {
  const [gte, lt] = [key(space, kind), key(space, kind)];
  lt[4] += 1;
  return { gte, lt };
}

/** The keys of a kind whose first number is from `first` up to `end`. */
export function numberRange(space: number, kind: Kind, first: number, end = first + 1): KeyRange {
  return { gte: key(space, kind, first), lt: key(space, kind, end) };
}

/** Names a record in an error message. */
export function describeKey(bytes: Buffer): string {
  const letter = String.fromCharCode(bytes[4]);
  const kind = Object.entries(Kind).find(([, known]) => known === letter)?.[0] ?? 'unknown';
  return `the ${kind} record with key ${bytes.toString('hex')}`;
}
