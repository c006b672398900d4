import { stat } from 'node:fs/promises';
import { messageOf } from '@strongkv/wire';
import type { Command } from 'commander';
import { readEtcdDump } from '../../files/etcd-dump.js';
import { type ExportedEntry, fromExportLine } from '../../files/export-file.js';
import { nameOf, readChunks, STDIN } from '../../files/input.js';
import { readLines } from '../../files/lines.js';
import { type ClientFlags, clientCommand, withClient } from '../../options/connection.js';
import { examples } from '../../options/parsers.js';
import { plural, print, remark } from '../../output/print.js';
import { ProgressBar } from '../../output/progress-bar.js';
import { Importer } from './importer.js';

interface ImportFlags extends ClientFlags {
  readonly etcd?: boolean;
  readonly keepLeased?: boolean;
}

const ABOUT_FAILURE = `
A file is checked in full before anything is written; a pipe cannot be. An import
is not one transaction. If it stops half-way, it says which lines are in the
store, and it is safe to run again.`;

export function registerImport(program: Command): void {
  clientCommand(program, 'import')
    .description('put each key and value of a JSON Lines file, replacing keys that exist')
    .summary('put keys and values from JSON Lines')
    .argument('[file]', 'lines such as {"key":"a","value":"b"} (default: standard input)')
    .option('--etcd', 'read what "etcdctl get --write-out json" prints, in place of JSON Lines')
    .option('--keep-leased', 'import keys that had a lease, as permanent keys; otherwise they are left out')
    .addHelpText('after', ABOUT_FAILURE)
    .addHelpText(
      'after',
      examples(
        'strongkv import all.jsonl',
        'gunzip < app.jsonl.gz | strongkv import',
        "etcdctl get '' --prefix --write-out json | strongkv import --etcd",
      ),
    )
    .action(importKeys);
}

async function importKeys(given: string | undefined, flags: ImportFlags): Promise<void> {
  const file = given ?? STDIN;
  const progress = new ProgressBar(file !== STDIN || !process.stdin.isTTY);
  const result = await withClient(flags, async (kv) => {
    const importer = new Importer(kv);
    try {
      const skipped = await progress.during(() => load(file, importer, progress, flags));
      return { imported: importer.imported, skipped };
    } catch (error) {
      throw new Error(`${messageOf(error)} (${describeProgress(importer, flags.etcd ? 'entries' : 'lines')})`, {
        cause: error,
      });
    }
  });
  if (result.skipped > 0) remark(`Left out ${plural(result.skipped, 'key')} with a lease: see --keep-leased.`);
  await print(flags, result, `imported ${plural(result.imported, 'key')}`);
}

/** Gives the number of entries that it left out. */
async function load(file: string, importer: Importer, progress: ProgressBar, flags: ImportFlags): Promise<number> {
  const total = (await canBeReadTwice(file)) ? await checkAndCount(file, progress, flags) : undefined;
  let seen = 0;
  let skipped = 0;
  for await (const entry of readEntries(file, flags)) {
    // A lock or a heartbeat key would otherwise stay for ever, after its holder has gone.
    if (entry.isLeased && !flags.keepLeased) skipped++;
    else await importer.add(entry);
    seen++;
    progress.update(plural(importer.imported, 'key'), total && seen / total);
  }
  await importer.flush();
  return skipped;
}

async function* readEntries(file: string, { etcd }: ImportFlags): AsyncGenerator<ExportedEntry> {
  const source = nameOf(file);
  if (etcd) yield* readEtcdDump(readChunks(file), source);
  else for await (const line of readLines(readChunks(file), source)) yield fromExportLine(line, source);
}

/** Where /dev/stdin is a file, some systems give every reader the same position in it. */
async function canBeReadTwice(file: string): Promise<boolean> {
  if (file === STDIN || /^\/dev\/(stdin$|fd\/)/.test(file)) return false;
  return (await stat(file).catch(() => undefined))?.isFile() === true;
}

/** Gives the number of entries. */
async function checkAndCount(file: string, progress: ProgressBar, flags: ImportFlags): Promise<number> {
  let count = 0;
  for await (const { line } of readEntries(file, flags)) {
    count++;
    progress.update(`checking ${flags.etcd ? 'entry' : 'line'} ${line}`, undefined);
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
