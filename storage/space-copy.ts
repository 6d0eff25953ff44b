// Carries the records of one collection to another database, as they are.
import { key, Kind, spaceRange } from './keys.js';
import type { Change, Entry, Records } from './records.js';

/** Some of a collection's records, with no space in their keys. */
export type Slice = Entry[];

const SPACE_BYTES = 4;

/** As they all were at one moment, which is a state that a crash could have left. */
export async function* readSpace(records: Records, space: number): AsyncGenerator<Slice> {
  for await (const entries of records.read(spaceRange(space)))
    yield entries.map(([own, value]): Entry => [own.subarray(SPACE_BYTES), value]);
}

/**
 * Fills an empty space. Until an entry of the catalogue names it, the next opening would sweep it
 * up. Gives the entry that the records had in the other database, which is not stored.
 */
export async function fillSpace(
  records: Records,
  space: number,
  slices: AsyncIterable<Slice>,
): Promise<Uint8Array | undefined> {
  const { gte: prefix } = spaceRange(space);
  const entryKey = key(space, Kind.name);
  let entry: Uint8Array | undefined;
  try {
    for await (const slice of slices) {
      const changes: Change[] = [];
      for (const [rest, value] of slice) {
        const own = Buffer.concat([prefix, rest]);
        if (own.equals(entryKey)) entry = value;
        else changes.push([own, value]);
      }
      await records.write(changes);
    }
    return entry;
  } catch (error) {
    await records.purgeSpace(space).catch(() => undefined);
    throw error;
  }
}
