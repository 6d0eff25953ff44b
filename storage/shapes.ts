// Checks that what a record decodes to has the form that the code expects.
// The gRPC client imports this, so it may load no addon: the decoder is in unpacking.ts.

/** A test of a value. `passes` is never set: it only carries the type of the values that pass. */
export type Shape<T = unknown> = ((value: unknown) => boolean) & { passes?: [T] };

/** The type of the values that pass a shape, so that a record is described only once. */
export type TypeOf<S extends Shape> = NonNullable<S['passes']>[0];

type Shapes = Record<string, Shape>;
type Absent<S extends Shapes> = {
  [Name in keyof S]: undefined extends TypeOf<S[Name]> ? Name : never;
}[keyof S];
/** A field that may be undefined may also be left out. */
type TypesOf<S extends Shapes> = { [Name in keyof S]?: TypeOf<S[Name]> } & {
  [Name in Exclude<keyof S, Absent<S>>]: TypeOf<S[Name]>;
};

export const isNumber: Shape<number> = (value) => typeof value === 'number';
export const isFlag: Shape<boolean> = (value) => typeof value === 'boolean';
export const isText: Shape<string> = (value) => typeof value === 'string';
export const isBytes: Shape<Buffer> = (value) => value instanceof Uint8Array;

export function wholeNumber(least: number, most = Number.MAX_SAFE_INTEGER): Shape<number> {
  return (value) =>
    Number.isInteger(value) && (value as number) >= least && (value as number) <= most;
}

export const isCount = wholeNumber(0);
export const isUint32 = wholeNumber(0, 0xfffffffe);

export function among<const T>(...choices: T[]): Shape<T> {
  return (value) => choices.includes(value as T);
}

export function orNull<T>(shape: Shape<T>): Shape<T | null> {
  return (value) => value === null || shape(value);
}

/** Lets null and undefined pass too. */
export function maybe<T>(shape: Shape<T>): Shape<T | null | undefined> {
  return (value) => value === null || value === undefined || shape(value);
}

export function listOf<T>(shape: Shape<T>, least = 0): Shape<T[]> {
  return (value) => Array.isArray(value) && value.length >= least && value.every(shape);
}

/** Other fields are let through, for later versions to add. */
export function mapOf<Fields extends Shapes>(fields: Fields): Shape<TypesOf<Fields>> {
  const shapes = Object.entries(fields);
  return (value) =>
    typeof value === 'object' &&
    value !== null &&
    !Array.isArray(value) &&
    shapes.every(([name, shape]) => shape((value as Record<string, unknown>)[name]));
}
