// The client commands, against a real replica.
import { copyFileSync, existsSync, mkdirSync, readFileSync, writeFileSync } from 'node:fs';
import { basename, join } from 'node:path';
import type { StoreClient } from '@strongkv/client';
import { initCluster } from '@strongkv/replica';
import { type ClusterFile, generateKeyFile, LIMITS } from '@strongkv/wire';
import { beforeAll, describe, expect, it } from 'vitest';
import { scratchDirectory } from '../support/cleanup.js';
import { TestCluster } from '../support/cluster.js';
import { expectError } from '../support/expectations.js';
import { BIN, type Finished, Launched, outputOf, strongkv } from '../support/processes.js';
import { hasTerminal, onTerminal } from '../support/terminal.js';

const EVERY_BYTE = Buffer.from(Array.from({ length: 256 }, (_, byte) => byte));

let cluster: TestCluster;
let kv: StoreClient;

beforeAll(async () => {
  cluster = await TestCluster.start({ replicas: 1 });
  kv = await cluster.connect();
});

const putAll = (...keys: string[]): Promise<unknown> => Promise.all(keys.map((key) => kv.put(key, key.toUpperCase())));
const textAt = async (key: string): Promise<string | undefined> => (await kv.get(key))?.text();

function save(name: string, content: string | Uint8Array): string {
  writeFileSync(join(cluster.dir, name), content, { mode: 0o600 });
  return name;
}

describe('put, get and del', () => {
  it('keep a value, its past and its revisions', async () => {
    const { revision } = (await cluster.json(['put', 'colour', 'red'])) as { revision: number };
    expect(await cluster.output(['put', 'colour', 'blue', '--previous'])).toBe('red');
    expect(await cluster.output(['get', 'colour', '--revision', String(revision)])).toBe('red');
    const entry = { key: 'colour', value: 'blue', version: 2, createRevision: revision, modRevision: revision + 1 };
    expect(await cluster.json(['get', 'colour'])).toEqual(entry);
    expect((await kv.get('colour')).toJSON()).toEqual(entry);
    expect(await cluster.json(['del', 'colour', '--previous'])).toEqual({
      revision: revision + 2,
      deleted: 1,
      previous: [entry],
    });
    expectError(await cluster.run(['get', 'colour']), 1, /key "colour" not found/);
    expectError(await cluster.run(['delete', 'colour']), 1, /key "colour" not found/);
  });

  it('pass any bytes through pipes', async () => {
    await cluster.output(['put', '--hex', 'ff00'], { input: EVERY_BYTE });
    expect(Buffer.from((await kv.get(Uint8Array.of(0xff, 0)))?.value ?? [])).toEqual(EVERY_BYTE);
    expect((await cluster.run(['get', '--hex', 'ff00'])).bytes).toEqual(EVERY_BYTE);
    const stringified = JSON.stringify(await kv.get(Uint8Array.of(255, 0)));
    expect(JSON.parse(stringified)).toEqual(await cluster.json(['get', '--hex', 'ff00']));
  });

  it('take an empty value as given, without reading standard input', async () => {
    await cluster.output(['put', 'empty', ''], { input: 'not this' });
    expect(await textAt('empty')).toBe('');
  });

  it('refuse a value past the limit, by its name', async () => {
    const input = new Uint8Array(LIMITS.requestBytes + 1);
    expectError(await cluster.run(['put', 'huge'], { input }), 1, /over the limit requestBytes/);
  });

  it.runIf(hasTerminal)('escape control characters on a terminal', async () => {
    await kv.put('hostile', Buffer.concat([Buffer.from('a\x1b[2J\r\u202e\tb\né'), Uint8Array.of(0xff)]));
    expect(await onTerminal(cluster, ['get', 'hostile'])).toBe('a\\x1b[2J\\x0d\\u202e\tb\r\né\\xff\r\n');
  });
});

describe('ranges', () => {
  it('are listed by prefix or bounds', async () => {
    await putAll('r/a', 'r/b', 'r/c', 'r0');
    expect(await cluster.output(['list', 'r/'])).toBe('r/a\tR/A\nr/b\tR/B\nr/c\tR/C\n');
    const options = ['--reverse', '--limit', '2', '--keys-only'];
    expect(await cluster.output(['list', '--start', 'r/', '--end', 'r0', ...options])).toBe('r/c\nr/b\n');
    expect(await cluster.output(['get', 'r/', '--prefix', '--count'])).toBe('3\n');
    expect(await cluster.json(['get', 'r/b', '--end', 'r/c'])).toMatchObject({ key: 'r/b', value: 'R/B' });
  });

  it('are deleted, but never the whole store for an empty argument', async () => {
    await putAll('d/a', 'd/b', 'd0');
    expectError(await cluster.run(['del', '', '--prefix']), 2, /--all/);
    expect(await cluster.output(['del', 'd/', '--prefix', '--previous'])).toBe('d/a\tD/A\nd/b\tD/B\n');
    expect([await textAt('d/a'), await textAt('d0')]).toEqual([undefined, 'D0']);
  });

  it('end quietly when the reader leaves, and get no receipt past one page', async () => {
    await Promise.all([0, 1, 2, 3].map((index) => kv.put(`large/${index}`, 'x'.repeat(700_000))));
    const listing = cluster.launch(['list', 'large/']);
    listing.child.stdout?.once('data', () => listing.child.stdout?.destroy());
    expect(await listing.finished).toMatchObject({ status: 0, stderr: '' });

    const paged = await cluster.run(['list', 'large/', '--receipt', 'paged.json']);
    expectError({ ...paged, stdout: '' }, 1, /a receipt holds one page/);
    expect(existsSync(join(cluster.dir, 'paged.json'))).toBe(false);
  });

  it('cannot be read below a compaction', async () => {
    const { revision } = await kv.put('compacted', '1');
    await cluster.output(['compact', String(revision)]);
    await expect(kv.get('compacted', { revision: revision - 1 })).rejects.toMatchObject({ code: 'COMPACTED' });
  });
});

describe('txn', () => {
  const claim = JSON.stringify({
    compare: [{ key: 'owner', version: 0 }],
    success: [{ put: { key: 'owner', value: { base64: '/w==' } } }, { count: { prefix: 'owner' } }],
    failure: [{ get: { key: 'owner' } }, { get: { key: 'nobody' } }],
  });

  it('runs one branch, from standard input or from a file as Windows saves it', async () => {
    expect(await cluster.output(['txn'], { input: claim })).toMatch(/^success, revision \d+\nput\ncount: 1\n$/);
    const file = save('claim.json', Buffer.from(`\uFEFF\r\n${claim}\r\n\r\n`, 'utf16le'));
    expect(await cluster.json(['txn', file])).toMatchObject({
      succeeded: false,
      results: [{ entry: { key: 'owner', valueBase64: '/w==' } }, { type: 'get', entry: null }],
    });
  });

  it('names a mistake by its line or its field', async () => {
    expectError(await cluster.run(['txn'], { input: '{\n"success": [],\n}' }), 1, /not valid JSON at line 3/);
    const input = '{ "success": [{ "put": { "key": "a", "value": 1 } }] }';
    expectError(await cluster.run(['txn'], { input }), 1, /success\[0\].put.value must be a string/);
  });
});

it('exports no file while there is no evidence', async () => {
  expect(await cluster.output(['evidence', 'export', 'none.json'])).toMatch(/no evidence/);
  expect(existsSync(join(cluster.dir, 'none.json'))).toBe(false);
});

describe('lease', () => {
  it('is granted, inspected, listed and revoked with its keys', async () => {
    const id = (await cluster.output(['lease', 'grant', '10m'])).trim();
    await cluster.output(['put', 'held', '', '--lease', id]);
    expect(await cluster.json(['lease', 'inspect', id])).toMatchObject({ id, ttlMs: 600_000, keys: [{ key: 'held' }] });
    expect(await cluster.output(['lease', 'list'])).toBe(`${id}\n`);
    await cluster.output(['lease', 'revoke', id]);
    expect(await kv.get('held')).toBeUndefined();
  });

  it('may outlast the longest timer', async () => {
    const { id, ttlMs } = await cluster.json(['lease', 'grant', '8760h']);
    expect(ttlMs).toBe(8760 * 3_600_000);
    await cluster.output(['lease', 'revoke', id]);
  });

  it('is renewed again and again, and its loss is a failure', async () => {
    const own = await kv.lease({ ttlMs: 4000, keepAlive: true });
    const keeper = cluster.launch(['lease', 'keep-alive', own.id]);
    await keeper.printed(/(renewed \w+ for 4s\n){2}/);
    await own.revoke();
    expectError({ ...(await keeper.finished), stdout: '' }, 1, /lost the lease/);
  });
});

describe('access', () => {
  it('lets a new key write under its prefix alone, until it is revoked', async () => {
    const key = generateKeyFile();
    const asApp = ['--key', save('app.key', JSON.stringify(key))];
    expectError(await cluster.run(['get', 'app/a', ...asApp]), 1, /does not know this key.*access grant/);

    await cluster.output(['access', 'grant', key.publicKey, '--role', 'write', '--prefix', 'app/']);
    await cluster.output(['put', 'app/a', '1', ...asApp]);
    expectError(await cluster.run(['put', 'other', '1', ...asApp]), 1, /write/);
    expect(await cluster.output(['access', 'list'])).toMatch(new RegExp(`^${key.publicKey}  write  app/$`, 'm'));

    await cluster.output(['access', 'revoke', key.publicKey]);
    expect((await kv.access.list()).map(({ publicKey }) => publicKey)).toEqual([kv.publicKey]);
  });
});

describe('a receipt', () => {
  it('proves an answer with the cluster file alone, and nothing once it is altered', async () => {
    await cluster.output(['put', 'deed', 'mine', '--receipt', 'deed.json']);
    const verify = (file: string): Promise<Finished> =>
      strongkv(['verify', file, '--cluster', cluster.clusterFile], { cwd: cluster.dir });
    expect(await outputOf(verify('deed.json'))).toMatch(/^valid: signed by replica-0\n.*"key":"deed","value":"mine"/s);

    const receipt = JSON.parse(readFileSync(join(cluster.dir, 'deed.json'), 'utf8'));
    const altered = save('altered.json', JSON.stringify({ ...receipt, height: receipt.height + 1 }));
    expectError(await verify(altered), 1, /proves nothing/);
  });

  it('proves that a key was absent', async () => {
    expectError(await cluster.run(['get', 'absent', '--receipt', 'absent.json']), 1, /not found/);
    expect(await cluster.json(['verify', 'absent.json'])).toMatchObject({ valid: true, answered: { entries: [] } });
  });

  it('that cannot be written stops the call before it changes anything', async () => {
    expectError(await cluster.run(['put', 'unproven', '1', '--receipt', 'nowhere/r.json']), 1, /cannot write nowhere/);
    expect(await kv.get('unproven')).toBeUndefined();
  });
});

describe('the cluster file and the key', () => {
  const edited = (change: (file: ClusterFile) => object): string =>
    save('edited.json', JSON.stringify(change(JSON.parse(readFileSync(cluster.clusterFile, 'utf8')))));

  it('are read as people save them, and flags come before the environment', async () => {
    const windows = (path: string): string => `\uFEFF\r\n${readFileSync(path, 'utf8').replaceAll('\n', '\r\n\r\n')}`;
    const clusterFile = save('utf16.json', Buffer.from(windows(cluster.clusterFile), 'utf16le'));
    const key = save('bom.key', windows(cluster.adminKeyFile));
    const env = { STRONGKV_CLUSTER: 'missing', STRONGKV_KEY: 'missing' };
    await cluster.output(['put', 'saved', 'so', '--cluster', clusterFile, '--key', key], { env });
    expect(await textAt('saved')).toBe('so');
  });

  it.each<[string, (file: ClusterFile) => object, RegExp]>([
    ['n < 2t+1', (file) => ({ ...file, faults: 1 }), /edited.json: faults is 1, which needs 3 members/],
    [
      'two members with one key',
      (file) => ({ ...file, members: [...file.members, { ...file.members[0], id: 'twin', address: 'twin:1' }] }),
      /members\[1\].publicKey repeats members\[0\]'s/,
    ],
  ])('have a mistake named by its field: %s', async (_, change, message) => {
    expectError(await cluster.run(['get', 'a', '--cluster', edited(change)]), 1, message);
  });

  it("of another cluster are refused, and this one's data stays as it is", async () => {
    const other = await initCluster(await scratchDirectory(), { addresses: [cluster.member(0).address] });
    const refused = await cluster.run([
      'put',
      'stray',
      '1',
      '--cluster',
      other.clusterFile,
      '--key',
      other.adminKeyFile,
    ]);
    expectError(refused, 1, /belongs to another cluster/);
    expect(await kv.get('stray')).toBeUndefined();
  });

  it('of a dev cluster are found from a directory below it, and whoami names them', async () => {
    const top = await scratchDirectory();
    const cwd = join(top, 'src', 'deep');
    for (const directory of [cwd, join(top, '.strongkv')]) mkdirSync(directory, { recursive: true });
    for (const file of [cluster.clusterFile, cluster.adminKeyFile])
      copyFileSync(file, join(top, '.strongkv', basename(file)));
    expect((await strongkv(['--timeout', '1m', 'set', 'found', 'it'], { cwd })).status).toBe(0);
    expect((await kv.get('found'))?.text()).toBe('it');
    expect(JSON.parse((await strongkv(['--json', 'whoami'], { cwd })).stdout)).toMatchObject({
      publicKey: kv.publicKey,
    });
  });

  it('are asked for when there are none', async () => {
    expectError(await strongkv(['get', 'a'], { cwd: await scratchDirectory() }), 2, /--cluster FILE.*strongkv dev/);
  });
});

it('put without a value or a standard input erases nothing, but an empty pipe or file is an empty value', async () => {
  writeFileSync(join(cluster.dir, 'empty'), '');
  const put = async (redirection: string) => {
    await kv.put('kept', 'old');
    const args = ['-c', `exec "$@" put kept --timeout 1m ${redirection}`, 'sh', process.execPath, BIN];
    const { status } = await new Launched('sh', args, { cwd: cluster.dir, env: cluster.env }).finished;
    return [status, (await kv.get('kept'))?.text()];
  };
  for (const redirection of ['</dev/null', '<&-']) expect(await put(redirection)).toEqual([2, 'old']);
  for (const redirection of ['', '<empty']) expect(await put(redirection)).toEqual([0, '']);
});

it('put --ttl gives the key a lease of its own', async () => {
  await cluster.output(['put', 'expiring', 'x', '--ttl', '1d']);
  expect(await kv.leases.inspect((await kv.get('expiring')).lease)).toMatchObject({ ttlMs: 86_400_000 });
});
