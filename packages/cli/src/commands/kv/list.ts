import type { Entry, KeyRange } from '@strongkv/client';
import { type Command, Option } from 'commander';
import { type CallFlags, call, callCommand } from '../../options/connection.js';
import { type BoundFlags, hexOption, prefixOrBounds } from '../../options/keys.js';
import { examples, wholeNumber } from '../../options/parsers.js';
import { entryJson, entryRow } from '../../output/entries.js';
import { jsonLine, print, write } from '../../output/print.js';

export interface RangeFlags extends CallFlags {
  readonly revision?: number;
  readonly limit?: number;
  readonly reverse?: boolean;
  readonly keysOnly?: boolean;
  readonly count?: boolean;
}

export function registerList(program: Command): void {
  const command = callCommand(program, 'list')
    .description('print keys and values in order, as of one revision: one entry a line, with a tab between the two')
    .summary('print the keys and values in a range')
    .argument('[prefix]', 'only the keys that start with this')
    .option('--start <key>', 'from this key on')
    .option('--end <key>', 'up to, but without, this key');
  addRangeOptions(command)
    .addOption(hexOption())
    .addHelpText(
      'after',
      examples('strongkv list jobs/', 'strongkv list --start a --end n --keys-only', 'strongkv list jobs/ --count'),
    )
    .action((prefix: string | undefined, flags: RangeFlags & BoundFlags) =>
      printRange(prefixOrBounds(prefix, flags), flags),
    );
}

export function addRangeOptions(command: Command): Command {
  return command
    .option('--revision <n>', 'read the store as it was at this revision', wholeNumber(1))
    .option('--limit <n>', 'at most this many keys', wholeNumber(1))
    .option('--reverse', 'the last key first')
    .option('--keys-only', 'leave the values out')
    .addOption(new Option('--count', 'print only the number of keys').conflicts(['limit', 'reverse', 'keysOnly']));
}

export async function printRange(range: KeyRange, flags: RangeFlags): Promise<void> {
  const { revision, limit, reverse, keysOnly } = flags;
  if (flags.count) {
    const count = await call(flags, (kv, options) => kv.count({ ...range, ...options, revision }));
    return print(flags, { count }, String(count));
  }
  const lineOf = (entry: Entry): string =>
    flags.json ? jsonLine(entryJson(entry, keysOnly)) : entryRow(entry, keysOnly);
  await call(flags, async (kv, options) => {
    const listing = kv.list({ ...range, ...options, revision, limit, reverse, keysOnly });
    for await (const { entries } of listing.pages()) await write(entries.map(lineOf).join(''));
  });
}
