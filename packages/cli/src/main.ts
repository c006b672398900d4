import { reportFailure } from './process/failure.js';
import { createProgram } from './program.js';

function ignore(): void {}

/** Runs one command line, and gives the exit status: 0 done, 1 failed, 2 wrong usage. */
export async function main(argv: readonly string[]): Promise<number> {
  // A failed write reaches the writer through its callback. Without a listener it would also crash the process.
  for (const stream of [process.stdout, process.stderr]) stream.off('error', ignore).on('error', ignore);
  try {
    await createProgram().parseAsync(argv, { from: 'user' });
    return 0;
  } catch (error) {
    return reportFailure(error);
  }
}
