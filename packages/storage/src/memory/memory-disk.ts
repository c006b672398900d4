// A disk in memory that can lose power and be damaged, for the simulator and for tests.

import type { Disk } from '../disk.js';
import { ABSENT_STORE } from '../store/absent-store.js';
import { type Row, type Store, splitRows, type Writes } from '../store/store.js';
import { MemorySnapshotStore } from './memory-snapshot-store.js';
import { MemoryStore, type Schedule } from './memory-store.js';

interface Contents {
  readonly journal: Writes;
  /** Undefined if it cannot be opened. */
  readonly state: Writes | undefined;
  readonly snapshotStore?: MemorySnapshotStore;
}

export class MemoryDisk implements Disk {
  readonly journal: MemoryStore;
  readonly snapshotStore: MemorySnapshotStore;
  private stateStore: MemoryStore | undefined;
  private isStateDamaged: boolean;
  private onDamage: ((problem: string) => void) | undefined;
  private resets = 0;
  private hasCrashed = false;

  private constructor(
    private readonly schedule: Schedule,
    { journal, state, snapshotStore }: Contents,
  ) {
    this.journal = new MemoryStore({ schedule, initialRows: journal });
    this.snapshotStore = new MemorySnapshotStore((run) => this.later(run), snapshotStore);
    this.stateStore = state && new MemoryStore({ schedule, initialRows: state, after: this.journal });
    this.isStateDamaged = state === undefined;
  }

  static create(initialRows: Writes, schedule: Schedule = (_kind, run) => queueMicrotask(run)): MemoryDisk {
    return new MemoryDisk(schedule, splitRows(initialRows));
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
    this.stateStore?.stop();
    this.stateStore = undefined;
    this.isStateDamaged = false;
    this.later(() => {
      if (reset !== this.resets) return;
      this.stateStore = new MemoryStore({ schedule: this.schedule, after: this.journal });
      onEmpty();
    });
  }

  /** Empty while there is no state. */
  stateRows(): readonly Row[] {
    const everything = { from: '', to: '\xff', reverse: false, maxRows: Infinity, maxBytes: Infinity };
    return this.stateStore?.scanNow(everything).rows ?? [];
  }

  /** As when a record fails its checksum: that read and all later ones throw, also after a restart. */
  damageState(): void {
    if (this.stateStore === undefined) return;
    this.stateStore.stop();
    this.stateStore = undefined;
    this.isStateDamaged = true;
    this.reportDamage();
  }

  /** Silences this disk, and gives what a power cut leaves: what was durable, and perhaps the batches being synced. */
  crash(keepInFlight: boolean): MemoryDisk {
    this.hasCrashed = true;
    const journal = this.journal.cutPower(keepInFlight);
    const state = this.stateStore?.cutPower(keepInFlight);
    return new MemoryDisk(this.schedule, { journal, state, snapshotStore: this.snapshotStore });
  }

  private reportDamage(): void {
    if (this.isStateDamaged) this.later(() => this.isStateDamaged && this.onDamage?.('it fails a checksum'));
  }

  private later(run: () => void): void {
    this.schedule('file', () => this.hasCrashed || run());
  }
}
