// Which tables LevelDB relies on. A crash can leave others, half written, and those are no damage.
import protobuf from 'protobufjs/minimal.js';
import { levelChecksum } from './checksum.js';

const BLOCK_BYTES = 32 * 1024;
const HEADER_BYTES = 7;
const FRAGMENT = { whole: 1, last: 4 } as const;
const FIELD = { comparator: 1, compactionPoint: 5, deletedTable: 6, newTable: 7 } as const;

/** Stops at the first bad fragment. Whether that is a torn end or damage is for LevelDB and the batch markers to say. */
function* recordsOf(log: Buffer): Generator<Buffer> {
  const fragments: Buffer[] = [];
  for (let start = 0; start + HEADER_BYTES <= log.length; ) {
    const end = start + HEADER_BYTES + log.readUInt16LE(start + 4);
    const kindAndData = log.subarray(start + HEADER_BYTES - 1, end);
    if (levelChecksum(kindAndData) !== log.readUInt32LE(start)) return;
    fragments.push(kindAndData.subarray(1));
    const [kind] = kindAndData;
    if (kind === FRAGMENT.whole || kind === FRAGMENT.last) yield Buffer.concat(fragments.splice(0));
    const leftInBlock = BLOCK_BYTES - (end % BLOCK_BYTES);
    start = leftInBlock < HEADER_BYTES ? end + leftInBlock : end;
  }
}

function applyEdit(edit: protobuf.Reader, tables: Set<number>): void {
  while (edit.pos < edit.len) {
    const field = edit.uint32();
    // Each field starts with a number, be it a level or its whole value, except the comparator's name.
    if (field === FIELD.comparator) edit.bytes();
    else edit.skip();
    if (field === FIELD.compactionPoint) edit.bytes();
    if (field === FIELD.deletedTable) tables.delete(edit.uint32());
    if (field === FIELD.newTable) {
      tables.add(edit.uint32());
      // Its size, first key and last key.
      edit.skip().bytes();
      edit.bytes();
    }
  }
}

export function liveTableNames(manifest: Buffer): string[] {
  const tables = new Set<number>();
  for (const record of recordsOf(manifest)) applyEdit(protobuf.Reader.create(record), tables);
  return [...tables].map((number) => `${String(number).padStart(6, '0')}.ldb`);
}
