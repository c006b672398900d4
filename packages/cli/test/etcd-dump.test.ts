import { describe, expect, it } from 'vitest';
import { readEtcdDump } from '../src/files/etcd-dump.js';

const HEADER = '"header":{"cluster_id":14841639068965178418,"revision":4}';
const KVS = '"kvs":[{"key":"YQ==","version":1,"value":"Lys="},{"key":"Yg==","lease":7587883154361512965}]';
const DUMP = `{${HEADER},${KVS},"count":2}\n`;
const ENTRIES = ['1 a=/+ false', '2 b= true'];

async function read(file: string | Buffer, chunkBytes = 65_536): Promise<string[]> {
  const bytes = Buffer.from(file);
  async function* chunks() {
    for (let at = 0; at < bytes.length; at += chunkBytes) yield bytes.subarray(at, at + chunkBytes);
  }
  const entries: string[] = [];
  for await (const { line, key, value, isLeased } of readEtcdDump(chunks(), 'dump')) {
    entries.push(`${line} ${key}=${value} ${isLeased}`);
  }
  return entries;
}

describe("etcdctl's dump", () => {
  it.each<[string, string | Buffer]>([
    ['as it is printed', DUMP],
    [
      'pretty, with a byte-order mark and CRLF',
      `\uFEFF${JSON.stringify(JSON.parse(DUMP), null, 2).replaceAll('\n', '\r\n')}`,
    ],
    ['in UTF-16, as PowerShell saves it', Buffer.from(`\uFEFF${DUMP}`, 'utf16le')],
    ['with numbers in quotes', DUMP.replace(/:(\d+)/g, ':"$1"')],
    ['joined to that of an empty range', `{${HEADER}}\n\n${DUMP}\x1a`],
  ])('reads the same %s, however it is cut into chunks', async (_, file) => {
    for (const chunkBytes of [1, 7, 65_536]) expect(await read(file, chunkBytes)).toEqual(ENTRIES);
  });

  it('is refused wherever it is cut short', async () => {
    for (let length = 0; length < DUMP.trim().length; length++) {
      await expect(read(DUMP.slice(0, length))).rejects.toThrow(/cut short|is empty/);
    }
  });

  it.each([
    ['made with a limit', `{${HEADER},${KVS},"more":true,"count":9}`, /2 of the 9 keys/],
    ['of a count alone', `{${HEADER},"count":9}`, /0 of the 9 keys/],
    ['in the plain format', 'a\n1\nb\n2\n', /--write-out json/],
    ['in JSON Lines', '{"key":"a","value":"b"}\n', /header.*--write-out json/],
    ['with a value that is not base64', DUMP.replace('Lys=', '/+ é'), /entry 1.*value.*base64/],
    ['with an entry that has no key', DUMP.replace('"key":"Yg==",', ''), /entry 2.*key.*empty/],
    ['with an endless entry', `{${HEADER},"kvs":[{"key":"${'A'.repeat(11 * 1024 * 1024)}`, /over the limit/],
  ])('is refused if it is %s', async (_, file, cause) => {
    await expect(read(file)).rejects.toThrow(cause);
  });
});
