import { suitePath } from '../paths.js';
import { pythonWith } from '../python-environment.js';
import { WorkerProcess } from '../workers/worker-process.js';

/** The calls of `python/page_cache_worker.py`, which Node has no way to make. */
export class PageCache {
  private constructor(private readonly worker: WorkerProcess) {}

  static async during<T>(work: (cache: PageCache) => Promise<T>): Promise<T> {
    const command = [await pythonWith(['base']), suitePath('python', 'page_cache_worker.py')];
    const worker = new WorkerProcess('The page cache worker', command, 1);
    return work(new PageCache(worker)).finally(() => worker.stop());
  }

  async flush(folder: string): Promise<void> {
    await this.worker.ask('flush', { folder });
  }

  /** Evicts the files of a folder that process `pid` has open. Gives the bytes that stay cached. */
  async evict(folder: string, pid: number): Promise<number> {
    return (await this.worker.ask<{ cachedBytes: number }>('evict', { folder, pid })).cachedBytes;
  }

  /** The median seconds that the disk takes to read one random page of a file. */
  async timeRead(file: string): Promise<number> {
    return (await this.worker.ask<{ seconds: number }>('time_read', { file })).seconds;
  }
}
