// A kube-apiserver on loopback, and as much of a client as the tests need.
import { generateKeyPairSync, randomUUID } from 'node:crypto';
import { readFile, writeFile } from 'node:fs/promises';
import type { IncomingMessage } from 'node:http';
import { Agent, request } from 'node:https';
import { join } from 'node:path';
import { createInterface } from 'node:readline';
import { text } from 'node:stream/consumers';
import { expect } from 'vitest';
import { defer, scratchDirectory } from '../../test/support/cleanup.js';
import { reservePorts } from '../../test/support/ports.js';
import { launchLogged } from './logs.js';
import { metricIn } from './metrics.js';
import { installGoTool } from './programs.js';
import { patiently } from './waiting.js';

/** An object, a list or a status. */
export interface KubeObject {
  readonly metadata: {
    readonly name: string;
    readonly resourceVersion: string;
    readonly annotations?: Readonly<Record<string, string>>;
    readonly continue?: string;
    readonly remainingItemCount?: number;
  };
  readonly data?: Readonly<Record<string, string>>;
  readonly items: readonly KubeObject[];
  readonly reason?: string;
  readonly code?: number;
}

export interface KubeAnswer {
  readonly status: number | undefined;
  readonly body: KubeObject;
}

export interface KubeEvent {
  readonly type: 'ADDED' | 'MODIFIED' | 'DELETED' | 'BOOKMARK' | 'ERROR';
  readonly object: KubeObject;
}

export class KubeApiserver {
  private constructor(
    private readonly url: string,
    private readonly token: string,
    private readonly agent: Agent,
  ) {}

  static async start(storeFlags: readonly string[]): Promise<KubeApiserver> {
    const [dir, port, token] = [await scratchDirectory(), await reservePorts(), randomUUID()];
    const [tokenFile, keyFile] = [join(dir, 'tokens.csv'), join(dir, 'accounts.key')];
    const { privateKey } = generateKeyPairSync('rsa', { modulusLength: 2048 });
    await writeFile(keyFile, privateKey.export({ type: 'pkcs1', format: 'pem' }));
    await writeFile(tokenFile, `${token},admin,admin,system:masters\n`);
    const url = `https://127.0.0.1:${port}`;
    launchLogged('kube-apiserver', await installGoTool('kube-apiserver'), [
      ...['--bind-address=127.0.0.1', `--secure-port=${port}`, `--cert-dir=${dir}`],
      // The reconciler would publish this address as an endpoint, which may not be loopback.
      ...['--advertise-address=127.0.0.1', '--endpoint-reconciler-type=none'],
      ...[`--token-auth-file=${tokenFile}`, '--authorization-mode=RBAC', '--service-cluster-ip-range=10.0.0.0/24'],
      ...[`--service-account-issuer=${url}`, `--service-account-key-file=${keyFile}`],
      `--service-account-signing-key-file=${keyFile}`,
      ...storeFlags,
    ]);
    return patiently(async () => {
      const agent = new Agent({ keepAlive: true, ca: await readFile(join(dir, 'apiserver.crt')) });
      defer(() => agent.destroy());
      const server = new KubeApiserver(url, token, agent);
      expect(await server.page('/readyz')).toBe('ok');
      return server;
    });
  }

  async call(method: string, path: string, body?: object): Promise<KubeAnswer> {
    const response = await this.send(method, path, body);
    return { status: response.statusCode, body: JSON.parse(await text(response)) };
  }

  /** Gives the body of a call that must succeed. */
  async must(method: string, path: string, body?: object): Promise<KubeObject> {
    const answer = await this.call(method, path, body);
    if (answer.status === 200 || answer.status === 201) return answer.body;
    throw new Error(`${method} ${path} gave ${answer.status}: ${JSON.stringify(answer.body)}`);
  }

  /** Gives an array that grows with the events until the test ends. It never reconnects, so a broken watch shows. */
  async watch(path: string, query: string): Promise<KubeEvent[]> {
    const events: KubeEvent[] = [];
    await this.readEvents(path, query, events);
    return events;
  }

  /**
   * For a resource in the watch cache, which by design hangs up on a watcher that falls a few events behind it.
   * This goes on from the last event, as informers do. It never lists again, so a gap or an error still shows.
   */
  async watchCache(path: string, resourceVersion: string): Promise<KubeEvent[]> {
    const events: KubeEvent[] = [];
    const resume = async (): Promise<void> => {
      const last = events.at(-1);
      if (last?.type === 'ERROR') return;
      const from = last?.object.metadata.resourceVersion ?? resourceVersion;
      (await this.readEvents(path, `resourceVersion=${from}`, events)).once('end', resume);
    };
    await resume();
    return events;
  }

  async page(path: string): Promise<string> {
    return text(await this.send('GET', path));
  }

  async metric(name: string, labels: Readonly<Record<string, string>>): Promise<number> {
    return metricIn(await this.page('/metrics'), name, labels);
  }

  private async readEvents(path: string, query: string, events: KubeEvent[]): Promise<IncomingMessage> {
    const response = await this.send('GET', `${path}?watch=true&${query}`);
    if (response.statusCode !== 200) throw new Error(`the watch of ${path} was refused: ${await text(response)}`);
    defer(() => response.destroy());
    createInterface(response)
      .on('line', (line) => events.push(JSON.parse(line)))
      .on('error', () => {});
    return response;
  }

  private send(method: string, path: string, body?: object): Promise<IncomingMessage> {
    const headers = { authorization: `Bearer ${this.token}`, 'content-type': 'application/json' };
    return new Promise((resolve, reject) => {
      request(this.url + path, { method, headers, agent: this.agent }, resolve)
        .on('error', reject)
        .end(body && JSON.stringify(body));
    });
  }
}
