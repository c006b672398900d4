import type { KeyRange } from '@strongkv/client';
import { type Command, Option } from 'commander';
import { type CallFlags, call, callCommand } from '../../options/connection.js';
import { endOption, hexOption, keyOf, prefixOption, rangeFrom, type TargetFlags } from '../../options/keys.js';
import { examples } from '../../options/parsers.js';
import { entryJson, entryRow, printValue, quoted } from '../../output/entries.js';
import { plural, print, write } from '../../output/print.js';
import { UsageError } from '../../process/failure.js';

interface DelFlags extends CallFlags, TargetFlags {
  readonly all?: boolean;
  readonly previous?: boolean;
  readonly inParts?: boolean;
}

export function registerDel(program: Command): void {
  callCommand(program, 'del')
    .alias('delete')
    .description('delete a key, or a range of keys')
    .argument('[key]')
    .addOption(prefixOption())
    .addOption(endOption())
    .addOption(new Option('--all', 'every key of the store').conflicts(['prefix', 'end']))
    .option('--previous', 'print what was deleted, as get would have')
    .option('--in-parts', 'delete a range of any size, in as many revisions as it takes')
    .addOption(hexOption())
    .addHelpText('after', examples('strongkv del greeting', 'strongkv del jobs/ --prefix --previous'))
    .action(del);
}

async function del(keyText: string | undefined, flags: DelFlags): Promise<void> {
  const target = targetOf(keyText, flags);
  const { revision, deleted, previous } = await call(flags, (kv, options) =>
    kv.delete(target, { ...options, previous: flags.previous, inParts: flags.inParts }),
  );
  const isOneKey = target instanceof Uint8Array;
  if (isOneKey && deleted === 0) throw new Error(`key ${quoted(target)} not found`);
  if (flags.json || !flags.previous) {
    const json = { revision, deleted, previous: flags.previous && previous.map((entry) => entryJson(entry)) };
    await print(flags, json, `deleted ${plural(deleted, 'key')}, revision ${revision}`);
  } else if (isOneKey && previous[0]) await printValue(previous[0].value);
  else await write(previous.map((entry) => entryRow(entry)).join(''));
}

function targetOf(keyText: string | undefined, flags: DelFlags): Uint8Array | KeyRange {
  if (flags.all) {
    if (keyText !== undefined) throw new UsageError('give either a key or --all');
    return { prefix: '' };
  }
  // An unset shell variable must not empty the store.
  if (!keyText) throw new UsageError('the key is missing or empty: give one, or --all to delete every key');
  return rangeFrom(keyText, flags) ?? keyOf(keyText, flags);
}
