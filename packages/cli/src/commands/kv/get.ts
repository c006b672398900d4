import type { Command } from 'commander';
import { type CallFlags, call, callCommand } from '../../options/connection.js';
import { endOption, hexOption, keyOf, prefixOption, rangeFrom, type TargetFlags } from '../../options/keys.js';
import { examples } from '../../options/parsers.js';
import { entryJson, printValue, quoted } from '../../output/entries.js';
import { print } from '../../output/print.js';
import { UsageError } from '../../process/failure.js';
import { addRangeOptions, printRange, type RangeFlags } from './list.js';

type GetFlags = CallFlags & TargetFlags & RangeFlags;

export function registerGet(program: Command): void {
  const command = callCommand(program, 'get')
    .description("print a key's value; with --prefix or --end, print a range as list does")
    .summary("print a key's value")
    .argument('<key>')
    .addOption(prefixOption())
    .addOption(endOption());
  addRangeOptions(command)
    .addOption(hexOption())
    .addHelpText(
      'after',
      examples(
        'strongkv get greeting',
        'strongkv get logo > logo.png',
        'strongkv get greeting --revision 7 --json',
        'strongkv get jobs/ --prefix --limit 10',
      ),
    )
    .action(get);
}

async function get(keyText: string, flags: GetFlags): Promise<void> {
  const range = rangeFrom(keyText, flags);
  if (range) return printRange(range, flags);
  if (flags.limit || flags.reverse || flags.keysOnly || flags.count) {
    throw new UsageError('--limit, --reverse, --keys-only and --count are for a range: add --prefix or --end');
  }
  const key = keyOf(keyText, flags);
  const { revision } = flags;
  const entry = await call(flags, (kv, options) => kv.get(key, { ...options, revision }));
  if (!entry) throw new Error(`key ${quoted(key)} not found${revision ? ` at revision ${revision}` : ''}`);
  await (flags.json ? print(flags, entryJson(entry)) : printValue(entry.value));
}
