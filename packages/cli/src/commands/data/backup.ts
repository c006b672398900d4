import { dirname } from 'node:path';
import type { StoreClient } from '@strongkv/client';
import { type Snapshot, toHex } from '@strongkv/wire';
import type { Command } from 'commander';
import { type Write, writeAtomically } from '../../files/atomic-write.js';
import { type CheckpointFlags, checkpointCommand, withClient } from '../../options/connection.js';
import { examples } from '../../options/parsers.js';
import { print } from '../../output/print.js';
import { ProgressBar } from '../../output/progress-bar.js';

export function registerBackup(program: Command): void {
  checkpointCommand(program, 'backup')
    .description('save the whole store as a quorum of replicas attests it, while the cluster serves')
    .summary('save the whole store to a file')
    .argument('<file>', 'it appears only when complete, and nothing is overwritten')
    .addHelpText('after', examples('strongkv backup monday.backup'))
    .action(backup);
}

async function backup(file: string, flags: CheckpointFlags): Promise<void> {
  const { syncDirectory } = await import('@strongkv/storage');
  const progress = new ProgressBar();
  const { height, hash, manifest } = await writeAtomically(file, (write) =>
    withClient(flags, (kv) => progress.during(() => copy(kv, flags.wait, write, progress))),
  );
  await syncDirectory(dirname(file));
  const result = { file, height, hash: toHex(hash), dataBytes: manifest.bytes };
  await print(flags, result, [`backed up the store at height ${height} to ${file}`, `hash ${result.hash}`]);
}

async function copy(kv: StoreClient, wait: number, write: Write, progress: ProgressBar): Promise<Snapshot> {
  const { BackupReader, takeCheckpoint } = await import('@strongkv/client');
  const { SNAPSHOT_FILE_START, snapshotFileEnd } = await import('@strongkv/storage');
  progress.update('waiting for the replicas to make a snapshot', undefined);
  const source = await BackupReader.open(kv, await takeCheckpoint(kv, wait));
  const { snapshot } = source;
  await write(SNAPSHOT_FILE_START);
  let copied = 0;
  for await (const chunk of source.chunks()) {
    await write(chunk);
    progress.update('copying', ++copied / snapshot.chunks);
  }
  await write(snapshotFileEnd(snapshot));
  return snapshot;
}
