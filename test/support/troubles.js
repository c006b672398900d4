// Loaded into a replica with --import. It brings on the troubles that the JSON file at $TROUBLES asks for.
import { closeSync, constants, open, openSync, readFileSync } from 'node:fs';

const path = process.env.TROUBLES;
const realNow = Date.now;
let troubles = {};
let isHanging = false;

Date.now = () => realNow() + (troubles.clockMs ?? 0);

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
