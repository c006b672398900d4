// The number of the last synced batch, kept outside LevelDB, which drops a damaged end of its log without a word.
import { writeSync } from 'node:fs';
import { type FileHandle, open } from 'node:fs/promises';
import { uint64Bytes, utf8 } from '@strongkv/wire';
import { codeOf, DamagedStoreError } from '../../errors.js';
import { writeNewFile } from '../../files/durable-files.js';
import { decodeRecord, encodeRecord } from '../record.js';

const LABEL = utf8('strongkv batch counter 1');

const encode = (batch: number): Buffer => encodeRecord(LABEL, uint64Bytes(batch));

export class LastBatchFile {
  private constructor(
    private readonly file: FileHandle,
    /** As found at opening. */
    readonly initial: number,
  ) {}

  static create(path: string): Promise<void> {
    return writeNewFile(path, encode(0));
  }

  static async open(path: string): Promise<LastBatchFile> {
    const file = await open(path, 'r+').catch((error: unknown) => {
      throw codeOf(error) === 'ENOENT' ? new DamagedStoreError(path, 'it is missing') : error;
    });
    try {
      const value = decodeRecord(LABEL, await file.readFile());
      if (value?.length !== 8) throw new DamagedStoreError(path, 'it fails its checksum');
      return new LastBatchFile(file, Number(value.readBigUInt64BE()));
    } catch (error) {
      await file.close();
      throw error;
    }
  }

  /**
   * In place and within one sector, so it cannot tear. Not synced, which would double the cost of a batch: a counter
   * that a power cut leaves behind accuses nobody.
   */
  set(batch: number): void {
    const bytes = encode(batch);
    if (writeSync(this.file.fd, bytes, 0, bytes.length, 0) < bytes.length) throw new Error('a write was cut short');
  }

  close(): Promise<void> {
    return this.file.sync().finally(() => this.file.close());
  }
}
