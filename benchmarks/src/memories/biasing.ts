// Contextual biasing: how often a spoken phrase is shortlisted, and the time of a million phrases.
import { rm } from 'node:fs/promises';
import { type Database, open } from 'nearlist';
import { BiasingCatalogue, type BiasingStats } from 'nearlist/memory';
import { readMatrix } from '../../../dist/examples/matrix-file.js';
import { secondsOf, withScratchDatabase } from '../in-process.js';
import { readJson } from '../json-file.js';
import { cachePath } from '../paths.js';
import { atLeast, atMost } from '../report/check.js';
import * as format from '../report/format.js';
import { mean } from '../statistics.js';
import { ALL_CORES, askPython, type Benchmark, race, withNode, withPython } from './harness.js';

const PAGE = 'biasing.md';
const DIMENSION = 256;
const KS = [1, 5, 10];
const SIZES = [5000, 50_000];
const VARIANTS = (['fsq', 'pq'] as const).flatMap((quantizer) => [
  { label: quantizer.toUpperCase(), quantizer, withFrames: false, candidates: undefined },
  { label: `${quantizer.toUpperCase()}, codes alone`, quantizer, withFrames: false, candidates: 0 },
  {
    label: `${quantizer.toUpperCase()}, codes alone, fitted with frames`,
    quantizer,
    withFrames: true,
    candidates: 0,
  },
]);

interface Success {
  label: string;
  /** For each of `KS`. */
  success: number[];
  length: number[];
  collisions?: number;
}

async function matrix(name: string, first?: number, count?: number): Promise<Float32Array> {
  return new Float32Array(
    (await readMatrix(cachePath('speech', `${name}.fbin`), first, count)).buffer,
  );
}

async function successOf(
  database: Database,
  size: number,
  { label, quantizer, withFrames, candidates }: (typeof VARIANTS)[number],
): Promise<Success> {
  const { phrases, lengths } = (await readJson<{ phrases: string[]; lengths: number[] }>(
    cachePath('speech', 'phrases.json'),
  ))!;
  const catalogue = await BiasingCatalogue.create(database, `${label} ${size}`, {
    dimension: DIMENSION,
    quantizer,
  });
  await catalogue.add(phrases.slice(0, size), await matrix('embeddings', 0, size));
  if (withFrames) await catalogue.fit({ frames: await matrix('fitting') });
  const [frames, result] = [
    await matrix('frames'),
    { label, success: [] as number[], length: [] as number[] },
  ];
  for (const k of KS) {
    let end = 0;
    const shortlists = await Promise.all(
      lengths.map((length) =>
        catalogue.shortlist(frames.subarray(end, (end += length * DIMENSION)), { k, candidates }),
      ),
    );
    result.success.push(
      mean(shortlists.map((own, at) => Number(own.some(({ phrase }) => phrase === phrases[at])))),
    );
    result.length.push(mean(shortlists.map(({ length }) => length)));
  }
  return { ...result, collisions: await catalogue.collisionRate() };
}

export const phraseRetrieval: Benchmark<{ size: number; rows: Success[] }[]> = {
  page: PAGE,
  prepare: () => askPython('speech', 'prepare'),

  measure: () =>
    withScratchDatabase({}, async (database) => {
      const results = [];
      for (const size of SIZES) {
        const rows = [
          {
            ...(await askPython<Success>('speech', 'dense_success', { phrases: size, ks: KS })),
            label: 'Dense float32',
          },
        ];
        for (const variant of VARIANTS) rows.push(await successOf(database, size, variant));
        results.push({ size, rows });
      }
      return results;
    }),

  report: (results) => ({
    checks: results.map(({ size, rows: [dense, fsq] }) =>
      atMost(
        `Top-5 success, dense − FSQ, ${format.count(size)} phrases`,
        dense.success[1] - fsq.success[1],
        0.02,
        format.finePercent,
      ),
    ),
    tables: [
      {
        title: 'Retrieval',
        note: "The share of 2,000 utterances whose phrase is in the union of their frames' top k. Both quantizers take 32 bytes a phrase.",
        header: [
          'Phrases',
          'Scoring',
          ...KS.map((k) => `Top ${k}`),
          'Shortlist at 5',
          'Collisions',
        ],
        rows: results.flatMap(({ size, rows }) =>
          rows.map(({ label, success, length, collisions }) => [
            format.count(size),
            label,
            ...success.map(format.finePercent),
            format.tenths(length[1]),
            format.finePercent(collisions),
          ]),
        ),
      },
    ],
  }),
};

const SCAN = { phrases: 1_000_000, frames: 33, k: 5 };
const BATCH = 20_000;

interface Timed {
  threads: number;
  ours: number;
  byCodes: number;
  dense: { seconds: number; way: string; bytes: number };
}

export const phraseScan: Benchmark<{
  addSeconds: number;
  opened: BiasingStats & { seconds: number };
  rows: Timed[];
}> = {
  page: PAGE,
  prepare: () =>
    askPython('speech', 'prepare').then(() => askPython('speech', 'prepare_many', SCAN)),

  async measure() {
    const folder = cachePath('speech', 'nearlist');
    await rm(folder, { recursive: true, force: true });
    const database = await open(folder);
    const catalogue = await BiasingCatalogue.create(database, 'many', { dimension: DIMENSION });
    const addSeconds = await secondsOf(async () => {
      for (let first = 0; first < SCAN.phrases; first += BATCH)
        await catalogue.add(
          Array.from({ length: BATCH }, (_, at) => `phrase ${first + at}`),
          await matrix('many', first, BATCH),
        );
    });
    await database.close();
    const [rows, openings] = [[] as Timed[], [] as (BiasingStats & { seconds: number })[]];
    for (const threads of new Set([1, ALL_CORES])) {
      await withPython('speech', threads, (peer) =>
        withNode('phrase-scan', threads, async (nearlist) => {
          openings.push(await nearlist.ask('open'));
          await peer.ask('dense_scan', SCAN);
          const { way } = await peer.ask<Timed['dense']>('dense_scan', SCAN);
          const [ours, byCodes, dense] = await race<Timed['dense']>(
            [
              () => nearlist.ask('shortlist', SCAN),
              () => nearlist.ask('shortlist', { ...SCAN, candidates: 0 }),
              () => peer.ask('dense_scan', { ...SCAN, way }),
            ],
            9,
          );
          rows.push({ threads, ours: ours.seconds, byCodes: byCodes.seconds, dense });
        }),
      );
    }
    await rm(folder, { recursive: true });
    return { addSeconds, opened: openings[0], rows };
  },

  report: ({ addSeconds, opened, rows }) => ({
    checks: [
      atMost('Codes in memory, a million phrases', opened.codeMemoryBytes, 40e6, format.megabytes),
      ...rows.map(({ threads, ours, dense }) =>
        atLeast(`Speed ÷ dense, ${threads} of the cores`, dense.seconds / ours, 4, format.ratio),
      ),
    ],
    tables: [
      {
        title: 'A million phrases',
        note:
          `Synthetic embeddings of ${DIMENSION} values, each the sum of two real ones; ${SCAN.frames} real frames, k ${SCAN.k}, the median of 9 interleaved rounds. Dense is the fastest of five ways to a BLAS product with top-k, and holds ${format.megabytes(rows[0].dense.bytes)}. ` +
          `With its text the catalogue holds ${format.megabytes(opened.memoryBytes)}. Adding took ${format.seconds(addSeconds)}, and opening ${format.seconds(opened.seconds)}.`,
        header: ['Cores', 'nearlist', 'Codes alone', 'Dense', 'Its fastest way'],
        rows: rows.map(({ threads, ours, byCodes, dense }) => [
          String(threads),
          ...[ours, byCodes, dense.seconds].map(format.milliseconds),
          dense.way,
        ]),
      },
    ],
  }),
};
