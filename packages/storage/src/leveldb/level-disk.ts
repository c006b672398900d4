// The disk of a real replica: two LevelDB databases and a directory of snapshots.
import { join } from 'node:path';
import { concatBytes, type StrongKvError } from '@strongkv/wire';
import type { Disk } from '../disk.js';
import { DamagedStoreError, diskError } from '../errors.js';
import { FileSnapshotStore } from '../snapshots/file-snapshot-store.js';
import { ABSENT_STORE } from '../store/absent-store.js';
import { type Store, splitRows, type Writes } from '../store/store.js';
import { LevelStore, type StoreHooks } from './level-store.js';

const JOURNAL = 'journal';
const STATE = 'state';
export const SNAPSHOTS = 'snapshots';

export interface Owner {
  readonly clusterId: Uint8Array;
  readonly publicKey: Uint8Array;
}

const bytesOf = ({ clusterId, publicKey }: Owner): Uint8Array => concatBytes(clusterId, publicKey);

export class LevelDisk implements Disk {
  /** Why the state cannot be used, if it was found damaged and has not been reset since. */
  stateDamage: string | undefined;
  private stateStore: LevelStore | undefined;
  private onDamage: ((problem: string) => void) | undefined;
  private resetting: Promise<void> = Promise.resolve();
  private resets = 0;
  private closing: Promise<void> | undefined;

  private constructor(
    private readonly directory: string,
    private readonly owner: Owner,
    private readonly hooks: StoreHooks,
    readonly journal: LevelStore,
    readonly snapshotStore: FileSnapshotStore,
  ) {}

  static async create(directory: string, owner: Owner, initialRows: Writes): Promise<void> {
    const { journal, state } = splitRows(initialRows);
    await LevelStore.create(join(directory, JOURNAL), bytesOf(owner), journal);
    await LevelStore.create(join(directory, STATE), bytesOf(owner), state);
  }

  static async open(directory: string, owner: Owner, given: StoreHooks): Promise<LevelDisk> {
    let disk: LevelDisk | undefined;
    const hooks = { ...given, onFailure: (error: StrongKvError) => (disk ? disk.fail(error) : given.onFailure(error)) };
    // First, because its lock guards the whole directory.
    const journal = await LevelStore.open(join(directory, JOURNAL), bytesOf(owner), hooks);
    try {
      const snapshotStore = await FileSnapshotStore.open(join(directory, SNAPSHOTS), owner.clusterId, hooks);
      const opened = new LevelDisk(directory, owner, given, journal, snapshotStore);
      opened.stateStore = await opened.openState().catch((error: unknown) => {
        if (!(error instanceof DamagedStoreError)) throw error;
        opened.stateDamage = error.problem;
        return undefined;
      });
      disk = opened;
      return disk;
    } catch (error) {
      await journal.close();
      throw error;
    }
  }

  get state(): Store {
    return this.stateStore ?? ABSENT_STORE;
  }

  watchState(onDamage: (problem: string) => void): void {
    this.onDamage = onDamage;
    this.reportDamage();
  }

  stopState(): void {
    this.stateStore?.stop();
  }

  resetState(onEmpty: () => void): void {
    const reset = ++this.resets;
    const closing = this.stateStore?.abandon();
    this.stateStore = undefined;
    this.stateDamage = undefined;
    const path = join(this.directory, STATE);
    const replace = async (): Promise<void> => {
      await closing;
      await LevelStore.destroy(path);
      await LevelStore.create(path, bytesOf(this.owner), new Map());
      const store = await this.openState();
      if (reset !== this.resets || this.closing) return store.abandon();
      this.stateStore = store;
      this.hooks.run(onEmpty);
    };
    this.resetting = this.resetting.then(replace).catch((error: unknown) => this.fail(diskError('reset', path, error)));
  }

  /** Makes all earlier writes durable, unless the disk has failed. */
  close(): Promise<void> {
    this.closing ??= this.closeAll();
    return this.closing;
  }

  private async closeAll(): Promise<void> {
    try {
      await Promise.all([this.resetting, this.snapshotStore.close()]);
      await this.stateStore?.close();
    } finally {
      await this.journal.close();
    }
  }

  private openState(): Promise<LevelStore> {
    const onFailure = (error: StrongKvError): void => {
      if (!(error instanceof DamagedStoreError)) return this.fail(error);
      this.stateDamage = error.problem;
      this.reportDamage();
    };
    const hooks = { onFailure, run: this.hooks.run };
    return LevelStore.open(join(this.directory, STATE), bytesOf(this.owner), hooks, this.journal);
  }

  private reportDamage(): void {
    setImmediate(() => {
      const { stateDamage, onDamage } = this;
      if (stateDamage !== undefined && onDamage && !this.closing) this.hooks.run(() => onDamage(stateDamage));
    });
  }

  private fail(error: StrongKvError): void {
    // Its next sync would wait for ever on a journal that has failed.
    this.stateStore?.stop();
    this.hooks.onFailure(error);
  }
}
