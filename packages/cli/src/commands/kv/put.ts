import { fstatSync } from 'node:fs';
import { LIMITS } from '@strongkv/wire';
import { type Command, Option } from 'commander';
import { readAll, STDIN } from '../../files/input.js';
import { type CallFlags, call, callCommand } from '../../options/connection.js';
import { exactBytes, hexOption, type KeyFlags, keyOf } from '../../options/keys.js';
import { examples, leaseId, leaseTtl } from '../../options/parsers.js';
import { entryJson, printValue } from '../../output/entries.js';
import { print } from '../../output/print.js';
import { UsageError } from '../../process/failure.js';

interface PutFlags extends CallFlags, KeyFlags {
  readonly lease?: string;
  readonly ttl?: number;
  readonly previous?: boolean;
}

export function registerPut(program: Command): void {
  callCommand(program, 'put')
    .alias('set')
    .description('set a key')
    .argument('<key>')
    .argument('[value]', 'without it, the exact bytes of standard input')
    .option('--lease <id>', 'delete the key when this lease ends', leaseId)
    .addOption(new Option('--ttl <duration>', 'delete the key after this long').argParser(leaseTtl).conflicts('lease'))
    .option('--previous', 'print the value that was replaced')
    .addOption(hexOption())
    .addHelpText(
      'after',
      examples('strongkv put greeting hello', 'strongkv put logo < logo.png', 'strongkv put -- flags --verbose'),
    )
    .action(put);
}

async function readValue(): Promise<Uint8Array> {
  const value = await readAll(STDIN, { name: 'requestBytes', bytes: LIMITS.requestBytes });
  // Under cron, or with standard input closed, a missing argument would otherwise erase the value.
  if (value.length === 0 && !process.stdin.isTTY && fstatSync(0).isCharacterDevice()) {
    throw new UsageError("no value is given, and there is no standard input: give one, or '' for an empty one");
  }
  return value;
}

async function put(keyText: string, valueText: string | undefined, flags: PutFlags): Promise<void> {
  const key = keyOf(keyText, flags);
  const value =
    valueText === undefined
      ? await readValue()
      : exactBytes(valueText, 'the value', 'leave it out, and send it to standard input');
  const { revision, previous } = await call(flags, (kv, options) =>
    kv.put(key, value, { ...options, lease: flags.lease, ttlMs: flags.ttl, previous: flags.previous }),
  );
  if (flags.json || !flags.previous) {
    await print(flags, { revision, previous: previous && entryJson(previous) }, `OK, revision ${revision}`);
  } else if (previous) await printValue(previous.value);
}
