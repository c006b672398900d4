import type { WatchEvent } from '@strongkv/client';
import { type Command, Option } from 'commander';
import { type ClientFlags, clientCommand, withServiceClient } from '../../options/connection.js';
import { type BoundFlags, hexOption, keyOf, prefixOrBounds } from '../../options/keys.js';
import { examples, wholeNumber } from '../../options/parsers.js';
import { bytesJson, entryJson, escaped } from '../../output/entries.js';
import { jsonLine, remark, write } from '../../output/print.js';

interface WatchFlags extends ClientFlags, BoundFlags {
  readonly exact?: boolean;
  readonly fromRevision?: number;
  readonly previous?: boolean;
  readonly limit?: number;
}

export function registerWatch(program: Command): void {
  clientCommand(program, 'watch')
    .description('print changes in order, until Ctrl-C: one a line, as revision, put or delete, key and value')
    .summary('print changes as they happen')
    .argument('[prefix]', 'only the keys that start with this')
    .addOption(new Option('--exact', 'only the key PREFIX itself').conflicts(['start', 'end']))
    .option('--start <key>', 'from this key on')
    .option('--end <key>', 'up to, but without, this key')
    .option('--from-revision <n>', 'begin with the changes of this revision (default: the next)', wholeNumber(1))
    .option('--previous', 'add the value that each change replaced')
    .option('--limit <n>', 'end after this many changes', wholeNumber(1))
    .addOption(hexOption())
    .addHelpText(
      'after',
      examples('strongkv watch config/', 'strongkv watch ready --exact --limit 1', 'strongkv watch --from-revision 42'),
    )
    .action(watch);
}

async function watch(argument: string | undefined, flags: WatchFlags): Promise<void> {
  const { fromRevision, previous } = flags;
  const target = flags.exact ? { key: keyOf(argument ?? '', flags) } : prefixOrBounds(argument, flags);
  const lineOf = flags.json ? eventJson : eventRow;
  await withServiceClient(flags, async (kv) => {
    const changes = kv.watch({ ...target, fromRevision, previous });
    const revision = await changes.ready;
    if (fromRevision === undefined) remark(`Watching from revision ${revision + 1}.`);
    let left = flags.limit ?? Infinity;
    for await (const { events } of changes.batches()) {
      if (events.length > 0) await write(events.slice(0, left).map(lineOf).join(''));
      left -= events.length;
      if (left <= 0) return;
    }
  });
}

function eventRow({ revision, type, keyBytes, entry, previous }: WatchEvent): string {
  const cells = [revision, type, escaped(keyBytes)];
  if (entry || previous) cells.push(entry ? escaped(entry.value) : '');
  if (previous) cells.push(escaped(previous.value));
  return `${cells.join('\t')}\n`;
}

function eventJson({ revision, type, keyBytes, entry, previous }: WatchEvent): string {
  const subject = entry ? entryJson(entry) : bytesJson('key', keyBytes);
  return jsonLine({ type, revision, ...subject, previous: previous && entryJson(previous) });
}
