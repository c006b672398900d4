import type { Entry, OperationResult, Txn } from '@strongkv/client';
import { invalidField } from '@strongkv/wire';
import type { Command } from 'commander';
import { nameOf, readJson, STDIN } from '../../files/input.js';
import { type CallFlags, call, callCommand } from '../../options/connection.js';
import { examples } from '../../options/parsers.js';
import { entryJson, escaped, fromBase64, type JsonObject } from '../../output/entries.js';
import { plural, print } from '../../output/print.js';

/** Deeper than any transaction that the SDK takes, and shallow enough for the stack. */
const MAX_JSON_DEPTH = 100;

const EXAMPLE = `strongkv txn <<'END'
  { "compare": [{ "key": "owner", "version": 0 }],
    "success": [{ "put": { "key": "owner", "value": "me" } }],
    "failure": [{ "get": { "key": "owner" } }] }
  END`;

export function registerTxn(program: Command): void {
  callCommand(program, 'txn')
    .description('run a transaction: "success" if every "compare" holds, and otherwise "failure"')
    .summary('run a transaction')
    .argument('[file]', 'JSON, as the SDK takes it; { "base64": "..." } stands for bytes (default: standard input)')
    .addHelpText('after', examples('strongkv txn transfer.json --json', EXAMPLE))
    .action(txn);
}

async function txn(given: string | undefined, flags: CallFlags): Promise<void> {
  const file = given ?? STDIN;
  const request = withBytes(await readJson(file), nameOf(file), 0) as Txn;
  // The SDK checks every field and limit, and names the one that is wrong. That needs no wait for the cluster.
  const { encodeCommand, txnStep } = await import('@strongkv/client');
  encodeCommand(txnStep(request).operation);
  const { succeeded, revision, results } = await call(flags, (kv, options) => kv.txn(request, options));
  const json = { succeeded, revision, results: results.map(resultJson) };
  await print(flags, json, [`${branchName(succeeded)}, revision ${revision}`, ...results.flatMap(resultLines)]);
}

function withBytes(json: unknown, source: string, depth: number): unknown {
  if (typeof json !== 'object' || json === null || depth > MAX_JSON_DEPTH) return json;
  const inner = (value: unknown): unknown => withBytes(value, source, depth + 1);
  if (Array.isArray(json)) return json.map(inner);
  if (!('base64' in json)) return Object.fromEntries(Object.entries(json).map(([name, value]) => [name, inner(value)]));
  const bytes = typeof json.base64 === 'string' && Object.keys(json).length === 1 && fromBase64(json.base64);
  if (!bytes) throw invalidField(source, 'base64', 'must be a string in base64, and the only field of its object');
  return bytes;
}

function resultJson(result: OperationResult): JsonObject {
  const all = (entries: readonly Entry[]): JsonObject[] => entries.map((entry) => entryJson(entry));
  switch (result.type) {
    case 'put':
      return { type: 'put', ...(result.previous && { previous: entryJson(result.previous) }) };
    case 'get':
      return { type: 'get', entry: result.entry ? entryJson(result.entry) : null };
    case 'delete':
      return { ...result, previous: all(result.previous) };
    case 'list':
      return { ...result, entries: all(result.entries) };
    case 'count':
      return result;
    case 'txn':
      return { ...result, results: result.results.map(resultJson) };
  }
}

const branchName = (succeeded: boolean): string => (succeeded ? 'success' : 'failure');
const entryLine = ({ keyBytes, value }: Entry): string => `  ${escaped(keyBytes)} = ${escaped(value)}`;

function resultLines(result: OperationResult): string[] {
  switch (result.type) {
    case 'put':
      return result.previous ? ['put, replacing', entryLine(result.previous)] : ['put'];
    case 'get':
      return result.entry ? ['get', entryLine(result.entry)] : ['get: not found'];
    case 'delete':
      return [`delete: ${plural(result.deleted, 'key')}`, ...result.previous.map(entryLine)];
    case 'list': {
      const title = `list: ${plural(result.entries.length, 'key')}${result.more ? ', and more' : ''}`;
      return [title, ...result.entries.map(entryLine)];
    }
    case 'count':
      return [`count: ${result.count}`];
    case 'txn':
      return [
        `txn: ${branchName(result.succeeded)}`,
        ...result.results.flatMap(resultLines).map((line) => `  ${line}`),
      ];
  }
}
