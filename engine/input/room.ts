// Lets a server count the real size of an answer against its memory, before the answer is decoded.

export interface Room {
  /** Metadata and vectors of this size have been allowed for already. */
  bytes: number;
  /** Called with their size if it is more. It may wait for room, or refuse. */
  reserve(bytes: number): Promise<void>;
}

/** Larger columns do not come with their hits, but are read afterwards, a slice at a time. */
const MOST_FREE_BYTES = 1 << 20;

/** How large the columns of an answer may be, to be gathered without asking. */
export function freeBytesOf(room: Room | undefined): number {
  return Math.min(MOST_FREE_BYTES, room?.bytes ?? Infinity);
}
