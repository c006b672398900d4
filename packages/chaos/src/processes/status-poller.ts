// Watches what the honest replicas say of themselves.
import type { ReplicaStatus, StoreClient } from '@strongkv/client';
import type { Testbed } from './testbed.js';

type Up = Extract<ReplicaStatus, { up: true }>;

export class StatusPoller {
  /** When each view was first seen. */
  readonly views: { readonly atMs: number; readonly view: number }[] = [];
  readonly accused = new Set<string>();
  /** The first height at which two honest replicas gave different digests. */
  divergence: string | undefined;
  height = 0;
  private readonly digests = new Map<number, Up>();
  private readonly client: StoreClient;

  constructor(
    private readonly testbed: Testbed,
    private readonly clock: { readonly nowMs: number },
  ) {
    this.client = testbed.connect();
  }

  /** Gives the statuses of the honest replicas that answered. */
  async look(): Promise<Up[]> {
    const { honest, subjects, cluster } = this.testbed;
    for (const subject of subjects) subject.measure();
    const { replicas } = await this.client.status({ timeoutMs: 5 * cluster.deltaMs });
    const up = replicas.filter((each) => each.up).filter(({ id }) => honest.some(({ options }) => options.id === id));
    for (const status of up) this.note(status);
    return up;
  }

  /** Whether every honest replica is up, with the same log executed to the same state. */
  async areAlike(): Promise<boolean> {
    const up = await this.look();
    const states = new Set(up.map(({ height, digest }) => `${height} ${digest}`));
    return up.length === this.testbed.honest.length && states.size === 1;
  }

  private note(status: Up): void {
    const { id, height, digest, view, accused } = status;
    const first = this.digests.get(height) ?? status;
    this.digests.set(height, first);
    if (first.digest !== digest) this.divergence ??= `${first.id} and ${id} have different digests at height ${height}`;
    if (view > (this.views.at(-1)?.view ?? 0)) this.views.push({ atMs: this.clock.nowMs, view });
    for (const member of accused) this.accused.add(member);
    this.height = Math.max(this.height, height);
  }
}
