// Ids, vectors, metadata and the rows that they make.

/** A string or a safe integer. It comes back as the same type: `1` and `'1'` differ. */
export type Id = string | number;

export type NumericArray =
  | Float32Array
  | Float64Array
  | Int8Array
  | Uint8Array
  | Uint8ClampedArray
  | Int16Array
  | Uint16Array
  | Int32Array
  | Uint32Array;

/** Stored and compared as float32. */
export type Vector = NumericArray | readonly number[];

/** Its other coordinates are 0. No index may come twice. */
export interface SparseVector {
  indices: NumericArray | readonly number[];
  values: Vector;
}

/** Its indices ascend. */
export interface StoredSparseVector {
  indices: Uint32Array;
  values: Float32Array;
}

/** The types that take one of these are those of a dense collection unless they are given `SparseVector`. */
export type AnyVector = Vector | SparseVector;

/** The form in which such a vector comes back. */
export type Stored<V extends AnyVector> = V extends SparseVector
  ? StoredSparseVector
  : Float32Array;

/** Several vectors: an array of them, or one row-major typed array. */
export type Vectors<V extends AnyVector = Vector> = NumericArray | readonly (V | Vector)[];

export type Scalar = null | boolean | number | string | Date;

export type MetadataValue = Scalar | readonly MetadataValue[] | Metadata;

/** A key may not start with `$`, hold a dot or be `__proto__`. Undefined values are left out. */
export interface Metadata {
  readonly [key: string]: MetadataValue | undefined;
}

/** What is written as metadata of type `M`. Unless that has been named, any interface of yours fits. */
export type Written<M> = [Metadata] extends [M] ? object : M;

export interface Row<V extends AnyVector = Vector, M = Metadata> {
  id: Id;
  vector: V | Vector;
  metadata?: Written<M>;
}

export interface Columns<V extends AnyVector = Vector, M = Metadata> {
  ids: readonly Id[] | NumericArray;
  vectors: Vectors<V>;
  metadata?: readonly (Written<M> | undefined)[];
}

export interface StoredRow<V extends AnyVector = Vector, M = Metadata> {
  id: Id;
  vector: Stored<V>;
  metadata: M | undefined;
}

/** Each key is a dotted path. No path may lead through another. */
export interface PatchOptions {
  /** The new values. Objects on the way to one are made if they are missing. */
  set?: object;
  /** The fields to remove. */
  unset?: readonly string[];
}

export interface LoadOptions {
  /** Called after each committed batch, with the rows so far. */
  onProgress?: (progress: { rows: number }) => void;
  /** Stops the load between batches. Those already committed stay. */
  signal?: AbortSignal;
}

export type LoadSource<V extends AnyVector = Vector, M = Metadata> =
  | Columns<V, M>
  | Iterable<Row<V, M> | readonly Row<V, M>[] | Columns<V, M>>
  | AsyncIterable<Row<V, M> | readonly Row<V, M>[] | Columns<V, M>>;
