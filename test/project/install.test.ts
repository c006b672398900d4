// The three ways to get strongkv: a clone, a tarball and a git URL. Each builds in a copy of the working tree, so the
// checkout's own dist/ stays as it is for the other tests.
import { readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { pathToFileURL } from 'node:url';
import { build } from 'esbuild';
import { beforeAll, describe, expect, it } from 'vitest';
import { bytes, EtcdApi } from '../gateway/etcd-api.js';
import { scratchDirectory } from '../support/cleanup.js';
import { devReady, portsReleased } from '../support/dev.js';
import { reservePorts } from '../support/ports.js';
import { Launched, ROOT, run } from '../support/processes.js';

/** An install compiles everything, and may have to download. */
const TIMEOUT_MS = 600_000;
const env = {
  NODE_EXTRA_CA_CERTS: process.env.INSTALL_CA_CERTS ?? '',
  npm_config_prefer_offline: 'true',
  npm_config_audit: 'false',
  npm_config_fund: 'false',
  npm_config_update_notifier: 'false',
};

const CONSUMER = `
import { connect, type Entry, StrongKvError } from 'strongkv';

declare const console: { log(text: string): void };

const kv = await connect({ cluster: '.strongkv/cluster.json', key: '.strongkv/admin.key', timeoutMs: 60_000 });
const { revision }: { revision: number } = await kv.put('from', 'the SDK');
const entry: Entry | undefined = await kv.get('greeting');
// @ts-expect-error A value is a string or bytes. If this compiles, the types have been lost.
const error: unknown = await kv.put('number', 1).catch((caught: unknown) => caught);
console.log(JSON.stringify([revision > 1, entry?.text(), error instanceof StrongKvError && error.code]));
await kv.close();
`;

/** No types but the language's own, and the package's declarations are checked too. */
const CONSUMER_CONFIG = {
  compilerOptions: {
    ...{ target: 'ES2022', lib: ['ES2022'], module: 'NodeNext', types: [], skipLibCheck: false },
    ...{ strict: true, exactOptionalPropertyTypes: true, noUncheckedIndexedAccess: true },
  },
  files: ['consumer.ts'],
};

let repository: string;

/** A repository of what a commit of the working tree would hold. It works without the checkout's own .git. */
beforeAll(async () => {
  repository = await scratchDirectory();
  const git = (...args: string[]): Promise<string> => run('git', args, { cwd: repository });
  await git('init', '--quiet');
  await git(`--work-tree=${ROOT}`, 'add', '--all');
  const settings = ['user.name=test', 'user.email=test@example.com', 'commit.gpgSign=false'];
  await git(
    ...settings.flatMap((setting) => ['-c', setting]),
    'commit',
    '--quiet',
    '--no-verify',
    '--message=Snapshot',
  );
});

async function freshClone(): Promise<string> {
  const clone = await scratchDirectory();
  await run('git', ['clone', '--quiet', repository, clone]);
  expect(readdirSync(clone).filter((name) => /^(dist|node_modules|\.strongkv)$/.test(name))).toEqual([]);
  return clone;
}

async function projectWith(source: string): Promise<string> {
  const cwd = await scratchDirectory();
  writeFileSync(join(cwd, 'package.json'), JSON.stringify({ private: true, type: 'module' }));
  await run('npm', ['install', source], { cwd, env });
  return cwd;
}

async function pack(cwd: string, ...flags: string[]): Promise<string> {
  return join(cwd, (await run('npm', ['pack', '--silent', ...flags], { cwd, env })).trim().split('\n').at(-1) ?? '');
}

/** `project` has the package `name` installed, and a dev cluster runs in `cwd`. */
async function expectSdkToWork(name: string, project: string, cwd: string): Promise<void> {
  writeFileSync(join(project, 'consumer.ts'), CONSUMER.replace("'strongkv'", `'${name}'`));
  writeFileSync(join(project, 'tsconfig.json'), JSON.stringify(CONSUMER_CONFIG));
  await run(process.execPath, [join(ROOT, 'node_modules/typescript/bin/tsc')], { cwd: project });
  const printed = await run(process.execPath, [join(project, 'consumer.js')], { cwd });
  expect(JSON.parse(printed)).toEqual([true, 'hello', 'INVALID_ARGUMENT']);
}

async function expectClientToWorkAlone(tarball: string, clusterDirectory: string): Promise<void> {
  const project = await projectWith(tarball);
  const { '': _own, ...installed } = JSON.parse(readFileSync(join(project, 'package-lock.json'), 'utf8')).packages;
  expect(Object.keys(installed).length).toBeLessThan(10);
  expect(Object.keys(installed).filter((name) => installed[name].hasInstallScript)).toEqual([]);
  await expectSdkToWork('@strongkv/client', project, clusterDirectory);
  // A bundle for browsers fails if anything in it needs Node.
  const stdin = { contents: "export { connect } from '@strongkv/client';", resolveDir: project };
  const { metafile } = await build({ stdin, bundle: true, write: false, metafile: true });
  expect(Object.keys(metafile.inputs)).toContainEqual(expect.stringMatching(/client\/dist\/browser\.js$/));
}

/** `meanwhile` gets the directory of a running dev cluster. */
async function expectToWorkWhenInstalledFrom(source: string, meanwhile?: (cwd: string) => Promise<void>) {
  const cwd = await projectWith(source);
  const command = join(cwd, 'node_modules/.bin/strongkv');

  const dev = new Launched(command, ['dev', '--base-port', String(await reservePorts())], { cwd });
  expect(await devReady(dev)).toHaveLength(4);
  await run(command, ['put', 'greeting', 'hello'], { cwd });

  await expectSdkToWork('strongkv', cwd, cwd);
  expect(await run(command, ['get', 'from'], { cwd })).toBe('the SDK');

  const endpoint = `127.0.0.1:${await reservePorts()}`;
  const gateway = new Launched(command, ['gateway', '--listen', endpoint, '--timeout', '60s'], { cwd });
  await gateway.printed(/"msg":"started"/);
  const { kvs } = await new EtcdApi(endpoint).call('KV/Range', { key: bytes('from') });
  expect(String(kvs[0].value)).toBe('the SDK');
  expect((await gateway.signal('SIGINT')).status).toBe(0);
  await meanwhile?.(cwd);
  expect((await dev.signal('SIGINT')).status).toBe(0);
}

describe('in a fresh clone', { timeout: TIMEOUT_MS }, () => {
  it('npm start alone runs four replicas, a put and a get, and keeps the data through Ctrl-C', async () => {
    const [cwd, basePort] = [await freshClone(), await reservePorts()];
    const strongkv = (...args: string[]): Promise<string> =>
      run(process.execPath, ['bin/strongkv.js', ...args], { cwd });

    const first = new Launched('npm', ['start', '--', '--base-port', String(basePort)], { cwd, env });
    expect(new Set(await devReady(first)).size).toBe(4);
    expect(first.stdout).toContain('  node bin/strongkv.js put greeting hello\n');
    await strongkv('put', 'greeting', 'hello');
    await first.signalGroup('SIGINT');
    await portsReleased(basePort, 4);

    const second = new Launched('npm', ['start'], { cwd, env });
    await devReady(second);
    expect(second.stderr).not.toMatch(/added \d+ packages/);
    expect(await strongkv('get', 'greeting')).toBe('hello');
    await second.signalGroup('SIGINT');
    expect(await run('git', ['status', '--porcelain'], { cwd })).toBe('');
  });
});

describe('outside the checkout, the command and the SDK with its types work', { timeout: TIMEOUT_MS }, () => {
  it('from npm pack, and so does @strongkv/client alone', async () => {
    const clone = await freshClone();
    const client = await pack(clone, '--workspace', '@strongkv/client');
    await expectToWorkWhenInstalledFrom(await pack(clone), (cwd) => expectClientToWorkAlone(client, cwd));
  });

  it('from a git URL', async () => {
    await expectToWorkWhenInstalledFrom(`git+${pathToFileURL(repository)}`);
  });
});
