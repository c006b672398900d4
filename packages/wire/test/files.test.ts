import {
  createCluster,
  fromClusterFile,
  fromKeyFile,
  generateKeyFile,
  parseAddress,
  parseJson,
  StrongKvError,
  toClusterFile,
  toHex,
  utf8,
} from '@strongkv/wire';
import fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import { mutationsOf } from './schema.js';
import { CLIENT, CLUSTER, filled, genesisOf, thrownBy } from './support.js';

const CLUSTER_FILE = toClusterFile(CLUSTER);
const KEY_FILE = { ...generateKeyFile(), publicKey: toHex(CLIENT.publicKey), secretKey: toHex(filled(32, 101)) };

const readCluster = (bytes: Uint8Array): string => toHex(fromClusterFile(parseJson(bytes, 'f'), 'f').id);
const readKey = (bytes: Uint8Array): string => toHex(fromKeyFile(parseJson(bytes, 'f'), 'f').publicKey);
const utf16 = (text: string): Buffer => Buffer.from(text, 'utf16le');

describe.each([
  ['a cluster file', CLUSTER_FILE, readCluster, CLUSTER_FILE.id],
  ['a key file', KEY_FILE, readKey, KEY_FILE.publicKey],
])('%s', (_name, json, read, expected) => {
  const text = JSON.stringify(json, null, 2);

  test.each<[string, Uint8Array]>([
    ['as written', utf8(text)],
    ['with a byte-order mark', utf8(`\uFEFF${text}`)],
    ['with two', utf8(`\uFEFF\uFEFF${text}`)],
    ['as UTF-16LE', utf16(`\uFEFF${text}`)],
    ['as UTF-16BE', utf16(`\uFEFF${text}`).swap16()],
    ['as UTF-16LE without a mark', utf16(text)],
    ['as UTF-16BE without a mark', utf16(text).swap16()],
    ['with CRLF and blank lines', utf8(`\n${text}\n`.replaceAll('\n', '\r\n\r\n'))],
    ['with a final Ctrl-Z', utf8(`${text}\r\n\x1a`)],
    ['with hex in capitals', utf8(text.replace(/[0-9a-f]{32,}/g, (hex) => hex.toUpperCase()))],
  ])('reads the same %s', (_form, bytes) => {
    expect(read(bytes)).toBe(expected);
  });

  test.each<[string, Uint8Array]>([
    ['f is empty', utf8(' \r\n')],
    ['f is UTF-32 or not text', Uint8Array.of(0xff, 0xfe, 0, 0, 0x7b, 0, 0, 0)],
    ['f is not valid UTF-8', Buffer.from(`${text}é`, 'latin1')],
    ['f is not valid JSON at line 3', utf8(text.replace(',', ''))],
    ['typographic quotes', utf8(text.replaceAll('"', '\u201d'))],
    ['remove its comments', utf8(`// note\n${text}`)],
    ['remove the Markdown fence', utf8(['```json', text, '```'].join('\n'))],
    ['f: format must be', utf8('[]')],
    ['f: version must be 1', utf8(JSON.stringify({ ...json, version: undefined }))],
    ['f: version is 2, and this release reads 1: upgrade', utf8(JSON.stringify({ ...json, version: 2, more: 1 }))],
    ['f: a\\x0ab is not a known field', utf8(JSON.stringify({ ...json, 'a\nb': 1 }))],
  ])('says "%s"', (message, bytes) => {
    expect(() => read(bytes)).toThrow(message);
  });

  test('once garbled, reads the same or fails in one line that gives no secret away', () => {
    const property = fc.property(mutationsOf(fc.constant(utf8(text))), (bytes) => {
      const error = thrownBy(() => read(bytes));
      if (!error) return void expect(read(bytes)).toBe(expected);
      expect(error).toBeInstanceOf(StrongKvError);
      expect(String(error)).not.toMatch(/\p{Cc}|656565/u);
    });
    fc.assert(property, { seed: 1, numRuns: 500 });
  });
});

function withMember(change: object): object {
  return { members: CLUSTER_FILE.members.map((member, index) => (index === 2 ? { ...member, ...change } : member)) };
}

test.each<[string, object]>([
  ['deltaMs is missing', { deltaMs: undefined }],
  ['deltaMS is not a known field', { deltaMs: undefined, deltaMS: 100 }],
  ['deltaMs must be a whole number from 1 to 10000', { deltaMs: '100' }],
  ['earlyStop must be true or false', { earlyStop: null }],
  ['nonce must be 32 hexadecimal digits', { nonce: 'xyz' }],
  ['admins must be a list of 1 to 31', { admins: [] }],
  ['admins[0] must be 64 hexadecimal digits', { admins: ['ab'] }],
  ['faults is 2, which needs 5 members (n >= 2t+1), but there are 4', { faults: 2 }],
  ['members[2].address must be HOST:PORT', withMember({ address: 'host' })],
  ['members[2].id must be 1 to 64', withMember({ id: 'a b' })],
  ["members[2].id repeats members[0]'s", withMember({ id: 'replica-0' })],
  ["members[2].address repeats members[0]'s", withMember({ address: '127.0.0.1:7000' })],
  ["members[2].address repeats members[1]'s", withMember({ address: '127.0.0.1:07001' })],
  ['members[2].publicKey repeats', withMember({ publicKey: CLUSTER_FILE.members[0]?.publicKey.toUpperCase() })],
  ['id is not the hash of the other fields', { deltaMs: 101 }],
])('a cluster file says "%s"', (message, change) => {
  expect(() => readCluster(utf8(JSON.stringify({ ...CLUSTER_FILE, ...change })))).toThrow(`f: ${message}`);
});

test('a key file names a mismatch, and a file of the other kind', () => {
  expect(() => fromKeyFile({ ...KEY_FILE, secretKey: '00'.repeat(32) }, 'f')).toThrow('publicKey does not belong');
  expect(() => fromKeyFile(CLUSTER_FILE, 'f')).toThrow('but this is a "strongkv-cluster" file');
});

test("a file's name stays on one line in every error", () => {
  for (const bytes of [utf8(''), utf8('{'), Uint8Array.of(0xc3), filled(4, 0)]) {
    expect(() => parseJson(bytes, 'a\nb')).toThrow(/^a\\x0ab is /);
  }
});

test('a new cluster is checked like a file, and its keys too', () => {
  expect(toHex(createCluster(genesisOf(4, 1)).id)).toBe(CLUSTER_FILE.id);
  expect(() => createCluster(genesisOf(2, 1))).toThrow('n >= 2t+1');
  expect(() => createCluster(genesisOf(3, -1))).toThrow('faults must be a whole number');
  expect(() => createCluster({ ...genesisOf(1, 0), admins: [filled(32, 0)] })).toThrow('admins[0] is not a usable');
});

test('the cluster id is pinned, since files in use hold it', () => {
  expect(CLUSTER_FILE.id).toMatchInlineSnapshot(`"a07edd18229f904b5c4d816a4983c4042e6e2092371c171a676a845ea1103bf9"`);
});

test('an address is a host and a port, and nothing more', () => {
  expect(parseAddress('[::1]:1')).toEqual({ host: '::1', port: 1 });
  expect(parseAddress('kv-0.kv.svc:65535')).toEqual({ host: 'kv-0.kv.svc', port: 65_535 });
  const bad = ['', 'a', ':1', 'a:0', 'a:65536', '::1:1', '[:]:1', 'u@a:1', 'a:1/x', 'a:1\n', '999.1.1.1:1', 'ws://a:1'];
  expect(bad.filter(parseAddress)).toEqual([]);
});
