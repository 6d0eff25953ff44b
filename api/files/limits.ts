/** The most that a file may ask of memory and time. docs/reference/files.md lists these. */
export const FILE_LIMITS = {
  /** In one line, table row or JSON value. */
  recordCharacters: 16 << 20,
  /** Of a header that describes arrays, or of Parquet's footer. */
  headerBytes: 64 << 20,
  /** How many times its size a file may unpack to, once that is beyond `freeBytes`. */
  expansion: 200,
  freeBytes: 64 << 20,
  /** Of a Parquet page or an HDF5 chunk, unpacked. */
  pageBytes: 256 << 20,
  pageValues: 64 << 20,
  columns: 20_000,
} as const;
