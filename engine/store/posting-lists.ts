// The posting lists of a sparse collection. They are derived on opening, and are always in memory.
import { kernels, type Postings, type Workers } from '../../rust-kernels/index.js';
import type { SparseRows } from '../input/vector-rows.js';

export class PostingLists {
  readonly native: Postings;
  postings = 0;
  /** The most values that any row has. */
  widestRow = 0;
  #slots = 0;

  constructor(workers: Workers) {
    this.native = new (kernels().Postings)(workers);
  }

  /** Adds the rows of the next slots. It must come before the table lets a search admit them. */
  async append(rows: SparseRows): Promise<void> {
    await this.native.append(this.#slots, rows);
    this.#slots += rows.length;
    this.postings += rows.values.length;
    this.widestRow = rows.counts.reduce((most, count) => Math.max(most, count), this.widestRow);
  }
}
