const STREAMS = ['tenant', 'time', 'price', 'text', 'width', 'start', 'row', 'other row'] as const;

export type Stream = (typeof STREAMS)[number];

/** The seeded value in [0, 1) at any position of a stream, so that processes need share no state. */
export function draw(stream: Stream, position: number): number {
  const seed = Math.imul(STREAMS.indexOf(stream) + 1, 0x9e3779b9);
  return (scramble(scramble(position) ^ seed) >>> 0) / 2 ** 32;
}

export function drawBelow(stream: Stream, position: number, end: number): number {
  return Math.floor(end * draw(stream, position));
}

/** MurmurHash3's finalizer, which maps 32-bit integers one to one. */
function scramble(value: number): number {
  const first = Math.imul(value ^ (value >>> 16), 0x85ebca6b);
  const second = Math.imul(first ^ (first >>> 13), 0xc2b2ae35);
  return second ^ (second >>> 16);
}
