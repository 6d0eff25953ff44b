// LevelDB's manifest: a log of edits to its set of files.
import { ByteReader, Malformed } from './bytes.js';

export class Manifest {
  /** The oldest log whose writes are in no table yet. */
  logNumber = 0;
  /** The size of each table, by its number. */
  readonly tables = new Map<number, number>();

  apply(edit: Buffer): void {
    const reader = new ByteReader(edit);
    /** Passes over a level, and gives the number of a table. */
    const table = (): number => [reader.varint(), reader.varint()][1];
    const fields: Record<number, (() => unknown) | undefined> = {
      1: () => reader.string(),
      2: () => (this.logNumber = reader.varint()),
      3: () => reader.varint(),
      4: () => reader.varint(),
      5: () => [reader.varint(), reader.string()],
      6: () => this.tables.delete(table()),
      7: () => [this.tables.set(table(), reader.varint()), reader.string(), reader.string()],
      9: () => reader.varint(),
    };
    while (!reader.isDone) {
      const field = fields[reader.varint()];
      if (!field) throw new Malformed();
      field();
    }
  }
}
