import { spawnSync } from 'node:child_process';
import { cpSync, mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { expect, onTestFinished, test } from 'vitest';
import * as sdk from '../src/public.js';

const fromRoot = (path: string): string => fileURLToPath(new URL(`../../../${path}`, import.meta.url));

const PROGRAM = `
import { type Client, connect, StrongKvError } from 'strongkv';

const kv: Client = await connect({ cluster: 'cluster.json', key: 'admin.key' });
try {
  const lease = await kv.lease({ ttlMs: 5000, keepAlive: true });
  await kv.put('alive', '', { lease, signal: lease.signal });
  const count: number | undefined = await kv.withLock('a', () => kv.getJson<number>('count'));
  await kv.update('count', (entry) => (entry ? String(count) : undefined), { ttlMs: 5000 });
  await (await kv.mirror({ prefix: 'a/' }))[Symbol.asyncDispose]();
  for await (const entry of kv.list({ prefix: 'jobs/' })) entry.json<{ name: string }>().name.length;
  await kv.txn({ compare: [{ key: 'a', modRevision: 7 }], success: [{ delete: { key: 'b' } }] });
} catch (error) {
  if (!(error instanceof StrongKvError) || error.code !== 'OUTCOME_UNKNOWN') throw error;
}`;

test('the public names', () => {
  expect(Object.keys(sdk).sort()).toEqual(['StrongKvError', 'connect', 'generateKey', 'verifyReceipt']);
});

test.each([
  ['the language alone', { lib: ['ES2022'], types: [] }],
  ['the DOM', { lib: ['ES2022', 'DOM'], types: [] }],
  ['Node', { lib: ['ES2022'], types: ['node'], typeRoots: [fromRoot('node_modules/@types')] }],
])('the declarations compile under strict settings, beside the types of %s', (_, environment) => {
  const project = mkdtempSync(join(tmpdir(), 'strongkv-types-'));
  onTestFinished(() => rmSync(project, { recursive: true }));
  for (const path of ['package.json', 'dist/client/src/public.d.ts', 'dist/client/src/types']) {
    cpSync(fromRoot(path), join(project, 'node_modules/strongkv', path), { recursive: true });
  }
  const strictness = { strict: true, exactOptionalPropertyTypes: true, skipLibCheck: false };
  const compilerOptions = { ...strictness, ...environment, target: 'ES2022', module: 'NodeNext', noEmit: true };
  writeFileSync(join(project, 'tsconfig.json'), JSON.stringify({ compilerOptions, files: ['main.mts'] }));
  writeFileSync(join(project, 'main.mts'), PROGRAM);
  const compiler = fromRoot('node_modules/typescript/bin/tsc');
  expect(spawnSync(process.execPath, [compiler], { cwd: project, encoding: 'utf8' })).toMatchObject({
    stdout: '',
    status: 0,
  });
});
