import js from '@eslint/js';
import { defineConfig } from 'eslint/config';
import globals from 'globals';
import typescript from 'typescript-eslint';

/** Imports point one way: api → engine → storage and rust-kernels. */
const forbiddenImports = {
  api: ['**/storage/**', '**/rust-kernels/**', 'level'],
  engine: ['**/api/**', 'level'],
  storage: ['**/api/**', '**/engine/**', '**/rust-kernels/**'],
  'rust-kernels': ['**/api/**', '**/engine/**', '**/storage/**', 'level'],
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
      // An async function without an await still turns a throw into a rejection.
      '@typescript-eslint/require-await': 'off',
    },
  },
  Object.entries(forbiddenImports).map(([layer, group]) => ({
    files: [`${layer}/**/*.ts`],
    rules: {
      'no-restricted-imports': [
        'error',
        { patterns: [{ group, message: 'See the layers in docs/architecture.md.' }] },
      ],
    },
  })),
);
