// Seeded synthetic data. The key stream of a cipher is the only seeded source that Node has.
import { createCipheriv } from 'node:crypto';

/** Strictly between 0 and 1. */
export function uniforms(seed: string, count: number): Float64Array {
  const cipher = createCipheriv('aes-128-ctr', Buffer.alloc(16, seed), Buffer.alloc(16));
  const bytes = cipher.update(Buffer.alloc(4 * count));
  return new Float64Array(count).map((_, at) => (bytes.readUInt32LE(4 * at) + 0.5) / 2 ** 32);
}

export function gaussians(seed: string, count: number): Float32Array {
  const draws = uniforms(seed, 2 * count);
  return new Float32Array(count).map(
    (_, at) => Math.sqrt(-2 * Math.log(draws[at])) * Math.cos(2 * Math.PI * draws[count + at]),
  );
}

/** Ids below `end`, each as likely as 1 / (id + 1). */
export function zipfIds(seed: string, count: number, end: number): Uint32Array {
  let total = 0;
  const sums = new Float64Array(end).map((_, id) => (total += 1 / (id + 1)));
  return Uint32Array.from(uniforms(seed, count), (draw) => {
    let [low, high] = [0, end - 1];
    while (low < high) {
      const middle = (low + high) >> 1;
      if (sums[middle] < draw * total) low = middle + 1;
      else high = middle;
    }
    return low;
  });
}

export const counting = (count: number, first = 0): number[] =>
  Array.from({ length: count }, (_, at) => first + at);
