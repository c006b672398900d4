// Loaded into a replica with --import, to make each of its syncs slow. Every write to LevelDB is a chained batch.
import { createRequire } from 'node:module';
import { setTimeout as sleep } from 'node:timers/promises';

interface ChainedBatch {
  _write(options: object): Promise<void>;
}

const syncMs = Number(new URL(import.meta.url).searchParams.get('syncMs'));
const batch: ChainedBatch = createRequire(import.meta.url)('classic-level/chained-batch.js').ChainedBatch.prototype;
const write = batch._write;

batch._write = async function (options) {
  await sleep(syncMs);
  return write.call(this, options);
};
