// A new cluster of real processes on loopback, behind proxies.
import { loadKey, StoreClient } from '@strongkv/client';
import { type ClusterPlan, initCluster } from '@strongkv/replica';
import { type Cluster, invariant, type Signer } from '@strongkv/wire';
import type { BehaviourName } from '../liars/behaviours.js';
import { ProxyNetwork } from './proxy-network.js';
import { ReplicaUnderTest } from './replica-under-test.js';

/** With the usual interval, no run would last until there is a snapshot to lie about. */
const FREQUENT_CHECKPOINT_BYTES = 32 * 1024;

export interface TestbedOptions extends Omit<ClusterPlan, 'addresses'> {
  /** For the cluster's files and the replicas' logs. */
  readonly dir: string;
  readonly replicas: number;
  /** By replica. Those without one are honest. */
  readonly liars?: readonly (BehaviourName | undefined)[];
  /** The words that run the strongkv command. */
  readonly program: readonly string[];
  readonly logLevel?: string;
}

export class Testbed {
  private readonly clients: StoreClient[] = [];

  private constructor(
    readonly cluster: Cluster,
    readonly network: ProxyNetwork,
    readonly subjects: readonly ReplicaUnderTest[],
    private readonly admin: Signer,
  ) {}

  /** Starts no replica. */
  static async create(options: TestbedOptions): Promise<Testbed> {
    const { dir, replicas, liars = [], program, logLevel = 'info', ...plan } = options;
    const defaults = liars.includes('bad-snapshot') ? { checkpointBytes: FREQUENT_CHECKPOINT_BYTES } : {};
    const network = new ProxyNetwork();
    try {
      for (let index = 0; index < replicas; index++) await network.addReplica();
      const { cluster, adminKeyFile, dataDirs } = await initCluster(dir, {
        ...defaults,
        ...plan,
        addresses: network.addresses,
      });
      const subjects = cluster.members.map(({ id }, index) => {
        const dataDir = dataDirs[index] ?? '';
        return new ReplicaUnderTest({ index, id, dataDir, behaviour: liars[index], program, logLevel }, network);
      });
      return new Testbed(cluster, network, subjects, await loadKey(adminKeyFile));
    } catch (error) {
      await network.close();
      throw error;
    }
  }

  get honest(): ReplicaUnderTest[] {
    return this.subjects.filter(({ options }) => options.behaviour === undefined);
  }

  subject(index: number): ReplicaUnderTest {
    const subject = this.subjects[index];
    invariant(subject, 'the replica exists');
    return subject;
  }

  /** Throws only when every start has settled, so that `close` finds all processes. */
  async start(subjects: readonly ReplicaUnderTest[] = this.subjects): Promise<void> {
    const starts = await Promise.allSettled(subjects.map((subject) => subject.start()));
    for (const start of starts) if (start.status === 'rejected') throw start.reason;
  }

  /** With the admin's key and a session of its own. */
  connect(): StoreClient {
    const client = new StoreClient(this.cluster, this.admin);
    this.clients.push(client);
    return client;
  }

  async close(): Promise<void> {
    await Promise.all([...this.clients.map((each) => each.close()), ...this.subjects.map((each) => each.kill())]);
    await this.network.close();
  }
}
