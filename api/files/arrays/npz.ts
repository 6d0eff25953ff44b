// NumPy's .npz: a zip file of .npy arrays.
import { crc32 } from 'node:zlib';
import { type Entry as ZipEntry, openPromise, type ZipFile } from 'yauzl';
import { show } from '../../../engine/errors.js';
import { ByteReader } from '../byte-reader.js';
import { checkExpansion, Fault, tooLarge } from '../faults.js';
import type { Input } from '../input.js';
import type { Entry, Reading } from '../reader.js';
import { entriesOfArrays, type NamedArray } from './arrays.js';
import { openNpy } from './npy.js';

const MOST_ARRAYS = 1000;

function membersOf(zip: ZipFile): Promise<ZipEntry[]> {
  const members: ZipEntry[] = [];
  return new Promise((resolve, reject) => {
    zip.on('entry', (member: ZipEntry) => (members.push(member), zip.readEntry()));
    zip
      .on('end', () => resolve(members))
      .on('error', reject)
      .readEntry();
  });
}

async function* contentsOf(zip: ZipFile, member: ZipEntry, input: Input): AsyncGenerator<Buffer> {
  const stream = await zip.openReadStreamPromise(member);
  input.onClose(() => stream.destroy());
  let [checksum, size] = [0, 0];
  for await (const chunk of stream as AsyncIterable<Buffer>) {
    [checksum, size] = [crc32(chunk, checksum), size + chunk.length];
    if (size === member.uncompressedSize && checksum !== member.crc32)
      throw new Fault(`${show(member.fileName)} in it fails its checksum. It is damaged.`);
    yield chunk;
  }
}

export async function* readNpz(reading: Reading): AsyncGenerator<Entry[]> {
  const { input } = reading;
  const file = await input.randomAccess();
  const zip = await openPromise(file.path, { lazyEntries: true, autoClose: false });
  input.onClose(() => zip.close());
  if (zip.entryCount > MOST_ARRAYS) throw tooLarge(`it holds more than ${MOST_ARRAYS} files.`);
  const members = (await membersOf(zip)).filter(({ fileName }) => fileName.endsWith('.npy'));
  if (members.length === 0)
    throw new Fault(
      'it is a zip file with no NumPy array. Unpack an archive, save a workbook as CSV, or save PyTorch tensors as safetensors.',
    );
  checkExpansion(
    members.reduce((sum, member) => sum + member.uncompressedSize, 0),
    file.size,
  );
  const arrays: NamedArray[] = [];
  for (const member of members) {
    const bytes = new ByteReader(contentsOf(zip, member, input));
    arrays.push(await openNpy(member.fileName.slice(0, -4), bytes, member.uncompressedSize, input));
  }
  yield* entriesOfArrays(arrays, reading);
}
