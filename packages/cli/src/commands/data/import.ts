import { messageOf } from '@strongkv/wire';
import type { Command } from 'commander';
import { STDIN } from '../../files/input.js';
import { type ClientFlags, clientCommand, withClient } from '../../options/connection.js';
import { examples } from '../../options/parsers.js';
import { plural, print, remark } from '../../output/print.js';
import { ProgressBar } from '../../output/progress-bar.js';
import { addEtcdOptions, type ImportSource, type SourceFlags, sourceOf } from './import-source.js';
import { Importer } from './importer.js';

interface ImportFlags extends ClientFlags, SourceFlags {
  readonly keepLeased?: boolean;
}

const ABOUT_FAILURE = `
A file is checked in full before anything is written; a pipe or a running etcd
cannot be. An import is not one transaction. If it stops half-way, it says which
lines are in the store, and it is safe to run again.`;

export function registerImport(program: Command): void {
  addEtcdOptions(clientCommand(program, 'import'))
    .description('put each key and value of a JSON Lines file or of a running etcd, replacing keys that exist')
    .summary('put keys and values from JSON Lines, or from etcd')
    .argument('[file]', 'lines such as {"key":"a","value":"b"}, or the URL of etcd (default: standard input)')
    .option('--etcd', 'read what "etcdctl get --write-out json" prints, in place of JSON Lines')
    .option('--keep-leased', 'import keys that had a lease, as permanent keys; otherwise they are left out')
    .addHelpText('after', ABOUT_FAILURE)
    .addHelpText(
      'after',
      examples(
        'strongkv import all.jsonl',
        'gunzip < app.jsonl.gz | strongkv import',
        'strongkv import https://etcd.internal:2379 --etcd-cacert ca.crt',
        "etcdctl get '' --prefix --write-out json | strongkv import --etcd",
      ),
    )
    .action(importKeys);
}

async function importKeys(given: string | undefined, flags: ImportFlags): Promise<void> {
  const file = given ?? STDIN;
  const source = await sourceOf(file, flags);
  const progress = new ProgressBar(file !== STDIN || !process.stdin.isTTY);
  const result = await withClient(flags, async (kv) => {
    const importer = new Importer(kv);
    try {
      const skipped = await progress.during(() => load(source, importer, progress, flags));
      return { imported: importer.imported, skipped };
    } catch (error) {
      throw new Error(
        `${messageOf(error)} (${describeProgress(importer, source.unit === 'entry' ? 'entries' : 'lines')})`,
        {
          cause: error,
        },
      );
    }
  });
  if (result.skipped > 0) remark(`Left out ${plural(result.skipped, 'key')} with a lease: see --keep-leased.`);
  await print(flags, result, `imported ${plural(result.imported, 'key')}`);
}

/** Gives the number of entries that it left out. */
async function load(
  source: ImportSource,
  importer: Importer,
  progress: ProgressBar,
  flags: ImportFlags,
): Promise<number> {
  const total = source.canBeReadTwice ? await checkAndCount(source, progress) : undefined;
  let seen = 0;
  let skipped = 0;
  for await (const entry of source.entries()) {
    // A lock or a heartbeat key would otherwise stay for ever, after its holder has gone.
    if (entry.isLeased && !flags.keepLeased) skipped++;
    else await importer.add(entry);
    seen++;
    const all = total ?? entry.total;
    progress.update(plural(importer.imported, 'key'), all && seen / all);
  }
  await importer.flush();
  return skipped;
}

/** Gives the number of entries. */
async function checkAndCount(source: ImportSource, progress: ProgressBar): Promise<number> {
  let count = 0;
  for await (const { line } of source.entries()) {
    count++;
    progress.update(`checking ${source.unit} ${line}`, undefined);
  }
  return count;
}

function describeProgress({ doneLine, sentLine }: Importer, parts: string): string {
  if (sentLine === 0) return 'nothing was imported';
  const done = doneLine > 0 ? [`${parts} 1 to ${doneLine} were imported`] : [];
  const doubtful =
    sentLine > doneLine ? [`some of ${parts} ${doneLine + 1} to ${sentLine} may have been imported`] : [];
  return [...done, ...doubtful, 'it is safe to import again'].join('; ');
}
