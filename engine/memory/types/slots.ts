import type { Vector } from '../../types.js';
import type { Matrix, Memory, MemoryOptions } from './memory.js';

/** docs/guides/slots.md says what each sets, and which paper it follows. */
export type SlotPreset =
  | 'fast-weights'
  | 'linear-attention'
  | 'fw-pkm'
  | 'sparse-delta'
  | 'raven'
  | 'mosa'
  | 'sliding-window';

export interface SlotMemoryOptions extends MemoryOptions {
  keyDimension: number;
  valueDimension: number;
  /** Gives the defaults of all that follows. Default: the first preset with the given addressing. */
  preset?: SlotPreset;
  addressing?: 'features' | 'product-keys' | 'router' | 'ring' | 'keep-best';
  rule?: 'add' | 'delta' | 'blend' | 'overwrite';
  reader?: 'weighted' | 'softmax';
  /** Under product keys, a square. Under features it follows from `order`. */
  slots?: number;

  /** Features: DPFP's ν, which gives 2 × keyDimension × ν slots, and what they are divided by. */
  order?: number;
  normalization?: 'l2' | 'sum' | 'none';
  /** Product keys and router: the slots that a key picks. */
  k?: number;
  /** Product keys: whether sub-keys score the whole key by inner product, or its halves by distance. */
  scoring?: 'dot' | 'distance';
  /** Product keys under delta: within so many pairs of a call, every prediction comes before any write. */
  chunk?: number;
  /** Product keys by distance: whether each chunk moves the sub-keys, to spread the keys over the slots. */
  adaptKeys?: boolean;
  /** Router: Raven's α, which the weights sum to 1 over. */
  divisor?: number;
  /** Whether each value is z-scored before it is written. Default: `false`. */
  standardize?: boolean;

  /** The model's two tables of sub-keys, its router, or its scoring vector. Default: random, from `seed`. */
  weights?: Matrix;
  seed?: number;
  /** Product keys by distance: keys whose halves are clustered to give the sub-keys. */
  sampleKeys?: Matrix;
  /** For the weighted reader: a value for each slot. Default: zeros. */
  initialValues?: Matrix;
}

export interface SlotWriteOptions {
  /** A write with the id of one of the last 4,096 that had one is not applied again. */
  id?: string;
  /** Add and delta: the strength (0 to 2), and what is kept of the picked slots (0 to 1). Default: 1. */
  beta?: number | Vector;
  decay?: number | Vector;
  /** Blend: a slot of weight w keeps exp(logDecay × w). Default: −32. */
  logDecay?: number | Vector;
  /** Router and keep-best: the model's own logits for each pair, in place of weights × key. */
  logits?: Matrix;
}

export interface SlotReadOptions {
  /** Weighted: the slots that a query picks. Default: as for a write. */
  k?: number;
  /** Softmax: the factor of the logits. Default: 1 under a router, and else 1/√keyDimension. */
  scale?: number;
  /** Softmax: whether slots that were never written are left out. Default: all but under a router. */
  maskEmpty?: boolean;
}

/** An associative memory of a fixed size, which gives back blends of values, and forgets. */
export interface SlotMemory extends Memory {
  readonly keyDimension: number;
  readonly valueDimension: number;

  /** Applies the pairs in order, all or none. `applied` is false if the `id` had been used. */
  write(
    keys: Matrix,
    values: Matrix,
    options?: SlotWriteOptions,
  ): Promise<{ applied: boolean; written: number }>;
  /** A value for each query. */
  read(queries: Matrix, options?: SlotReadOptions): Promise<Float32Array>;
  /** A copy of every slot's value, of its key under the softmax reader, and of the addressing's weights. */
  state(): Promise<{ keys: Float32Array; values: Float32Array; weights: Float32Array }>;
  /** `written` counts the pairs. */
  stats(): Promise<{ slots: number; written: number; memoryBytes: number }>;
}
