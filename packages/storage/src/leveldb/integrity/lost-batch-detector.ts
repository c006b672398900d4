// The store's own rows, which show what a record's checksum cannot: that something is missing or old.
//
// Batch n writes marker n and deletes marker n-1. So a batch lost from the middle of LevelDB's log leaves two markers,
// and a lost end leaves a marker below the counter. The marker holds a hash of the voting record's table.
import { equalBytes, fromByteString, sha256, toByteString, uint64Bytes } from '@strongkv/wire';
import { DamagedStoreError, storageError } from '../../errors.js';
import { type Row, type StoreKey, TABLES, type Writes } from '../../store/store.js';
import type { ChecksummedLevel } from '../checksummed-level.js';

const OWNER_KEY = `${TABLES.internal}o`;
const MARKER_PREFIX = `${TABLES.internal}m`;

const markerKey = (batch: number): StoreKey => MARKER_PREFIX + toByteString(uint64Bytes(batch));

async function rowsUnder(level: ChecksummedLevel, prefix: StoreKey): Promise<Row[]> {
  const rows: Row[] = [];
  const to = prefix.slice(0, -1) + String.fromCharCode(prefix.charCodeAt(prefix.length - 1) + 1);
  await level.read({ from: prefix, to, reverse: false }, (row) => rows.push(row));
  return rows;
}

export class LostBatchDetector {
  private constructor(
    private lastBatch: number,
    /** The whole table, which is small. Once it has been checked, it is never read from disk again. */
    readonly votingRows: Map<StoreKey, Uint8Array>,
  ) {}

  /** The rows to write with a new database's first ones. */
  static begin(owner: Uint8Array, initialRows: Writes): Writes {
    return new Map([[OWNER_KEY, owner], ...new LostBatchDetector(0, new Map()).next(initialRows)]);
  }

  /** Throws unless the database is `owner`'s, and holds every batch up to `counted` at least. */
  static async load(level: ChecksummedLevel, owner: Uint8Array, counted: number): Promise<LostBatchDetector> {
    const damaged = (problem: string): Error => new DamagedStoreError(level.path, problem);
    const storedOwner = level.get(OWNER_KEY);
    if (storedOwner && !equalBytes(storedOwner, owner)) {
      const problem = `${level.path} belongs to another cluster or key`;
      throw storageError('other-owner', `${problem}: put back the cluster and key files that it was made with`);
    }
    const [marker, ...others] = await rowsUnder(level, MARKER_PREFIX);
    if (!storedOwner || !marker) throw damaged('its own records are missing');
    if (others.length > 0) throw damaged('writes are missing from the middle of its log');
    const batch = Number(Buffer.from(marker.key, 'latin1').readBigUInt64BE(MARKER_PREFIX.length));
    if (batch < counted) throw damaged(`it was rolled back from write ${counted} to write ${batch}`);
    const votingRows = await rowsUnder(level, TABLES.votingRecord);
    const markers = new LostBatchDetector(batch, new Map(votingRows.map(({ key, value }) => [key, value])));
    if (!equalBytes(markers.votingHash(), marker.value)) throw damaged('its voting record is not the last one written');
    return markers;
  }

  get batch(): number {
    return this.lastBatch;
  }

  /** Counts a batch, and gives the rows to write with it. */
  next(writes: Writes): Writes {
    for (const [key, value] of writes) {
      if (key[0] !== TABLES.votingRecord) continue;
      if (value === undefined) this.votingRows.delete(key);
      else this.votingRows.set(key, value);
    }
    this.lastBatch++;
    return new Map([
      [markerKey(this.lastBatch - 1), undefined],
      [markerKey(this.lastBatch), this.votingHash()],
    ]);
  }

  private votingHash(): Uint8Array {
    const rows = [...this.votingRows].sort(([a], [b]) => (a < b ? -1 : 1));
    const parts = rows.flatMap(([key, value]) => [uint64Bytes(key.length, value.length), fromByteString(key), value]);
    return sha256(uint64Bytes(rows.length), ...parts);
  }
}
