// The steps of an upgrade, and the checks after it.
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import type { Client } from '@strongkv/client';
import { expect } from 'vitest';
import { defer } from '../support/cleanup.js';
import { eventually } from '../support/processes.js';
import { Application, PREFIX } from './application.js';
import { type Build, CHECKOUT } from './builds.js';
import { MixedCluster, type Replica } from './mixed-cluster.js';

export class Upgrade {
  private readonly receipts: { file: string; revision: number; verifier: Build }[] = [];

  private constructor(
    private readonly release: Build,
    readonly cluster: MixedCluster,
    readonly application: Application,
  ) {}

  static async begin(release: Build, size: number): Promise<Upgrade> {
    const cluster = await MixedCluster.start(release, size);
    const publicKey = await cluster.run(release, 'keygen', 'app.key');
    await cluster.ask(release, 'access', 'grant', publicKey, '--role', 'write', '--prefix', PREFIX);
    const upgrade = new Upgrade(release, cluster, await Application.start(await connectApp(release, cluster)));
    await upgrade.takeReceipt(upgrade.application.kv, CHECKOUT);
    return upgrade;
  }

  async replaceMember(): Promise<void> {
    const { cluster, release } = this;
    const { id } = await cluster.addObserver(release);
    await cluster.ask(release, 'member', 'promote', id, '--faults', '1');
    await cluster.remove(release, cluster.replica('replica-0'));
  }

  /** Before the first checkpoint, the log still leads from the first block through every finished epoch. */
  async replayWholeLog(): Promise<void> {
    const newcomer = await this.cluster.addObserver(CHECKOUT);
    expect(await this.caughtUp(newcomer)).toMatchObject({ transfers: 0, prunedHeight: 0 });
    await this.cluster.remove(CHECKOUT, newcomer);
  }

  /** Every replica hashes all of its state. One that had to repair itself would pass the command, but not this. */
  async checkpoint(build: Build): Promise<void> {
    const { replicas } = await this.cluster.ask(build, 'check');
    expect(Object.fromEntries(replicas.map(({ id, verdict }) => [id, verdict]))).toEqual(
      Object.fromEntries(this.cluster.replicas.map(({ id }) => [id, 'sound'])),
    );
  }

  async joinBySnapshot(build: Build): Promise<Replica> {
    await eventually(async () => {
      for (const report of await this.reports()) expect(report.prunedHeight, report.id).toBeGreaterThan(0);
    });
    const newcomer = await this.cluster.addObserver(build);
    expect((await this.caughtUp(newcomer)).transfers).toBeGreaterThan(0);
    return newcomer;
  }

  async upgradeReplica(replica: Replica): Promise<void> {
    await eventually(async () => {
      const { tolerance } = await this.cluster.ask(this.release, 'status');
      expect(tolerance.moreFaults, tolerance.text).toBeGreaterThan(0);
    });
    await this.restart(replica, CHECKOUT);
  }

  /** Restarts one sender after another. With a member of each build down in turn, the votes of both builds count. */
  async commitUnderBothBuilds(): Promise<void> {
    const builds = new Set<Build>();
    for (let turn = 0; builds.size < 2; turn++) {
      expect(turn, 'changes of sender').toBeLessThan(3 * this.cluster.replicas.length);
      const sender = await this.senderThatCommits();
      builds.add(sender.build);
      await this.restart(sender, sender.build);
    }
  }

  /** By snapshot when it joins, and by the log after it has been away. */
  async catchUpOldReplica(): Promise<void> {
    const old = await this.joinBySnapshot(this.release);
    expect(await this.restart(old, this.release)).toMatchObject({ transfers: 0 });
    await this.upgradeReplica(old);
  }

  async raiseFeatureVersion(): Promise<void> {
    const { cluster } = this;
    const inForce = async (): Promise<number> => (await cluster.ask(CHECKOUT, 'member', 'list')).featureVersion;
    const supported = Math.max(...(await this.reports()).map((report) => report.supportedFeatureVersion));
    if ((await inForce()) < supported)
      await cluster.ask(CHECKOUT, 'member', 'set', '--feature-version', `${supported}`);
    expect(await inForce()).toBe(supported);
    // The lease and the lock must also outlast a failover under the new rules.
    const sender = await this.senderThatCommits();
    await this.restart(sender, CHECKOUT);
  }

  async takeReceipts(): Promise<void> {
    await this.takeReceipt(this.application.kv, CHECKOUT);
    const kv = await connectApp(CHECKOUT, this.cluster);
    await this.takeReceipt(kv, this.release);
    await kv.close();
  }

  async verifyReceipts(): Promise<void> {
    for (const { file, revision, verifier } of this.receipts) {
      const proven = JSON.parse(await this.cluster.run(verifier, 'verify', file, '--json'));
      expect(proven, `${file}, verified by ${verifier.name}`).toMatchObject({ valid: true, revision });
    }
  }

  async verifyReplicas(): Promise<void> {
    for (const build of [CHECKOUT, this.release]) {
      await this.checkpoint(build);
      expect((await this.cluster.ask(build, 'evidence', 'export')).evidence).toEqual([]);
    }
    await eventually(async () => {
      const reports = await this.reports();
      const { height, digest } = reports[0];
      expect(reports).toMatchObject(this.cluster.replicas.map(() => ({ height, digest, repairs: 0, accused: [] })));
    });
  }

  private async takeReceipt(kv: Client, verifier: Build): Promise<void> {
    const file = join(this.cluster.dir, `receipt-${this.receipts.length}.json`);
    const onReceipt = (receipt: unknown): void => writeFileSync(file, JSON.stringify(receipt));
    const { revision } = await kv.put(`${PREFIX}deed`, file, { onReceipt });
    this.receipts.push({ file, revision, verifier });
  }

  /** The others commit while it is down, so it has blocks to fetch. */
  private async restart(replica: Replica, build: Build) {
    await replica.stop();
    await this.application.progress();
    await replica.start(build);
    return this.caughtUp(replica);
  }

  /** The sender of a view that lasted while the application's calls were committed. */
  private senderThatCommits(): Promise<Replica> {
    const views = async () => (await this.reports()).map(({ epoch, view }) => [epoch, view]);
    return eventually(async () => {
      const before = await views();
      const { sender } = await this.application.kv.status();
      await this.application.progress();
      expect(await views()).toEqual(before);
      return this.cluster.replica(`${sender}`);
    });
  }

  /** Waits until it has executed all that any replica had, and gives its report. */
  private async caughtUp({ id }: Replica) {
    const height = Math.max(...(await this.reports()).map((report) => report.height));
    return eventually(async () => {
      const report = (await this.reports()).find((each) => each.id === id);
      expect(report.height, `the height of ${id}`).toBeGreaterThanOrEqual(height);
      return report;
    });
  }

  /** Waits until every member and observer answers the release's SDK. */
  private reports() {
    return eventually(async () => {
      const { replicas, observers } = await this.application.kv.status();
      const reports = [...replicas, ...observers];
      expect(reports.filter(({ up }) => !up)).toEqual([]);
      expect(reports).toHaveLength(this.cluster.replicas.length);
      return reports;
    });
  }
}

async function connectApp(build: Build, { clusterFile, dir }: MixedCluster): Promise<Client> {
  const { connect } = await build.sdk();
  const kv = await connect({ cluster: clusterFile, key: join(dir, 'app.key'), timeoutMs: 60_000 });
  defer(() => kv.close());
  return kv;
}
