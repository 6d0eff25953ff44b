// Loads the native addon, on first use so that importing the library stays cheap.
import { createRequire } from 'node:module';
import type * as Binding from './binding/index.js';

export type * from './binding/index.js';

const platform = `${process.platform}-${process.arch}`;
let binding: typeof Binding | undefined;

/** For code that the gRPC client shares, which must do without. */
export function kernelsIfLoaded(): typeof Binding | undefined {
  return binding;
}

/** Native errors, this one included, have messages that start with their code and a colon. */
export function kernels(): typeof Binding {
  try {
    return (binding ??= createRequire(import.meta.url)(
      `./nearlist.${platform}.node`,
    ) as typeof Binding);
  } catch (cause) {
    throw new Error(
      `UNSUPPORTED_PLATFORM: the native part of nearlist for ${platform} is missing or does not load. ` +
        'Install Rust 1.90 or later, and run "npm run build" in a clone of nearlist.',
      { cause },
    );
  }
}
