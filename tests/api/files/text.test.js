// Text files as people save them.
import test from 'ava';
import iconv from 'iconv-lite';
import { refuses } from '../../fixtures/expectations.js';
import { fileWith, row, rowsIn, trickle } from '../../fixtures/files.js';

const CLEAN = 'id,x0,x1,title,zip\n007,0.5,-1.25,café,01234\n12,1.5,2,"a, ""b""",90210\n';
const ROWS = [
  row('007', [0.5, -1.25], { title: 'café', zip: '01234' }),
  row('12', [1.5, 2], { title: 'a, "b"', zip: '90210' }),
];
const [HEADER, ...LINES] = CLEAN.trim().split('\n');

const SAVED = {
  clean: CLEAN,
  'with a byte-order mark': `\ufeff${CLEAN}`,
  'as UTF-16': iconv.encode(CLEAN, 'utf-16le', { addBOM: true }),
  'as big-endian UTF-16 with no mark': iconv.encode(CLEAN, 'utf-16be'),
  'as Windows-1252': iconv.encode(CLEAN, 'windows-1252'),
  'with CRLF': CLEAN.replaceAll('\n', '\r\n'),
  'with CR': CLEAN.replaceAll('\n', '\r'),
  'with no last line end': CLEAN.trim(),
  'with blank rows': `\n${HEADER}\n,,,,\n${LINES.join('\n  \n')}\n\n`,
  'with a title': `Embeddings, March 2024\n\n${CLEAN}`,
  'with a padded title': `Embeddings,,,,\n${CLEAN}`,
  'with a comma after each row': CLEAN.replaceAll('\n', ',\n'),
  'with spaces after commas':
    'id, x0, x1, title, zip\n007, 0.5, -1.25, café, 01234\n12, 1.5, 2, "a, ""b""", 90210',
  'with semicolons and decimal commas':
    'id;x0;x1;title;zip\n007;0,5;-1,25;café;01234\n12;1,5;2;"a, ""b""";90210',
  'with a sep line':
    'sep=|\nid|x0|x1|title|zip\n007|0.5|-1.25|café|01234\n12|1.5|2|"a, ""b"""|90210',
  'with tabs': 'id\tx0\tx1\ttitle\tzip\n007\t0.5\t-1.25\tcafé\t01234\n12\t1.5\t2\ta, "b"\t90210',
  'with capitals, and columns in another order':
    'X1,title,ID,zip,X0\n-1.25,café,007,01234,5E-1\n2,"a, ""b""",12,90210,1.5',
  'with one column for the vector':
    'Id,Embedding,title,zip\n007,"[0.5, -1.25]",café,01234\n12,"[1.5,2]","a, ""b""",90210',
};

for (const [way, contents] of Object.entries(SAVED)) {
  test(`a table ${way} gives the same rows`, async (t) => {
    t.deepEqual(await rowsIn(await fileWith(t, 'rows.csv', contents)), ROWS);
    t.deepEqual(await rowsIn(trickle(Buffer.from(contents), 3)), ROWS);
  });
}

const [A, B] = [row('a', [1, 2.5]), row('b', [3, 4.5])];
const BARE = [row(undefined, [1, 2.5]), row(undefined, [3, 4.5])];
const LAYOUTS = [
  ['a.jsonl', '{"id":"a","vector":[1,2.5]}\r\n\n{"ID":"b","Vector":[3,4.5]}', [A, B]],
  ['a.json', '[\n {"id": "a", "values": [1, 2.5]},\n {"id": "b", "values": [3, 4.5]}\n]', [A, B]],
  [
    'a.json',
    '{"object":"list","data":[{"id":"a","embedding":[1,2.5]},{"id":"b","embedding":[3,4.5]}],"usage":{}}',
    [A, B],
  ],
  ['a.json', '{"a": [1, 2.5], "b": [3, 4.5]}', [A, B]],
  ['a.json', '{"id":"a","vector":[1,2.5]}\n{"id":"b","vector":[3,4.5]}', [A, B]],
  ['a.json', '[[1, 2.5], [3, 4.5]]', BARE],
  ['a.jsonl', '[1, 2.5]\n[3, 4.5]', BARE],
  [
    'a.jsonl',
    '{"id":"a","doc":{"e":[1,2.5]}}\n{"id":"b","doc":{"e":[3,4.5]}}',
    [A, B],
    { vectorField: 'doc.e' },
  ],
  [
    'a.jsonl',
    '{"id":2637283987631399372,"vector":[1],"n":"1234567890123456789","x":NaN,"metadata":{"$k":1,"__proto__":2}}',
    [row('2637283987631399372', [1], { n: '1234567890123456789', x: null, _k: 1, _proto_: 2 })],
  ],
  [
    'a.csv',
    'id,vector,n,ok\n2637283987631399372,[1],1.5,TRUE\n5,[2],,false',
    [row('2637283987631399372', [1], { n: 1.5, ok: true }), row(5, [2], { ok: false })],
  ],
  ['a.csv', 'id,vector\n17.0,[1]', [row(17, [1])]],
  ['a.csv', 'a,1,2.5\nb,3,4.5', [A, B]],
  [
    'a.csv',
    'id,x,y,price,share\na,1.0,2.5,"1,234",.5',
    [{ ...A, metadata: { price: '1,234', share: 0.5 } }],
  ],
  [
    'a.csv',
    ',0,1\n0,1.0,2.5\n0,3.0,4.5',
    BARE.map((bare) => ({ ...bare, metadata: { index: 0 } })),
  ],
  ['a.csv', 'id,x,y,t\na,1,2.5,\0', [{ ...A, metadata: { t: '\0' } }]],
  ['a.json', '{"a":[1,2.5],"b":[3,4.5],"values":[5,6]}', [A, B, row('values', [5, 6])]],
  ['a.json', '{"embeddings":[[1,2.5],[3,4.5]],"ids":["a","b"],"uris":null}', [A, B]],
  [
    'a.json',
    '{"columns":["id","embedding"],"index":[0,1],"data":[["a",[1,2.5]],["b",[3,4.5]]]}',
    [A, B],
  ],
  ['a.json', '{"id":{"0":"a","1":"b"},"embedding":{"0":[1,2.5],"1":[3,4.5]}}', [A, B]],
  ['a.json', '{"a":{"embedding":[1,2.5]},"b":{"embedding":[3,4.5]}}', [A, B]],
  ['a.json', '{"schema":{"fields":[]},"data":[{"id":"a","vector":[1,2.5]}]}', [A]],
  ['a.csv', '1,2.5\n3,4.5', BARE, { idField: false }],
  ['a.csv', '1,2.5\n3,4.5', [row(1, [2.5]), row(3, [4.5])], { idField: '1' }],
  ['a.csv', 'sku,w,h\na,1,2.5\nb,3,4.5', [A, B], { idField: 'SKU', vectorField: 'w,h' }],
  ['a.csv', 'id,x,y,year\na,1,2.5,1999', [{ ...A, metadata: { year: 1999 } }]],
  [
    'a.csv',
    iconv.encode('id,vector\nпривет,[1]', 'windows-1251'),
    [row('привет', [1])],
    { encoding: 'windows-1251' },
  ],
  ['glove.txt', 'a 1 2.5\nb 3 4.5\n', [A, B]],
  [
    'glove.txt',
    ', 1 2\n" 3 4\n. . . 5 6\n2024 7 8\nthe 9 0\n# 1 1',
    [
      row(',', [1, 2]),
      row('"', [3, 4]),
      row('. . .', [5, 6]),
      row('2024', [7, 8]),
      row('the', [9, 0]),
      row('#', [1, 1]),
    ],
  ],
  ['words.vec', '2 2\na 1 2.5 \nb 3 4.5 \n', [A, B]],
  ['nodes.txt', '2 2\n0 1 2.5\n1 3 4.5\n', [row('0', [1, 2.5]), row('1', [3, 4.5])]],
];

for (const [name, contents, rows, options] of LAYOUTS) {
  test(`${name} with ${JSON.stringify([String(contents), options])} is read right`, async (t) => {
    t.deepEqual(await rowsIn(await fileWith(t, name, contents), options), rows);
  });
}

const REFUSED = [
  [
    'a.csv',
    'id,x0,x1\na,1,2\n\nb,3,oops\nc,1,1\nd,2,2',
    'INVALID_VECTOR',
    /a\.csv, line 4: column "x1" is "oops"/,
  ],
  ['a.csv', 'id,x0,x1\na,1,2\nb,3,\nc,1,1', 'INVALID_VECTOR', /line 3: column "x1" is empty/],
  ['a.csv', 'id,x0,x1\na,0x10,2\nb,3,1\nc,1,1', 'INVALID_VECTOR', /line 2: column "x0" is "0x10"/],
  [
    'a.csv',
    'id,t,x0,x1\na,"two\nlines",1,2\nb,t,3\nc,t,1,1\nd,t,2,2',
    'INVALID_FILE',
    /line 4: this row has 3 cells/,
  ],
  ['a.csv', 'id,x0,x1\na,1,2\nb,1,2\n"c,3,4\nd,1,1', 'INVALID_FILE', /line 4: a quote/],
  ['a.csv', 'id,x0,x1\na,1,2\n,3,4', 'INVALID_FILE', /line 3: this row has no id/],
  ['a.csv', 'id,vector\na,"[1, 2, ..., 9]"', 'INVALID_VECTOR', /line 2: .*shortened/],
  ['a.csv', '1,0.5,0.25\n2,0.75,0.5', 'INVALID_FILE', /ids or coordinates.*--id-field 1/],
  ['a.csv', '1,2,3\n0.5,1.5,2.5', 'INVALID_FILE', /header or a vector/],
  [
    'a.csv',
    'id,d0,d1\n1,0.1,0.2,0.3\n2,0.4,0.5,0.6',
    'INVALID_FILE',
    /4 cells, and its header has 3/,
  ],
  ['a.csv', 'id,embedding\n1,[0.1,0.2,0.3]\n2,[0.3,0.4,0.5]', 'INVALID_FILE', /Put quotes/],
  ['a.csv', 'id,x,y,t\na,1,2,"Hello\nb,3,4,z', 'INVALID_FILE', /line 2: a quote/],
  ['a.csv', 'id,x,y,2023,2024\na,0.1,0.2,10,20', 'INVALID_FILE', /"2023", "x" could each/],
  ['a.csv', 'id,d0,d1,d3\na,1,2,3', 'INVALID_FILE', /"d3" follows "d1"/],
  ['a.csv', '0,1,2\n3,4,5', 'INVALID_FILE', /header or a vector/],
  ['a.csv', 'w,h,year\n0.5,1.5,1999', 'INVALID_FILE', /"year" could be metadata or coordinates/],
  ['a.csv', 'id,title\na,hello', 'INVALID_FILE', /no vector was found among "id", "title"/],
  [
    'a.csv',
    iconv.encode('id,vector\nпривет,[1]', 'windows-1251'),
    'INVALID_FILE',
    /line 2: .*--encoding/,
  ],
  [
    'a.csv',
    Buffer.from('id,vector\ncaf\xc3\xa9,[1]\ncaf\xe9,[2]', 'latin1'),
    'INVALID_FILE',
    /line 3: .*not UTF-8/,
  ],
  ['a.jsonl', '{"vector":[1]}\n{"vector":[1}\n', 'INVALID_FILE', /line 2: this is not JSON/],
  ['a.jsonl', '{"vector":[1]}\n{"vector":[1,2]}', 'DIMENSION_MISMATCH', /line 2: .*2 values/],
  ['a.jsonl', '{"vector":[1]}\n{"vector":[NaN]}', 'INVALID_VECTOR', /line 2: .*coordinate 0/],
  ['a.jsonl', '{"id":1.5,"vector":[1]}', 'INVALID_ARGUMENT', /line 1: the id/],
  ['a.jsonl', '{"p":[1],"q":[2]}\n{"p":[1],"q":[2]}', 'INVALID_FILE', /"p", "q" could each/],
  ['a.json', '[{"vector":[1]},\n{"vector":[2]}', 'INVALID_FILE', /line 2: .*cut short/],
  ['a.txt', 'a 1 2\nb 3 4\nc 5', 'DIMENSION_MISMATCH', /line 3/],
  ['a.dat', Buffer.of(4, 0, 0, 0, 1, 2, 3, 4), 'INVALID_FILE', /not text.*--format/],
];

for (const [name, contents, code, message] of REFUSED) {
  test(`${name} with ${JSON.stringify(String(contents))} is refused with its cause`, async (t) => {
    await refuses(t, rowsIn(await fileWith(t, name, contents)), code, message);
  });
}
