// Carries the records of one collection to another database, as they are.
import { key, Kind, spaceRange } from './keys.js';
import type { Change, Entry, Records } from './records.js';

/** Some of a collection's records, with no space in their keys. */
export type Slice = Entry[];

const SPACE_BYTES = 4;

/** As they all were at one moment, which is a state that a crash could have left. */
export async function* readSpace(records: Records, space: number): AsyncGenerator<Slice> {
  const entry = key(space, Kind.name);
  for await (const entries of records.read(spaceRange(space)))
    yield entries.flatMap(([own, value]): Slice =>
      own.equals(entry) ? [] : [[own.subarray(SPACE_BYTES), value]],
    );
}

/** Fills an empty space. Until an entry names it, the next opening would sweep it up. */
export async function fillSpace(
  records: Records,
  space: number,
  slices: AsyncIterable<Slice>,
): Promise<void> {
  const { gte: prefix } = spaceRange(space);
  try {
    for await (const slice of slices)
      await records.write(
        slice.map(([rest, value]): Change => [Buffer.concat([prefix, rest]), value]),
      );
  } catch (error) {
    await records.purgeSpace(space).catch(() => undefined);
    throw error;
  }
}
