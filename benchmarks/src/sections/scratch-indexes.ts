import { cp, rm } from 'node:fs/promises';
import { dirname } from 'node:path';
import { open, type OptimizeOptions } from 'nearlist';
import type { LearningResult } from '../adapters/nearlist-types.js';
import { COLLECTION } from '../adapters/nearlist.js';
import { nearlist } from '../engines/roster.js';
import type { Build, Runner } from '../engines/runner.js';
import type { Options } from '../workers/protocol.js';
import type { Bench } from './bench.js';

/** nearlist indexes that no other section uses. Each holds a copy of the data, so none is kept. */
export class ScratchIndexes {
  private readonly folders: string[] = [];

  private constructor(private readonly builder: Runner) {}

  static during<T>(bench: Bench, work: (scratch: ScratchIndexes) => Promise<T>): Promise<T> {
    return bench.withRunner(nearlist, bench.options.threads, async (builder) => {
      const scratch = new ScratchIndexes(builder);
      try {
        return await work(scratch);
      } finally {
        for (const folder of scratch.folders)
          await rm(dirname(folder), { recursive: true, force: true });
      }
    });
  }

  build(index: Options): Promise<Build> {
    return this.builder.buildInto(this.claim(index), index);
  }

  /** Calls `optimize` on a copy of a built index, and gives the options that name the copy. */
  async optimizedCopy(
    original: Options,
    name: string,
    options: OptimizeOptions,
  ): Promise<{ index: Options; learned?: LearningResult; seconds: number }> {
    console.error(`  ${nearlist.label}: ${name}`);
    const index = { ...original, copy: name };
    const folder = this.claim(index);
    await rm(folder, { recursive: true, force: true });
    await cp(this.builder.indexFolder(original), folder, { recursive: true });
    const database = await open(folder, { threads: this.builder.threads });
    try {
      const collection = await database.collection(COLLECTION);
      const start = performance.now();
      const { learned } = await collection.optimize(options);
      return { index, learned: learned.at(0), seconds: (performance.now() - start) / 1e3 };
    } finally {
      await database.close();
    }
  }

  private claim(index: Options): string {
    const folder = this.builder.indexFolder(index);
    this.folders.push(folder);
    return folder;
  }
}
