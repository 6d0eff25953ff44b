// The text files of one folder, as chunks in one collection.
import { createHash } from 'node:crypto';
import { readdir, readFile } from 'node:fs/promises';
import { join, relative } from 'node:path';
import type { Collection, Database, Vector } from 'nearlist';
import { chunksOf } from './chunks.js';
import type { Model } from './sentence-model.js';

const TEXT_FILE = /\.(md|txt|rst)$/i;

type Chunk = { file: string; hash: string; position: number; text: string };

export interface Answer {
  file: string;
  passages: string[];
}

export class FolderIndex {
  private constructor(
    private readonly chunks: Collection<Vector, Chunk>,
    private readonly folder: string,
    private readonly model: Model,
  ) {}

  static async open(db: Database, folder: string, model: Model): Promise<FolderIndex> {
    const chunks = await db.createCollection<Chunk>('chunks', {
      dimension: model.dimension,
      metric: 'cosine',
      text: { fields: ['file', 'text'], language: 'english' },
      ifNotExists: true,
    });
    return new FolderIndex(chunks, folder, model);
  }

  /** Indexes the files that are new or changed, forgets those that are gone, and names them all. */
  async update(): Promise<string[]> {
    const hashes = await this.indexedHashes();
    const changed: string[] = [];
    for (const file of await this.textFiles()) {
      const text = await readFile(join(this.folder, file), 'utf8');
      const hash = createHash('sha256').update(text).digest('hex');
      const indexed = hashes.get(file);
      hashes.delete(file);
      if (hash === indexed || (!indexed && !text.trim())) continue;
      await this.indexFile(file, hash, text);
      changed.push(file);
    }
    const gone = [...hashes.keys()];
    await this.chunks.delete({ filter: { file: { $in: gone } } });
    return [...changed, ...gone];
  }

  /** The best files, each with its best passages. */
  async search(question: string, files = 3): Promise<Answer[]> {
    const hits = await this.chunks.search(
      { text: question, vector: await this.model.embed(question) },
      { k: files, groupBy: { field: 'file', size: 2 }, include: ['metadata'] },
    );
    const answers: Answer[] = [];
    for (const { file, text } of hits.map(({ metadata }) => metadata!)) {
      if (answers.at(-1)?.file !== file) answers.push({ file, passages: [] });
      answers.at(-1)!.passages.push(text);
    }
    return answers;
  }

  private async indexFile(file: string, hash: string, whole: string): Promise<void> {
    const rows = [];
    for (const [position, text] of chunksOf(whole).entries()) {
      const vector = await this.model.embed(text);
      rows.push({ id: `${file}#${position}`, vector, metadata: { file, hash, position, text } });
    }
    // In one step, so a search finds the file's old chunks or its new ones, and never a mix.
    await this.chunks.replace({ filter: { file } }, rows);
  }

  private async indexedHashes(): Promise<Map<string, string>> {
    const hashes = new Map<string, string>();
    let cursor: string | undefined;
    do {
      const page = await this.chunks.list({ filter: { position: 0 }, cursor });
      for (const { metadata } of page.rows) hashes.set(metadata!.file, metadata!.hash);
      cursor = page.cursor;
    } while (cursor);
    return hashes;
  }

  private async textFiles(): Promise<string[]> {
    const entries = await readdir(this.folder, { recursive: true, withFileTypes: true });
    return entries
      .filter((entry) => entry.isFile() && TEXT_FILE.test(entry.name))
      .map((entry) => relative(this.folder, join(entry.parentPath, entry.name)))
      .sort();
  }
}
