/** The state of a collection, rewritten in the same batch as every change to it. */
export interface Head<Index> {
  /** Counts the writes. */
  sequence: number;
  /** How many slots have been given out. */
  slots: number;
  /** The slots in a page of vectors. */
  pageRows: number;
  /** How many records of removals there are. */
  removals: number;
  /** How many slots have metadata. */
  metadataRows: number;
  /** The size of the records of rows. */
  rowBytes: number;
  /** The size of the records of the index. */
  indexBytes: number;
  /** Which generation of index records is in use; 0 for none. */
  generation: number;
  /** What the engine keeps about that index. */
  index: Index | null;
}

/** Pages this long suit both bulk loading and reranking from disk. */
const PAGE_BYTES = 8192;
const MAX_PAGE_ROWS = 256;

export function emptyHead<Index>(dimension: number): Head<Index> {
  return {
    sequence: 0,
    slots: 0,
    pageRows: Math.max(1, Math.min(MAX_PAGE_ROWS, Math.floor(PAGE_BYTES / (4 * dimension)))),
    removals: 0,
    metadataRows: 0,
    rowBytes: 0,
    indexBytes: 0,
    generation: 0,
    index: null,
  };
}
