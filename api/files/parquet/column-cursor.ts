// Reads one leaf column of a row group a page at a time. A whole group can be larger than the heap.
import type { ColumnMetaData, SchemaTree } from 'hyparquet';
import { parquetHeader, readPage } from 'hyparquet/src/column.js';
import { convert, DEFAULT_PARSERS } from 'hyparquet/src/convert.js';
import { getTreePath } from 'hyparquet/src/schema.js';
import { compressors } from 'hyparquet-compressors';
import { Fault, tooLarge } from '../faults.js';
import type { RandomAccess } from '../input.js';
import { FILE_LIMITS } from '../limits.js';

type Decoder = Parameters<typeof convert>[1];
type Decoded = Parameters<typeof convert>[0];

/** A page's header holds its least and greatest values, which can be long. */
const HEADER_BYTES = 1 << 16;

const readerOf = ({ buffer, length }: Buffer<ArrayBuffer>) => ({
  view: new DataView(buffer, 0, length),
  offset: 0,
});

export class ColumnCursor {
  readonly path: string;
  readonly #decoder: Decoder;
  readonly #end: number;
  #position: number;
  #dictionary: Decoded | undefined;
  /** The last may go on in the next page. */
  #rows: unknown[] = [];
  #taken = 0;

  constructor(
    readonly file: RandomAccess,
    schema: SchemaTree,
    column: ColumnMetaData,
  ) {
    const { path_in_schema: pathInSchema, type, codec } = column;
    const schemaPath = getTreePath(schema, pathInSchema);
    const { element } = schemaPath[schemaPath.length - 1];
    this.path = pathInSchema.join('.');
    this.#decoder = {
      pathInSchema,
      type,
      codec,
      element,
      schemaPath,
      compressors,
      parsers: DEFAULT_PARSERS,
      utf8: false,
    };
    this.#position = Number(column.dictionary_page_offset || column.data_page_offset);
    this.#end = Math.min(file.size, this.#position + Number(column.total_compressed_size));
  }

  async #readPage(): Promise<void> {
    const start = readerOf(
      await this.file.read(this.#position, Math.min(HEADER_BYTES, this.#end - this.#position)),
    );
    const header = parquetHeader(start);
    const { compressed_page_size: size, uncompressed_page_size: unpacked } = header;
    const values =
      (header.data_page_header ?? header.data_page_header_v2 ?? header.dictionary_page_header)
        ?.num_values ?? 0;
    if (Math.max(size, unpacked) > FILE_LIMITS.pageBytes || values > FILE_LIMITS.pageValues)
      throw tooLarge(
        `a page of it claims ${values} values in ${unpacked} bytes. Save it with smaller pages.`,
      );
    const page = readerOf(await this.file.read(this.#position + start.offset, size));
    this.#position += start.offset + size;

    const rows = this.#rows.slice(this.#taken);
    const { data = [] } = readPage(page, header, this.#decoder, this.#dictionary, rows, 0);
    if (header.type === 'DICTIONARY_PAGE') this.#dictionary = convert(data, this.#decoder);
    else
      [this.#rows, this.#taken] = [
        data === rows ? rows : rows.concat(Array.from<unknown>(data)),
        0,
      ];
  }

  async take(count: number): Promise<unknown[]> {
    while (this.#rows.length - this.#taken <= count && this.#position < this.#end)
      await this.#readPage();
    if (this.#rows.length - this.#taken < count)
      throw new Fault('a column has fewer rows than it should. It is damaged.');
    return this.#rows.slice(this.#taken, (this.#taken += count));
  }
}
