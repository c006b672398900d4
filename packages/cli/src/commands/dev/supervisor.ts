// The processes of a `dev` cluster, which its console may kill, pause and restart.
import { join } from 'node:path';
import type { Lie, ProcessView, Supervisor } from '@strongkv/console';
import { commandLine } from '../../output/invocation.js';
import { remark } from '../../output/print.js';
import { ReplicaProcess } from '../../process/replica-process.js';
import type { LocalReplica } from './local-replicas.js';

interface Slot {
  readonly process: ReplicaProcess;
  readonly lie: Lie | null;
  /** False once we have ended it ourselves. */
  isWanted: boolean;
}

export class DevSupervisor implements Supervisor {
  /** Settles when every replica has ended without being told to. */
  readonly allLost: Promise<void>;
  private readonly slots = new Map<string, Slot>();
  private onAllLost: () => void = () => {};
  private isStopping = false;

  constructor(
    private readonly dir: string,
    replicas: readonly LocalReplica[],
  ) {
    this.allLost = new Promise((resolve) => (this.onAllLost = resolve));
    for (const { id, dataDir } of replicas) this.launch(id, dataDir);
  }

  get replicas(): ReplicaProcess[] {
    return [...this.slots.values()].map(({ process }) => process);
  }

  get processes(): ProcessView[] {
    return [...this.slots.values()].map(({ process: { id, state }, lie }) => {
      return { id, state, lie: state === 'stopped' ? null : lie };
    });
  }

  async started(): Promise<void> {
    await Promise.all(this.replicas.map((replica) => replica.started()));
    for (const slot of this.slots.values()) void this.reportEnd(slot);
  }

  kill(id: string): Promise<void> {
    return this.dismiss(id).kill();
  }

  pause(id: string): void {
    this.slotOf(id).process.pause();
  }

  resume(id: string): void {
    this.slotOf(id).process.resume();
  }

  async restart(id: string, lie?: Lie): Promise<void> {
    const old = this.dismiss(id);
    await old.stop();
    if (this.isStopping) return;
    const slot = this.launch(id, old.dataDir, lie);
    await slot.process.started();
    void this.reportEnd(slot);
  }

  async stop(): Promise<void> {
    this.isStopping = true;
    await Promise.all([...this.slots.keys()].map((id) => this.dismiss(id).stop()));
  }

  private launch(id: string, dataDir: string, lie?: Lie): Slot {
    const process = new ReplicaProcess(id, dataDir, join(this.dir, `${id}.log`), lie);
    const slot = { process, lie: lie ?? null, isWanted: true };
    this.slots.set(id, slot);
    return slot;
  }

  private dismiss(id: string): ReplicaProcess {
    const slot = this.slotOf(id);
    slot.isWanted = false;
    return slot.process;
  }

  private slotOf(id: string): Slot {
    const slot = this.slots.get(id);
    if (slot === undefined) throw new Error(`there is no process for ${id}`);
    return slot;
  }

  /** The others go on, so that users can kill a replica and see what happens. */
  private async reportEnd(slot: Slot): Promise<void> {
    const { id, dataDir, ended } = slot.process;
    const reason = await ended;
    if (!slot.isWanted) return;
    remark(`${id} has stopped (${reason}). To start it again: ${commandLine('replica', '--data', dataDir)}`);
    if ([...this.slots.values()].every((each) => each.isWanted && each.process.state === 'stopped')) this.onAllLost();
  }
}
