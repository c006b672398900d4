import { mkdtemp, readdir, readFile, rm, truncate, writeFile } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import {
  createDataDirectory,
  type LevelDisk,
  type LevelStore,
  type NewDataDirectory,
  openDataDirectory,
  type Page,
  type Scan,
  type Store,
  type Writes,
} from '@strongkv/storage';
import {
  createCluster,
  DEFAULT_SETTINGS,
  fromByteString,
  fromHex,
  generateKeyFile,
  type KeyFile,
  randomBytes,
  type StrongKvError,
  toByteString,
} from '@strongkv/wire';
import { onTestFinished } from 'vitest';

export const EVERYTHING: Scan = { from: '', to: '\xff', reverse: false, maxRows: Infinity, maxBytes: Infinity };

export function rows(texts: Record<string, string | undefined>): Writes {
  return new Map(Object.entries(texts).map(([key, text]) => [key, text === undefined ? text : fromByteString(text)]));
}

export const textOf = (value: Uint8Array | undefined): string | undefined => value && toByteString(value);

export const entriesOf = (page: Page): string[][] => page.rows.map(({ key, value }) => [key, toByteString(value)]);

export function durably(store: Store, writes: Writes): Promise<void> {
  return new Promise((resolve) => store.write(writes, resolve));
}

export function pageOf(store: Store, scan: Partial<Scan> = {}): Promise<Page> {
  return new Promise((resolve) => store.scan({ ...EVERYTHING, ...scan }, resolve));
}

export async function scratch(): Promise<string> {
  const path = await mkdtemp(join(tmpdir(), 'strongkv-storage-'));
  onTestFinished(() => rm(path, { recursive: true, force: true }));
  return path;
}

/** For the first of `keys`, in a new cluster of them all. */
export function newContent(keys: [KeyFile, ...KeyFile[]] = [generateKeyFile()]): NewDataDirectory {
  const members = keys.map(({ publicKey }, index) => ({
    id: `replica-${index}`,
    publicKey: fromHex(publicKey),
    address: `127.0.0.1:${7000 + index}`,
  }));
  const settings = { ...DEFAULT_SETTINGS, faults: 0, members };
  const cluster = createCluster({ nonce: randomBytes(16), settings, admins: [fromHex(keys[0].publicKey)] });
  return { cluster, key: keys[0], initialRows: new Map() };
}

export async function newDirectory(content: NewDataDirectory = newContent()): Promise<string> {
  const path = join(await scratch(), 'replica-0');
  await createDataDirectory(path, content);
  return path;
}

export interface OpenStore {
  readonly disk: LevelDisk;
  /** Its journal. */
  readonly store: LevelStore;
  readonly failures: StrongKvError[];
  /** Resolves at the first failure. */
  readonly failed: Promise<StrongKvError>;
  readonly syncTimes: number[];
}

export async function open(path: string): Promise<OpenStore> {
  const failures: StrongKvError[] = [];
  const syncTimes: number[] = [];
  let resolveFailed: (error: StrongKvError) => void;
  const failed = new Promise<StrongKvError>((resolve) => {
    resolveFailed = resolve;
  });
  const { disk } = await openDataDirectory(path, {
    run: (callback) => callback(),
    onFailure(error) {
      failures.push(error);
      resolveFailed(error);
    },
    onSync: (ms) => syncTimes.push(ms),
  });
  onTestFinished(() => disk.close());
  return { disk, store: disk.journal, failures, failed, syncTimes };
}

type Part = 'journal' | 'state';

/** Opens, syncs each batch by itself, and closes. Opening turns the log of the time before into a table. */
export async function writeBatches(path: string, batches: readonly Writes[], part: Part = 'journal'): Promise<void> {
  const { disk } = await open(path);
  for (const batch of batches) await durably(disk[part], batch);
  await disk.close();
}

export async function newestFile(path: string, suffix: '.log' | '.ldb', part: Part = 'journal'): Promise<string> {
  const names = (await readdir(join(path, part))).filter((name) => name.endsWith(suffix));
  return join(path, part, names.sort().at(-1) ?? `no${suffix}`);
}

export async function alter(file: string, change: (bytes: Buffer) => Uint8Array): Promise<void> {
  const content = change(await readFile(file));
  // In place, because an open database has its tables mapped into memory.
  await writeFile(file, content, { flag: 'r+' });
  await truncate(file, content.length);
}

export function flip(bytes: Buffer, offset: number, bit = 0): Buffer {
  bytes.writeUInt8(bytes.readUInt8(offset) ^ (1 << bit), offset);
  return bytes;
}
