import { SEGMENT_FILES, type SegmentFiles } from './segment-folder.js';
import { isCount, isFlag, isUint32, mapOf, maybe, type Shape, wholeNumber } from './shapes.js';

/** How far a cluster's replica has got in the log of its shard. */
export interface Position {
  /** The last write that it holds. */
  applied: number;
  /** The log is read again from after this, where a write that was still unfinished begins. */
  settled: number;
}

/** The state of a collection, rewritten in the same batch as every change to it. */
export interface Head<Index> {
  /** Counts the writes. */
  sequence: number;
  /** How many slots have been given out. */
  slots: number;
  /** The slots in a page of vectors. */
  pageRows: number;
  /** Whether the pages hold each row's list and code in place of its vector. */
  coded: boolean;
  /** The slots before this have expired. So may later ones, by the collection's window. */
  floor: number;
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
  /** How many entries and how many chunks of lists that generation has. */
  entries: number;
  chunks: number;
  /** What the engine keeps about that index. */
  index: Index | null;
  /** Only in a replica. Null once it has been changed other than by its log. */
  position?: Position | null;
  /** Absent until the collection has any. */
  segments?: SegmentFiles | null;
}

/** Longer pages would load faster, but a small write rewrites the last one. */
const PAGE_BYTES = 8192;
const MAX_PAGE_ROWS = 256;

export function headShape(index: Shape): Shape {
  return mapOf({
    sequence: isCount,
    slots: isUint32,
    pageRows: wholeNumber(1, MAX_PAGE_ROWS),
    coded: isFlag,
    floor: isUint32,
    removals: isUint32,
    metadataRows: isCount,
    rowBytes: isCount,
    indexBytes: isCount,
    generation: wholeNumber(0, 0xfffffff0),
    entries: isUint32,
    chunks: isUint32,
    index: maybe(index),
    position: maybe(mapOf({ applied: isCount, settled: isCount })),
    segments: maybe(SEGMENT_FILES),
  });
}

/** For rows of this many values: float32, or bytes if they are `coded`. */
export function emptyHead<Index>(rowValues: number, coded: boolean): Head<Index> {
  const pageRows = Math.floor(PAGE_BYTES / (coded ? rowValues : 4 * rowValues));
  return {
    sequence: 0,
    slots: 0,
    pageRows: Math.max(1, Math.min(MAX_PAGE_ROWS, pageRows)),
    coded,
    floor: 0,
    removals: 0,
    metadataRows: 0,
    rowBytes: 0,
    indexBytes: 0,
    generation: 0,
    entries: 0,
    chunks: 0,
    index: null,
  };
}
