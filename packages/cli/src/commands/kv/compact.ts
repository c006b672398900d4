import type { Command } from 'commander';
import { type CallFlags, call, callCommand } from '../../options/connection.js';
import { examples, wholeNumber } from '../../options/parsers.js';
import { print } from '../../output/print.js';

export function registerCompact(program: Command): void {
  callCommand(program, 'compact')
    .description('make old revisions unreadable, and free their space')
    .argument('<revision>', 'the oldest revision to keep', wholeNumber(1))
    .addHelpText('after', examples('strongkv compact 1000'))
    .action(compact);
}

async function compact(oldest: number, flags: CallFlags): Promise<void> {
  const { revision } = await call(flags, (kv, options) => kv.compact(oldest, options));
  await print(flags, { revision, compactRevision: oldest }, `compacted the revisions below ${oldest}`);
}
