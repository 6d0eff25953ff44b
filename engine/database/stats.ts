import type { DeviceStatus } from '../../rust-kernels/index.js';
import { unpackPart } from '../../storage/unpacking.js';
import { formOf } from '../input/settings.js';
import { recallCeiling } from '../search/planner.js';
import { drift } from '../store/index-summary.js';
import type { Store } from '../store/store.js';
import type { DeviceStats, Metadata, Stats } from '../types.js';

function deviceStats(status: DeviceStatus | null): DeviceStats {
  if (!status) return { kind: 'cpu' };
  const { name, memoryBytes, launches, fallbacks, error = null, hasFailed } = status;
  return { kind: 'cuda', name, memoryBytes, launches, fallbacks, error, failed: hasFailed };
}

export async function storeStats(store: Store): Promise<Omit<Stats, 'simd' | 'upkeep'>> {
  const usage = await store.table.usage();
  const { settings, counts, index } = store;
  const { rows, ms } = settings.window;
  const { text, metadata } = settings;
  const { dimension, sparse } = formOf(settings);
  const observed = store.findings?.observed ?? index?.summary.observed;
  return {
    rows: counts.live,
    deletedRows: counts.slots - counts.live,
    dimension,
    metric: settings.metric,
    window: rows !== null ? { rows } : ms !== null ? { ms } : null,
    storeVectors: settings.storeVectors,
    text: text ? { fields: [...text.fields], language: text.language } : null,
    metadata: metadata
      ? unpackPart<Metadata>(metadata, 0, metadata.length, "the collection's metadata")
      : null,
    device: deviceStats(store.resources.workers.deviceStatus()),
    memoryBytes: usage.memoryBytes,
    diskBytes: store.rows.head.rowBytes + store.rows.head.indexBytes,
    segments: { files: usage.files, bytes: usage.fileBytes, indexBytes: usage.indexBytes },
    ...(sparse && { sparse: { ...sparse, lists: usage.coordinates, postings: usage.postings } }),
    index: !index
      ? null
      : {
          lists: index.summary.lists,
          router: index.summary.router,
          quantizer: index.summary.quantizer,
          codebooks: index.summary.codebooks,
          normCodebooks: index.summary.normCodebooks,
          anisotropy: index.summary.anisotropy,
          bits: settings.index.bits,
          codeBytes: index.summary.codeBytes,
          keptDimension: index.summary.keptDimension,
          rerank: settings.index.rerank,
          balance: usage.balance,
          quantizationError: index.summary.quantizationError,
          normError: index.summary.normError,
          learned: [...index.summary.learned],
          online: settings.index.online !== null,
          epoch: index.summary.epoch,
          drift: drift(index.summary, counts.slots),
          strays: counts.strays,
          recallCeiling: recallCeiling(settings, index.calibration, 10),
          observed: observed ? { ...observed } : null,
        },
  };
}
