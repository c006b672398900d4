// Loaded into a replica with --import. It brings on the troubles that the JSON file at $TROUBLES asks for.
import { closeSync, constants, open, openSync, readFileSync } from 'node:fs';
import { createRequire } from 'node:module';
import { setTimeout as sleep } from 'node:timers/promises';

const path = process.env.TROUBLES;
const realNow = Date.now;
let troubles = {};
let isHanging = false;

Date.now = () => realNow() + (troubles.clockMs ?? 0);

// Every write to LevelDB is a chained batch.
const { ChainedBatch } = createRequire(import.meta.url)('classic-level/chained-batch.js');
const realWrite = ChainedBatch.prototype._write;
ChainedBatch.prototype._write = async function (options) {
  if (troubles.syncMs) await sleep(troubles.syncMs);
  return realWrite.call(this, options);
};

/** Opening a FIFO blocks until it has a writer. With a pool of one thread, all work on the disk waits behind that. */
function hangDisk(fifo) {
  isHanging = true;
  open(fifo, 'r', (_, descriptor) => {
    isHanging = false;
    closeSync(descriptor);
  });
}

function follow() {
  troubles = JSON.parse(readFileSync(path, 'utf8'));
  if (troubles.diskHangs && !isHanging) hangDisk(`${path}.fifo`);
  if (!troubles.diskHangs && isHanging) closeSync(openSync(`${path}.fifo`, constants.O_RDWR));
}

follow();
setInterval(follow, 50).unref();
