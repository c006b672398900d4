// Verifies the checksums that LevelDB writes into its tables but never reads. Left to itself, it would hide a row,
// bring back an old one, seal the damage under a new checksum when it compacts, or abort the process.
import { join } from 'node:path';
import protobuf from 'protobufjs/minimal.js';
import { DamagedStoreError } from '../../errors.js';
import { readIfPresent } from '../../files/durable-files.js';
import { levelChecksum } from './checksum.js';
import { liveTableNames } from './manifest-file.js';

const FOOTER_BYTES = 48;
const MAGIC = 0xdb4775248b80fb57n;

/** Reads a block's offset and size, and gives the block. After it come one byte for its kind, and the checksum. */
function blockAt(table: Buffer, handle: protobuf.Reader): Buffer {
  const start = handle.uint32();
  const end = start + handle.uint32();
  if (levelChecksum(table.subarray(start, end + 1)) !== table.readUInt32LE(end + 1)) {
    throw new RangeError(`no sound block is at byte ${start}`);
  }
  return table.subarray(start, end);
}

/** An index is a block whose values are handles. It is readable here because the store turns compression off. */
function verifyIndexed(table: Buffer, index: Buffer): void {
  const restarts = index.readUInt32LE(index.length - 4);
  const entries = protobuf.Reader.create(index.subarray(0, index.length - 4 * (restarts + 1)));
  while (entries.pos < entries.len) {
    // The lengths of the key's shared part, of its own part and of the value.
    const keyBytes = entries.skip().uint32();
    blockAt(table, entries.skip().skip(keyBytes));
  }
}

function verifyTable(table: Buffer): void {
  if (table.readBigUInt64LE(table.length - 8) !== MAGIC) throw new RangeError('its end is not that of a table');
  const footer = protobuf.Reader.create(table.subarray(-FOOTER_BYTES));
  const [filterIndex, dataIndex] = [blockAt(table, footer), blockAt(table, footer)];
  verifyIndexed(table, filterIndex);
  verifyIndexed(table, dataIndex);
}

/** Only reads, and tables never change, so it needs no lock. A file that is gone is for LevelDB to report. */
export async function verifyTables(database: string): Promise<void> {
  const current = await readIfPresent(join(database, 'CURRENT'));
  const manifestName = current?.toString().match(/^MANIFEST-\d+(?=\n$)/)?.[0];
  if (!manifestName) throw new DamagedStoreError(database, 'its list of tables is missing');
  const manifest = await readIfPresent(join(database, manifestName));
  for (const name of manifest ? liveTableNames(manifest) : []) {
    const table = await readIfPresent(join(database, name));
    try {
      if (table) verifyTable(table);
    } catch (cause) {
      throw new DamagedStoreError(database, `table ${name} fails its checksums`, { cause });
    }
  }
}
