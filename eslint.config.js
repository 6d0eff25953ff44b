import js from '@eslint/js';
import { defineConfig } from 'eslint/config';
import globals from 'globals';
import typescript from 'typescript-eslint';

/** Each folder of the engine may import those before it. */
const ENGINE_FOLDERS = [
  'types',
  'runtime',
  'input',
  'calls',
  'store',
  'search',
  'recall',
  'upkeep',
  'database',
  'memory',
  'integrity',
];
/** The files of the front door that every folder of the engine may import. */
const FOUNDATIONS = ['errors', 'limits', 'types', 'fusion'];
/** The rest of it, which only api/ imports. */
const ENTRIES = ['embedded', 'portable', 'replication', 'memory/index', 'memory/types'];

const anyOf = (names) => `(${names.join('|')})`;
const topFolders = (...names) => `^([.][.]/)+${anyOf(names)}/`;
const LEVEL = '^level$';
const ABOVE_ENGINE = [topFolders('api'), LEVEL];

function forbiddenIn(folder) {
  const later = ENGINE_FOLDERS.slice(ENGINE_FOLDERS.indexOf(folder) + 1);
  return [
    ...ABOVE_ENGINE,
    `^([.][.]/)+${anyOf([...later.map((name) => `${name}/.*`), ...ENTRIES])}[.]js$`,
  ];
}

/** Imports point one way: api → the engine's front door → its folders → storage and rust-kernels. */
const forbiddenImports = {
  api: [
    topFolders('storage', 'rust-kernels'),
    LEVEL,
    `/engine/(?!${anyOf([...FOUNDATIONS, ...ENTRIES])}[.]js$)`,
  ],
  engine: ABOVE_ENGINE,
  ...Object.fromEntries(ENGINE_FOLDERS.map((folder) => [`engine/${folder}`, forbiddenIn(folder)])),
  storage: [topFolders('api', 'engine', 'rust-kernels')],
  'rust-kernels': [topFolders('api', 'engine', 'storage'), LEVEL],
};

export default defineConfig(
  { ignores: ['**/dist/', '**/target/', 'rust-kernels/binding/', 'api/grpc/generated/'] },
  js.configs.recommended,
  { languageOptions: { globals: globals.node } },
  { files: ['tests/**/*.{mts,cts}'], extends: [typescript.configs.recommended] },
  {
    files: ['**/*.ts'],
    extends: [typescript.configs.recommendedTypeChecked],
    languageOptions: { parserOptions: { projectService: true } },
    rules: {
      '@typescript-eslint/explicit-module-boundary-types': 'error',
      'no-restricted-syntax': [
        'error',
        {
          selector: 'TSAsExpression > TSAsExpression.expression > TSUnknownKeyword',
          message: 'A cast through unknown hides a type that is wrong. Mend the type.',
        },
      ],
      // An async function without an await still turns a throw into a rejection.
      '@typescript-eslint/require-await': 'off',
    },
  },
  Object.entries(forbiddenImports).map(([layer, patterns]) => ({
    files: [`${layer}/**/*.ts`],
    rules: {
      'no-restricted-imports': [
        'error',
        {
          patterns: patterns.map((regex) => ({
            regex,
            message: 'See the layers in docs/internals/architecture.md.',
          })),
        },
      ],
    },
  })),
);
