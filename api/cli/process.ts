// How the command ends.

export const EXIT = { success: 0, failure: 1, usage: 2, interrupted: 130 } as const;

const controller = new AbortController();

/** Fires at the first Ctrl-C. The second ends the process at once, which loses nothing either. */
export const interruption: AbortSignal = controller.signal;

for (const name of ['SIGINT', 'SIGTERM']) {
  process.on(name, () => {
    if (interruption.aborted) process.exit(EXIT.interrupted);
    controller.abort();
  });
}

// A reader such as `head` has seen enough.
process.stdout.on('error', (error: NodeJS.ErrnoException) => {
  if (error.code !== 'EPIPE')
    console.error(`IO_ERROR: the output cannot be written: ${error.message}`);
  process.exit(error.code === 'EPIPE' ? EXIT.success : EXIT.failure);
});
