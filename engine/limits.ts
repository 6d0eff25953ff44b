/** The most that a caller may pass. docs/reference/api.md lists these. */
export const LIMITS = {
  dimension: 16_384,
  lists: 65_536,
  codebooks: 4096,
  normCodebooks: 8,
  /** In all the codebooks of RQ or AQ. */
  additiveCodewords: 8192,
  /** For OPQ, RQ and AQ, whose training grows with its cube. */
  rotatedDimension: 4096,
  threads: 256,
  /** Of upkeep, on one collection. */
  listeners: 1000,
  /** Of one collection in a cluster, and of each of those. */
  shards: 1024,
  replicas: 16,
  nameBytes: 255,
  idBytes: 1024,
  metadataBytes: 256 << 10,
  /** Of metadata, and of a filter. */
  nesting: 32,
  /** In one upsert, get or delete, and in one batch of queries. */
  batchRows: 1_000_000,
  /** Of the vectors as float32, the ids and the metadata: in one write, and in one answer. */
  batchBytes: 256 << 20,
  k: 100_000,
  candidates: 1_000_000,
  /** Queries times k. */
  batchHits: 10_000_000,
  sampleQueries: 100_000,
  /** Rows that have been deleted or overwritten count until they are reclaimed. */
  slots: 4_000_000_000,
  filterConditions: 1000,
  /** In all the lists of one filter. */
  filterValues: 1_000_000,
  filterBytes: 64 << 20,
  pathBytes: 1024,
  /** In one patch or `select`, and the fields of a collection's text. */
  paths: 1000,
  /** Of the text of a query. */
  queryBytes: 64 << 10,
  /** That a search gives or skips, the hits in each, and the hits that `diversity` chooses. */
  groups: 1000,
  /** It holds a value of a row's metadata. */
  cursorBytes: 512 << 10,
  collectionMetadataBytes: 64 << 10,
  /** Of a value in a memory, so that no product of two overflows. */
  magnitude: 1e12,
  token: 2 ** 21 - 1,
  /** On one entry of a token memory. */
  tags: 64,
  /** For adapters and biasing catalogues, whose fitting grows with its cube. */
  fittedDimension: 4096,
  adapterUnits: 16_384,
  adapterSteps: 10_000_000,
  phrases: 10_000_000,
  /** In one call of a biasing catalogue, and the k of each. */
  frames: 10_000,
  phrasesPerFrame: 1000,
  sparseDimension: 2 ** 32 - 1,
  /** The values of one sparse vector. */
  sparseValues: 65_536,
  attentionRows: 100_000_000,
  /** Of the summaries that an attention memory's tail needs, and of a slot memory's slots. */
  stateBytes: 1024 << 20,
  /** The steps that a stream of attention reads retains. */
  revisedSteps: 64,
  subRows: 1024,
  /** The pairs or queries of one call on a slot memory, times the values that each is worked against. */
  slotWork: 100_000_000_000,
  /** The ids of writes that a slot memory remembers. */
  writeIds: 4096,
} as const;
