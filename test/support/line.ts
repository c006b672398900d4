// A client's line to a cluster: one proxy for each replica, on loopback.
import { once } from 'node:events';
import { readFile } from 'node:fs/promises';
import { type AddressInfo, connect, createServer, type Socket } from 'node:net';
import { setTimeout as sleep } from 'node:timers/promises';
import { StoreClient } from '@strongkv/client';
import { fromKeyFile } from '@strongkv/wire';
import { defer } from './cleanup.js';
import { PATIENCE_MS, type TestCluster } from './cluster.js';

/** What a throttled line carries in each direction, for all connections together. */
const STEP = { bytes: 2048, ms: 20 };

type Direction = 'up' | 'down';

interface Circuit extends Record<Direction, number> {
  isDead: boolean;
}

export class Line {
  /** With the bytes that each has passed on. */
  readonly circuits: Circuit[] = [];
  /** Of the proxies, in the order of the members. */
  readonly addresses: string[] = [];
  private isThrottled = false;
  private isCut = false;
  private readonly turns = { up: Promise.resolve(), down: Promise.resolve() };

  private constructor(private readonly cluster: TestCluster) {}

  static async to(cluster: TestCluster): Promise<Line> {
    const line = new Line(cluster);
    for (const index of cluster.all) {
      const server = createServer({ noDelay: true }, (near) => line.join(near, cluster.basePort + index));
      await once(server.listen(0, '127.0.0.1'), 'listening');
      defer(() => server.close());
      line.addresses.push(`127.0.0.1:${(server.address() as AddressInfo).port}`);
    }
    return line;
  }

  async connect(): Promise<StoreClient> {
    const { cluster, adminKeyFile } = this.cluster;
    const members = cluster.members.map((member, index) => ({ ...member, address: this.addresses[index] }));
    const key = fromKeyFile(JSON.parse(await readFile(adminKeyFile, 'utf8')), adminKeyFile);
    const kv = new StoreClient({ ...cluster, members }, key, PATIENCE_MS);
    defer(() => kv.close());
    return kv;
  }

  /** Also starts the count of bytes anew. */
  throttle(): void {
    this.isThrottled = true;
    for (const circuit of this.circuits) Object.assign(circuit, { up: 0, down: 0 });
  }

  release(): void {
    this.isThrottled = false;
  }

  /** The connections that are open carry nothing any more, not even their end. */
  forget(): void {
    for (const circuit of this.circuits) circuit.isDead = true;
  }

  /** Nor does any new one. */
  cut(): void {
    this.forget();
    this.isCut = true;
  }

  private join(near: Socket, port: number): void {
    const far = connect({ port, host: '127.0.0.1', noDelay: true });
    const circuit = { up: 0, down: 0, isDead: this.isCut };
    this.circuits.push(circuit);
    defer(() => [near.destroy(), far.destroy()]);
    void this.carry(circuit, 'up', near, far);
    void this.carry(circuit, 'down', far, near);
  }

  private async carry(circuit: Circuit, direction: Direction, source: Socket, sink: Socket): Promise<void> {
    sink.on('error', () => {});
    try {
      for await (let chunk of source) {
        while (chunk.length > 0 && !circuit.isDead && !sink.destroyed) {
          const part = this.isThrottled ? chunk.subarray(0, STEP.bytes) : chunk;
          if (this.isThrottled) await this.takeTurn(direction);
          sink.write(part);
          circuit[direction] += part.length;
          chunk = chunk.subarray(part.length);
        }
      }
    } catch {
      // A connection that is reset ends like one that is closed.
    }
    if (!circuit.isDead) sink.destroy();
  }

  private takeTurn(direction: Direction): Promise<void> {
    this.turns[direction] = this.turns[direction].then(() => sleep(STEP.ms));
    return this.turns[direction];
  }
}
