import type { StoreClient } from '@strongkv/client';
import { messageOf } from '@strongkv/wire';
import type { Command } from 'commander';
import { type Write, writeAtomically } from '../../files/atomic-write.js';
import { toExportLine } from '../../files/export-file.js';
import { STDIN } from '../../files/input.js';
import { type ClientFlags, clientCommand, withClient } from '../../options/connection.js';
import { boundOf, hexOption, type KeyFlags } from '../../options/keys.js';
import { examples, wholeNumber } from '../../options/parsers.js';
import { plural, print, write } from '../../output/print.js';
import { ProgressBar } from '../../output/progress-bar.js';
import { codeOf } from '../../process/failure.js';

interface ExportFlags extends ClientFlags, KeyFlags {
  readonly prefix?: string;
  readonly revision?: number;
}

export function registerExport(program: Command): void {
  clientCommand(program, 'export')
    .description('write keys and values as JSON Lines, all as of one revision')
    .summary('write keys and values as JSON Lines')
    .argument('[file]', 'it appears only when complete, and nothing is overwritten (default: standard output)')
    .option('--prefix <prefix>', 'only the keys that start with this')
    .option('--revision <n>', 'the store as it was at this revision', wholeNumber(1))
    .addOption(hexOption())
    .addHelpText('after', examples('strongkv export all.jsonl', 'strongkv export --prefix app/ | gzip > app.jsonl.gz'))
    .action(exportKeys);
}

async function exportKeys(file: string | undefined, flags: ExportFlags): Promise<void> {
  const prefix = boundOf(flags.prefix ?? '', flags);
  const run = (append: Write, progress: ProgressBar): Promise<Exported> =>
    withClient(flags, (kv) => progress.during(() => copy(kv, { prefix, revision: flags.revision }, append, progress)));
  if (file === undefined || file === STDIN) {
    await run(write, new ProgressBar(!process.stdout.isTTY));
    return;
  }
  const result = await writeAtomically(file, (append) => run(append, new ProgressBar()));
  await print(flags, result, `exported ${plural(result.exported, 'key')} as of revision ${result.revision}`);
}

interface Exported {
  readonly exported: number;
  readonly revision: number;
}

async function copy(
  kv: StoreClient,
  range: { readonly prefix: Uint8Array; readonly revision: number | undefined },
  append: Write,
  progress: ProgressBar,
): Promise<Exported> {
  let result: Exported = { exported: 0, revision: 0 };
  let total: number | undefined;
  try {
    for await (const { entries, revision } of kv.list(range).pages()) {
      await append(entries.map(toExportLine).join(''));
      result = { exported: result.exported + entries.length, revision };
      if (progress.isShown) total ??= await kv.count({ ...range, revision });
      progress.update(plural(result.exported, 'key'), total && result.exported / total);
    }
    return result;
  } catch (error) {
    if (result.exported === 0 || codeOf(error) === 'EPIPE') throw error;
    throw new Error(`the export is incomplete, after ${plural(result.exported, 'key')}: ${messageOf(error)}`);
  }
}
