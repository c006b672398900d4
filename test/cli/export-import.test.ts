// export and import, against real replicas.
import { readdirSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import type { Client, StoreClient } from '@strongkv/client';
import { LIMITS, toHex } from '@strongkv/wire';
import { beforeAll, describe, expect, it } from 'vitest';
import { TestCluster } from '../support/cluster.js';
import { expectError } from '../support/expectations.js';
import { hasTerminal, onTerminal } from '../support/terminal.js';

let cluster: TestCluster;
let kv: StoreClient;

beforeAll(async () => {
  cluster = await TestCluster.start({ replicas: 1 });
  kv = await cluster.connect();
});

const linesOf = (prefix: string, count: number, value = 'v'): string =>
  Array.from({ length: count }, (_, index) => `${JSON.stringify({ key: `${prefix}${index}`, value })}\n`).join('');

async function contentOf(client: Client, prefix: string): Promise<string[]> {
  return (await client.list({ prefix }).toArray()).map(({ keyBytes, value }) => `${toHex(keyBytes)} ${toHex(value)}`);
}

describe('export and import', () => {
  it('copy any bytes to another cluster, as of one revision, and leave leased keys out', async () => {
    await Promise.all(
      Array.from({ length: 3000 }, (_, index) => kv.put(`copy/${index}`, `\uFEFF"${index}"\r\n\u2028é`)),
    );
    await kv.put(Buffer.from('copy/\xff\0', 'latin1'), Uint8Array.of(0xc3, 0x28));
    await kv.put('copy/empty', '');
    await kv.put('copy/largest', new Uint8Array(LIMITS.requestBytes - 256));
    const expected = await contentOf(kv, 'copy/');
    const { revision } = await kv.put('copy/lock', 'held', { lease: await kv.lease({ ttlMs: 600_000 }) });
    await kv.put('copy/0', 'too late');

    const exported = await cluster.json(['export', 'copy.jsonl', '--prefix', 'copy/', '--revision', String(revision)]);
    expect(exported).toEqual({ exported: 3004, revision });
    expectError(await cluster.run(['export', 'copy.jsonl']), 1, /already exists/);

    const other = await TestCluster.start({ replicas: 1 });
    expect(await other.json(['import', join(cluster.dir, 'copy.jsonl')])).toEqual({ imported: 3003, skipped: 1 });
    expect(await contentOf(await other.connect(), '')).toEqual(expected);
  });

  it('work in a pipe, where the last line of a key wins', async () => {
    const text = '\uFEFF{"key":"pipe/a","value":"1"}\r\n\r\n{"key":"pipe/a","value":"ü"}';
    expect(await cluster.output(['import'], { input: Buffer.from(text, 'utf16le') })).toBe('imported 2 keys\n');
    expect(JSON.parse(await cluster.output(['export', '--prefix', 'pipe/']))).toMatchObject({
      key: 'pipe/a',
      value: 'ü',
    });
  });

  it.runIf(hasTerminal)('show a progress bar on a terminal, and erase it', async () => {
    await kv.put('bar', '');
    const shown = await onTerminal(cluster, ['export', 'bar.jsonl', '--prefix', 'bar']);
    expect(shown).toContain(`[${'#'.repeat(30)}] 100% 1 key\r\x1b[Kexported 1 key`);
  });
});

describe('a failure', () => {
  const input = `${linesOf('half/', 2500)}{"key":"half/x","value":7}\n`;

  it('in a file imports nothing, and in a pipe says how far the import came', async () => {
    writeFileSync(join(cluster.dir, 'bad.jsonl'), input);
    const fromFile = await cluster.run(['import', 'bad.jsonl']);
    expectError(fromFile, 1, /bad.jsonl, line 2501: value must be a string.*\(nothing was imported\)/);
    expect(await kv.count({ prefix: 'half/' })).toBe(0);

    expectError(
      await cluster.run(['import'], { input }),
      1,
      /line 2501: .*\(lines 1 to 2048 were imported; it is safe/,
    );
    expect(await kv.count({ prefix: 'half/' })).toBe(2048);
  });

  it('at the quota says which lines are in doubt', async () => {
    const small = await TestCluster.start({ replicas: 1, quotaBytes: 100_000 });
    const refused = await small.run(['import'], { input: linesOf('k', 1000, 'x'.repeat(200)) });
    expectError(refused, 1, /quota.*some of lines 1 to 1000 may have been imported/);
  });

  it('of an export leaves no file', async () => {
    const before = readdirSync(cluster.dir);
    expectError(await cluster.run(['export', 'future.jsonl', '--revision', '999999']), 1, /revision/);
    expect(readdirSync(cluster.dir)).toEqual(before);
  });
});
