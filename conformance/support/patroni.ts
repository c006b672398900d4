// PostgreSQL nodes under Patroni, all on loopback.
import { existsSync, readFileSync } from 'node:fs';
import { cp, writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { expect } from 'vitest';
import { defer, scratchDirectory } from '../../test/support/cleanup.js';
import { isFree, reservePorts } from '../../test/support/ports.js';
import { eventually, type Launched, run } from '../../test/support/processes.js';
import { launchLogged } from './logs.js';
import { findPostgres, installPythonPackages, requireTool, SYSTEM_PYTHON } from './programs.js';

export const SCOPE = 'conformance';
/** PostgreSQL refuses to run as root. Debian's package makes this user. */
const UNPRIVILEGED = 'postgres';
const isRoot = process.getuid?.() === 0;

export class PatroniNode {
  private patroni: Launched | undefined;

  private constructor(
    readonly name: string,
    private readonly dir: string,
    private readonly sqlPort: number,
    private readonly apiPort: number,
  ) {}

  static async create(name: string, storeUrl: string): Promise<PatroniNode> {
    const [dir, port] = [await scratchDirectory(), await reservePorts()];
    const node = new PatroniNode(name, dir, port, port + 1);
    // A copy, since the project may lie where another user cannot read.
    await cp(await installPythonPackages(), join(dir, 'packages'), { recursive: true });
    // JSON is YAML.
    await writeFile(join(dir, 'patroni.yml'), JSON.stringify(node.settings(storeUrl)));
    if (isRoot) await run('chown', ['-R', `${UNPRIVILEGED}:`, dir]);
    return node;
  }

  get log(): string {
    return this.patroni?.stderr ?? '';
  }

  start(logName = this.name): void {
    const patroni = [SYSTEM_PYTHON, '-m', 'patroni', 'patroni.yml'];
    const asUser = [`--reuid=${UNPRIVILEGED}`, `--regid=${UNPRIVILEGED}`, '--clear-groups'];
    const [command = '', ...args] = isRoot ? [requireTool('setpriv', 'util-linux'), ...asUser, ...patroni] : patroni;
    const env = { PYTHONPATH: join(this.dir, 'packages'), HOME: this.dir, LC_ALL: 'C.UTF-8' };
    this.patroni = launchLogged(logName, command, args, { cwd: this.dir, env });
    // Before the launch is undone, which waits for pipes that PostgreSQL shares.
    defer(() => this.kill());
  }

  /** As if its machine had died: Patroni gets no chance to give up its lease. */
  async kill(): Promise<void> {
    if (this.patroni === undefined) return;
    const ended = this.patroni.signalGroup('SIGKILL');
    this.patroni = undefined;
    // PostgreSQL has a session of its own. This signal ends it and its children without a checkpoint.
    const pidFile = join(this.dir, 'data', 'postmaster.pid');
    const pid = existsSync(pidFile) ? Number.parseInt(readFileSync(pidFile, 'utf8'), 10) : 0;
    if (pid > 0 && existsSync(`/proc/${pid}`)) process.kill(pid, 'SIGQUIT');
    await ended;
    await eventually(async () => expect(await isFree(this.sqlPort)).toBe(true));
  }

  /** Asks as a load balancer would. */
  async is(role: 'primary' | 'replica'): Promise<boolean> {
    return (await fetch(`http://127.0.0.1:${this.apiPort}/${role}`)).ok;
  }

  async api(path: string, init?: RequestInit): Promise<unknown> {
    return (await fetch(`http://127.0.0.1:${this.apiPort}${path}`, init)).json();
  }

  async sql(statement: string): Promise<string> {
    const server = `host=127.0.0.1 port=${this.sqlPort} user=postgres`;
    return (await run(join(findPostgres(), 'psql'), ['-XAt', '-c', statement, server])).trim();
  }

  private settings(storeUrl: string): object {
    const [api, sql] = [`127.0.0.1:${this.apiPort}`, `127.0.0.1:${this.sqlPort}`];
    return {
      scope: SCOPE,
      name: this.name,
      // Only where it begins: without `use_proxies` it goes on to the URLs of the member list.
      etcd3: { host: new URL(storeUrl).host },
      restapi: { listen: api, connect_address: api },
      bootstrap: {
        dcs: { ttl: 30, loop_wait: 2, retry_timeout: 10, postgresql: { use_pg_rewind: true } },
        initdb: ['data-checksums', 'no-sync'],
      },
      postgresql: {
        listen: sql,
        connect_address: sql,
        bin_dir: findPostgres(),
        data_dir: join(this.dir, 'data'),
        pgpass: join(this.dir, 'pgpass'),
        authentication: { superuser: { username: 'postgres' }, replication: { username: 'replicator' } },
        parameters: { unix_socket_directories: '' },
        pg_hba: ['host all all 127.0.0.1/32 trust', 'host replication all 127.0.0.1/32 trust'],
        basebackup: { checkpoint: 'fast' },
      },
      watchdog: { mode: 'off' },
    };
  }
}
