// The processes of a `dev` cluster, which its console may kill, pause and restart.
import { join } from 'node:path';
import type { Lie, ProcessView, Supervisor } from '@strongkv/console';
import { commandLine, remark } from '../../output/print.js';
import type { LocalReplica } from './local-replicas.js';
import { ReplicaProcess } from './replica-process.js';

interface ManagedReplica {
  readonly process: ReplicaProcess;
  readonly lie: Lie | null;
  /** False once we have ended it ourselves. */
  shouldRun: boolean;
}

export class DevSupervisor implements Supervisor {
  /** Settles when every replica has ended without being told to. */
  readonly allCrashed: Promise<void>;
  private readonly byId = new Map<string, ManagedReplica>();
  private onAllCrashed: () => void = () => {};
  private isStopping = false;

  constructor(
    private readonly dir: string,
    replicas: readonly LocalReplica[],
  ) {
    this.allCrashed = new Promise((resolve) => (this.onAllCrashed = resolve));
    for (const { id, dataDir } of replicas) this.launch(id, dataDir);
  }

  get replicas(): ReplicaProcess[] {
    return [...this.byId.values()].map(({ process }) => process);
  }

  get processes(): ProcessView[] {
    return [...this.byId.values()].map(({ process: { id, state }, lie }) => {
      return { id, state, lie: state === 'stopped' ? null : lie };
    });
  }

  async started(): Promise<void> {
    await Promise.all(this.replicas.map((replica) => replica.started()));
    for (const managed of this.byId.values()) void this.reportCrash(managed);
  }

  kill(id: string): Promise<void> {
    return this.expectExit(id).kill();
  }

  pause(id: string): void {
    this.managedOf(id).process.pause();
  }

  resume(id: string): void {
    this.managedOf(id).process.resume();
  }

  async restart(id: string, lie?: Lie): Promise<void> {
    const old = this.expectExit(id);
    await old.stop();
    if (this.isStopping) return;
    const managed = this.launch(id, old.dataDir, lie);
    await managed.process.started();
    void this.reportCrash(managed);
  }

  async stop(): Promise<void> {
    this.isStopping = true;
    await Promise.all([...this.byId.keys()].map((id) => this.expectExit(id).stop()));
  }

  private launch(id: string, dataDir: string, lie?: Lie): ManagedReplica {
    const process = new ReplicaProcess(id, dataDir, join(this.dir, `${id}.log`), lie);
    const managed = { process, lie: lie ?? null, shouldRun: true };
    this.byId.set(id, managed);
    return managed;
  }

  private expectExit(id: string): ReplicaProcess {
    const managed = this.managedOf(id);
    managed.shouldRun = false;
    return managed.process;
  }

  private managedOf(id: string): ManagedReplica {
    const managed = this.byId.get(id);
    if (managed === undefined) throw new Error(`there is no process for ${id}`);
    return managed;
  }

  /** The others go on, so that users can kill a replica and see what happens. */
  private async reportCrash(managed: ManagedReplica): Promise<void> {
    const { id, dataDir, ended } = managed.process;
    const reason = await ended;
    if (!managed.shouldRun) return;
    remark(`${id} has stopped (${reason}). To start it again: ${commandLine('replica', '--data', dataDir)}`);
    if ([...this.byId.values()].every((each) => each.shouldRun && each.process.state === 'stopped'))
      this.onAllCrashed();
  }
}
