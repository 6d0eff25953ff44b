import { readJson } from '../json-file.js';
import { suitePath } from '../paths.js';

export async function installedVersion(name: string): Promise<string> {
  const manifest = await readJson<{ version: string }>(
    suitePath('node_modules', name, 'package.json'),
  );
  return manifest!.version;
}
