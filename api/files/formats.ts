// Which format a file has, and its reader, which is loaded only then.
import { extname } from 'node:path';
import { Fault } from './faults.js';
import type { Input } from './input.js';
import type { Reader } from './reader.js';
import type { ImportFormat } from './types.js';

const vecs = async (): Promise<Reader> => (await import('./arrays/vecs.js')).readVecs;
const bin = async (): Promise<Reader> => (await import('./arrays/vecs.js')).readBin;
const text = async (): Promise<Reader> => (await import('./text/text.js')).readText;

export const READERS: Record<ImportFormat, () => Promise<Reader>> = {
  npy: async () => (await import('./arrays/npy.js')).readNpy,
  npz: async () => (await import('./arrays/npz.js')).readNpz,
  fvecs: vecs,
  bvecs: vecs,
  ivecs: vecs,
  fbin: bin,
  f16bin: bin,
  ibin: bin,
  u8bin: bin,
  i8bin: bin,
  hdf5: async () => (await import('./arrays/hdf5.js')).readHdf5,
  safetensors: async () => (await import('./arrays/safetensors.js')).readSafetensors,
  parquet: async () => (await import('./parquet/read.js')).readParquet,
  json: text,
  jsonl: text,
  csv: text,
  tsv: text,
  text,
};

export const IMPORT_FORMATS = Object.keys(READERS) as ImportFormat[];

export const hasLines = (format: ImportFormat): boolean => READERS[format] === text;

const SIGNATURES: [RegExp, ImportFormat][] = [
  [/^\x93NUMPY/, 'npy'],
  [/^\x89HDF\r\n/, 'hdf5'],
  [/^PAR1[\0\cU]/, 'parquet'],
  [/^PK(\cC\cD|\cE\cF)/, 'npz'],
  [/^.{4}\0{4}\{/s, 'safetensors'],
];

const UNREADABLE: [RegExp, string][] = [
  [/^\x80[\cB-\cE][\x95\]}c(]/, 'a Python pickle. Save the array with numpy.save'],
  [/^\xd0\xcf\cQ\xe0/, 'an Excel workbook. Save it as CSV'],
  [/^(ARROW1|\xff{4})/, 'an Arrow file. Save it as Parquet'],
  [/^(BZh\d1AY|\xfd7zXZ|\(\xb5\/\xfd)/, 'compressed, and not with gzip. Unpack it first'],
];

const ALIASES = new Map(Object.entries({ h5: 'hdf5', ndjson: 'jsonl', pq: 'parquet', tab: 'tsv' }));

/** What a file's name says that it is. */
export function extensionOf(path: string): string {
  const extension = extname(path.toLowerCase().replace(/\.gz$/, '')).slice(1);
  return ALIASES.get(extension) ?? extension;
}

export async function detectFormat({ bytes, path = '' }: Input): Promise<ImportFormat> {
  const named = IMPORT_FORMATS.find((format) => format === extensionOf(path));
  // These have no signature, and can start with anything.
  if (named && [vecs, bin].includes(READERS[named])) return named;
  const start = (await bytes.peek(16)).toString('latin1');
  const signed = SIGNATURES.find(([signature]) => signature.test(start));
  const unreadable = UNREADABLE.find(([signature]) => signature.test(start));
  if (!signed && unreadable) throw new Fault(`it is ${unreadable[1]}.`);
  return signed?.[1] ?? named ?? 'text';
}
