// A platform or an installation that cannot run strongkv gets one line with the remedy.
import { cp, mkdir, readdir, readFile, rm, symlink, writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { beforeAll, expect, it } from 'vitest';
import { scratchDirectory } from '../support/cleanup.js';
import { TestCluster } from '../support/cluster.js';
import { expectError } from '../support/expectations.js';
import { Launched, outputOf, ROOT, strongkv } from '../support/processes.js';

let replica: string[];

beforeAll(async () => {
  replica = ['replica', '--data', (await TestCluster.create({ replicas: 1 })).dataDir(0)];
});

const pretending = (object: string, field: string, value: string) => ({
  NODE_OPTIONS: `--import=data:text/javascript,Object.defineProperty(${object},'${field}',{value:'${value}'})`,
});

/** An installation with copies of these packages, which a test may change, and links to the others. */
async function installation(...copied: string[]) {
  const root = await scratchDirectory();
  await mkdir(join(root, 'node_modules'));
  const copy = (path: string) => cp(join(ROOT, path), join(root, path), { recursive: true, filter: isNeeded });
  const isNeeded = (path: string): boolean => !path.endsWith(join('classic-level', 'deps'));
  for (const path of ['package.json', 'bin', 'dist/cli/bundle']) await copy(path);
  for (const name of await readdir(join(ROOT, 'node_modules'))) {
    const path = join('node_modules', name);
    await (copied.includes(name) ? copy(path) : symlink(join(ROOT, path), join(root, path), 'junction'));
  }
  const run = (args: string[]) => new Launched(process.execPath, [join(root, 'bin/strongkv.js'), ...args]).finished;
  return { root, run };
}

it.each(['18.20.4', '20.9.0'])('Node %s is too old, for the command and for npm start', async (version) => {
  const env = pretending('process.versions', 'node', version);
  const remedy = /install Node 20\.19 or later/;
  expectError(await strongkv(['--help'], { env }), 1, remedy);
  expectError(
    await new Launched(process.execPath, [join(ROOT, 'scripts/ensure-built.js')], { env }).finished,
    1,
    remedy,
  );
});

it('a later Node will do', async () => {
  await outputOf(strongkv(['--version'], { env: pretending('process.versions', 'node', '100.0.0') }));
});

it('a processor that libsodium has no binary for is named', async () => {
  const env = pretending('process', 'arch', 's390x');
  expectError(await strongkv(['status'], { env }), 1, /libsodium does not load on \w+-s390x .*x64 or arm64/);
});

it('a missing package, and a missing build, are named', async () => {
  const { root, run } = await installation();
  await rm(join(root, 'node_modules/sodium-native'));
  expectError(await run(['status']), 1, /sodium-native.*install strongkv again/);
  await rm(join(root, 'dist'), { recursive: true });
  expectError(await run(['status']), 1, /has not been built/);
});

it("without LevelDB's binary, a replica says how to get one, and a newcomer keeps its key", async () => {
  const { root, run } = await installation('level', 'classic-level');
  for (const name of ['prebuilds', 'build'])
    await rm(join(root, 'node_modules/classic-level', name), { recursive: true, force: true });
  const remedy = /LevelDB does not load on .*npm rebuild classic-level/;
  expectError(await run(replica), 1, remedy);

  const [data, file] = [join(root, 'data'), join(root, 'cluster.json')];
  const prepare = async () => (await outputOf(run(['member', 'prepare', '--data', data]))).trim();
  const key = await prepare();
  await outputOf(run(['member', 'form', file, '--public-keys', key, '--admins', key]));
  expectError(await run(['member', 'join', '--data', data, '--cluster', file]), 1, remedy);
  expect(await prepare()).toBe(key);
});

it.each([
  ['classic-level', 'level'],
  ['abstract-level', 'classic-level'],
])('a replica refuses another %s, which %s would load in place of the pinned one', async (name, dependent) => {
  const { root, run } = await installation('level', 'classic-level', 'abstract-level');
  const nested = join(root, 'node_modules', dependent, 'node_modules', name);
  await cp(join(root, 'node_modules', name), nested, { recursive: true });
  const manifest = JSON.parse(await readFile(join(nested, 'package.json'), 'utf8'));
  await writeFile(join(nested, 'package.json'), JSON.stringify({ ...manifest, version: '3.99.0' }));
  expectError(
    await run(replica),
    1,
    new RegExp(`${name} is at 3.99.0.*"overrides": { "${name}": "${manifest.version}" }`),
  );
});

it("a replica refuses a binary that is not the pinned package's own", async () => {
  const { root } = await installation('classic-level');
  const env = { CLASSIC_LEVEL_PREBUILD: join(root, 'node_modules/classic-level') };
  expectError(await strongkv(replica, { env }), 1, /LevelDB was loaded from .*unset CLASSIC_LEVEL_PREBUILD/);
});
