// A process that writes numbered batches until it fails or is killed, and prints each acknowledgement.
// Usage: writer.js DIRECTORY BATCHES VALUE_BYTES [USER_ID]
import { randomBytes } from 'node:crypto';
import { writeSync } from 'node:fs';
import { openDataDirectory } from '../../../dist/storage/src/index.js';

const [path, batches, valueBytes, userId] = process.argv.slice(2);
const say = (line) => writeSync(1, `${line}\n`);

function onFailure(error) {
  say(`failed ${error.reason}: ${error.message}`);
  store.write(new Map([['s-after-failure', Buffer.from('')]]), () => say('acknowledged after a failure'));
}

if (userId) process.setuid(Number(userId));
const { disk } = await openDataDirectory(path, { onFailure, run: (callback) => callback() }).catch((error) => {
  say(`refused ${error.reason}: ${error.message}`);
  process.exit(1);
});
const store = disk.journal;
const first = Number(store.get('vlast')?.toString() ?? 0) + 1;

function write(number) {
  if (number === first + Number(batches)) return;
  store.write(new Map([[`s${number}`, randomBytes(Number(valueBytes))]]));
  store.write(new Map([['vlast', Buffer.from(`${number}`)]]), () => {
    say(`acknowledged ${number}`);
    write(number + 1);
  });
}

write(first);
