// The processes of a `dev` cluster, which its console may kill, pause and restart.
import { join } from 'node:path';
import type { Lie, ProcessView, Supervisor } from '@strongkv/console';
import { commandLine, remark } from '../../output/print.js';
import type { LocalReplica } from './local-replicas.js';
import { ReplicaProcess } from './replica-process.js';

export class DevSupervisor implements Supervisor {
  /** Settles when every replica has ended without being told to. */
  readonly allCrashed: Promise<void>;
  private readonly byId = new Map<string, ReplicaProcess>();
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
    return [...this.byId.values()];
  }

  get processes(): ProcessView[] {
    return this.replicas.map(({ id, state, lie }) => ({ id, state, lie: state === 'stopped' ? null : lie }));
  }

  async started(): Promise<void> {
    await Promise.all(this.replicas.map((replica) => replica.started()));
    for (const replica of this.replicas) void this.reportCrash(replica);
  }

  kill(id: string): Promise<void> {
    return this.named(id).kill();
  }

  pause(id: string): void {
    this.named(id).pause();
  }

  resume(id: string): void {
    this.named(id).resume();
  }

  async restart(id: string, lie?: Lie): Promise<void> {
    const old = this.named(id);
    await old.stop();
    if (this.isStopping) return;
    const replica = this.launch(id, old.dataDir, lie);
    await replica.started();
    void this.reportCrash(replica);
  }

  async stop(): Promise<void> {
    this.isStopping = true;
    await Promise.all(this.replicas.map((replica) => replica.stop()));
  }

  private launch(id: string, dataDir: string, lie?: Lie): ReplicaProcess {
    const replica = new ReplicaProcess(id, dataDir, join(this.dir, `${id}.log`), lie ?? null);
    this.byId.set(id, replica);
    return replica;
  }

  private named(id: string): ReplicaProcess {
    const replica = this.byId.get(id);
    if (replica === undefined) throw new Error(`there is no process for ${id}`);
    return replica;
  }

  /** The others go on, so that users can kill a replica and see what happens. */
  private async reportCrash(replica: ReplicaProcess): Promise<void> {
    const { id, dataDir, ended } = replica;
    const reason = await ended;
    if (!replica.shouldRun) return;
    remark(`${id} has stopped (${reason}). To start it again: ${commandLine('replica', '--data', dataDir)}`);
    if (this.replicas.every((each) => each.shouldRun && each.state === 'stopped')) this.onAllCrashed();
  }
}
