// Files that are far too large, in one way or another, are refused by the name of the limit.
import { cp, readFile, writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { FILE_LIMITS, parseJson } from '@strongkv/wire';
import { beforeAll, expect, it } from 'vitest';
import { scratchDirectory } from '../support/cleanup.js';
import { TestCluster } from '../support/cluster.js';
import { expectError } from '../support/expectations.js';

const MIB = 1024 * 1024;
/** Too little for what these files would be as objects. */
const env = { NODE_OPTIONS: '--max-old-space-size=128' };
const MANY_OBJECTS = `[${'{},'.repeat(3 * MIB)}{}]`;
const LONG_HEX = 'ab'.repeat(5 * MIB);
const RECEIPT = { format: 'strongkv-receipt', version: 1 };
/** Nothing listens for it, so a command that is given it must refuse its file before it connects. */
let stopped: TestCluster;
let running: TestCluster;
let clusterJson: object;

beforeAll(async () => {
  [stopped, running] = [await TestCluster.create({ replicas: 1 }), await TestCluster.start({ replicas: 1 })];
  clusterJson = JSON.parse(await readFile(stopped.clusterFile, 'utf8'));
});

async function fileOf(content: string | object): Promise<string> {
  const path = join(await scratchDirectory(), 'file');
  await writeFile(path, typeof content === 'string' ? content : JSON.stringify(content), { mode: 0o600 });
  return path;
}

it.each<[string, string, () => string | object, RegExp]>([
  ['txn', 'many objects', () => `{"success":${MANY_OBJECTS}}`, /limit jsonValues/],
  ['txn', 'deep lists', () => '['.repeat(4 * MIB) + ']'.repeat(4 * MIB), /limit jsonValues/],
  ['txn', 'a long value', () => ({ success: [{ put: { key: 'a', value: LONG_HEX } }] }), /requestBytes/],
  ['txn', 'a mistake after many lines', () => `${'\n'.repeat(20 * MIB)}{x`, /not valid JSON at line 20971521/],
  ['status --cluster', 'a long transition', () => ({ ...clusterJson, transitions: [LONG_HEX] }), /transitionBytes/],
  ['status --cluster', 'a long name', () => ({ ...clusterJson, [LONG_HEX]: 1 }), /: [ab]{64}\.\.\. is not a known/],
  ['status --key', 'a long format', () => ({ format: LONG_HEX }), /this is a "[ab]{64}\.\.\." file/],
  ['status --key', 'many objects', () => MANY_OBJECTS, /limit jsonValues/],
  ['verify', 'a long request', () => ({ ...RECEIPT, request: LONG_HEX }), /request is over the limit requestBytes/],
  ['verify', 'many objects', () => `{"signatures":${MANY_OBJECTS}}`, /limit jsonValues/],
  ['evidence verify', 'many objects', () => `{"evidence":${MANY_OBJECTS}}`, /limit jsonValues/],
])('%s refuses a file with %s', async (command, _, content, cause) => {
  expectError(await stopped.run([...command.split(' '), await fileOf(content())], { env }), 1, cause);
});

it.each([
  ['import', 'many objects', `{"key":${MANY_OBJECTS}}`, /line 1 is over the limit jsonValues/],
  ['import --etcd', 'many objects', `{"header":{},"kvs":[{"key":${MANY_OBJECTS}}]}`, /not etcd's JSON/],
  ['import --etcd', 'many numbers', `{"header":{},"kvs":[{"key":[${'1,'.repeat(MIB)}1]}]}`, /limit jsonValues/],
  ['import --etcd', 'many fields', `{"header":{},${'"a":1,'.repeat(MIB)}"b":1}`, /not etcd's JSON/],
])('%s refuses a file with %s', async (command, _, content, cause) => {
  expectError(await running.run([...command.split(' '), await fileOf(content)], { env }), 1, cause);
});

it("a replica refuses some other file in its cluster file's place", async () => {
  const dataDir = await scratchDirectory();
  await cp(stopped.dataDir(0), dataDir, { recursive: true });
  await writeFile(join(dataDir, 'cluster.json'), 'x'.repeat(FILE_LIMITS.settingsFileBytes + 1));
  expectError(await stopped.run(['replica', '--data', dataDir]), 1, /limit settingsFileBytes/);
});

it('a large transaction runs, however many commas, brackets and quotes its values hold', async () => {
  const puts = (group: number) =>
    Array.from({ length: 126 }, (_, index) => ({ put: { key: `${group}/${index}`, value: '\\",[{'.repeat(60) } }));
  const success = Array.from({ length: 16 }, (_, group) => ({ txn: { success: puts(group) } }));
  expect(await running.json(['txn', await fileOf({ success })])).toMatchObject({ succeeded: true });
});

it('the limit on values is exact, and a string that ends in a backslash hides none', () => {
  const listOf = (length: number): string => JSON.stringify(Array(length).fill('\\'));
  expect(parseJson(listOf(FILE_LIMITS.jsonValues), 'f')).toHaveLength(FILE_LIMITS.jsonValues);
  expect(() => parseJson(listOf(FILE_LIMITS.jsonValues + 1), 'f')).toThrow('jsonValues');
});
