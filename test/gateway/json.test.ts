// The JSON API, and the Lock and Election services through it. With ETCD_AS_CONTROL set, the same tests run against
// the etcd on the PATH, which must be of the release that the gateway reports.
import { beforeEach, describe, expect, test } from 'vitest';
import { TestCluster } from '../support/cluster.js';
import { eventually } from '../support/processes.js';
import type { Message } from './etcd-api.js';
import { begin, linesOf, page, post, postStream } from './http.js';
import { gatewayOn, startEtcd } from './servers.js';

const IS_ETCD = process.env.ETCD_AS_CONTROL !== undefined;
const A = btoa('a');
const HEADER = { cluster_id: expect.any(String), member_id: expect.any(String), raft_term: expect.any(String) };
const headerAt = (revision: number): Message => ({ ...HEADER, revision: String(revision) });

let url: string;

async function call(path: string, request?: string | Message): Promise<Message> {
  const { status, body } = await post(url, path, request);
  expect(status, JSON.stringify(body)).toBe(200);
  return body;
}

beforeEach(async (context) => {
  if (IS_ETCD) url = await startEtcd(context);
  else ({ url } = await gatewayOn(await (await TestCluster.start({ replicas: 1 })).connect()));
});

test("answers have the schema's names, 64-bit numbers in quotes, and no field that is empty", async () => {
  expect(await call('kv/put', { key: A })).toEqual({ header: headerAt(2) });
  const entry = { key: A, create_revision: '2', mod_revision: '2', version: '1' };
  expect(await call('kv/put', { key: A, value: '-_8', prev_kv: true })).toEqual({
    header: headerAt(3),
    prev_kv: entry,
  });
  const kvs = [{ ...entry, mod_revision: '3', version: '2', value: '+/8=' }];
  expect(await call('kv/txn', { success: [{ requestTxn: {} }, { request_range: { key: A } }] })).toEqual({
    header: headerAt(3),
    succeeded: true,
    responses: [
      { response_txn: { header: {}, succeeded: true } },
      { response_range: { header: { revision: '3' }, kvs, count: '1' } },
    ],
  });
  expect(await call('kv/deleterange', { key: A, prevKv: true })).toEqual({
    header: headerAt(4),
    deleted: '1',
    prev_kvs: kvs,
  });
  expect(await call('kv/compaction', { revision: 4, physical: true })).toEqual({ header: headerAt(4) });
  expect(await call('maintenance/alarm', { action: 'GET' })).toEqual({ header: headerAt(4) });
  expect(await call('auth/status')).toEqual({ header: headerAt(4), authRevision: '1' });
  const [member] = (await call('cluster/member/list', '')).members;
  expect(member).toMatchObject({ ID: expect.stringMatching(/^\d+$/), clientURLs: [url] });
  expect(await call('maintenance/status')).toMatchObject({
    header: { member_id: member.ID },
    leader: member.ID,
    version: '3.7.4',
  });
  expect(JSON.parse((await page(`${url}/version`)).text)).toEqual({
    etcdserver: '3.7.4',
    etcdcluster: '3.7.0',
    storage: '3.7.0',
  });
});

test('requests may have either spelling, enums by name or number, and numbers bare or in quotes', async () => {
  for (const key of ['a', 'b', 'c']) await call('kv/put', { key: btoa(key) });
  for (const options of [
    '"range_end":"AA==","sort_order":"DESCEND","limit":"2"',
    '"rangeEnd":"AA","sortOrder":2,"limit":2.0,"sortTarget":"CREATE"',
    '"rangeEnd":"AA==","sort_order":2,"limit":"2e0","revision":null,"sort_target":"NO_SUCH","unknown":{"a":"}\\""}',
  ]) {
    const { kvs } = await call('kv/range', `\r\n {"key":"${A}",${options}} and what follows`);
    expect(
      kvs.map(({ key }: Message) => atob(key)),
      options,
    ).toEqual(['c', 'b']);
  }
  for (const id of ['9007199254740993', '-9223372036854775808']) {
    expect(await call('lease/grant', `{"ID":${id},"TTL":600}`)).toEqual({ header: headerAt(4), ID: id, TTL: '600' });
    expect(await call('kv/lease/timetolive', `{"ID":${id}}`)).toMatchObject({ ID: id, grantedTTL: '600' });
    expect((await call('lease/leases')).leases).toEqual([{ ID: id }]);
    await call('lease/revoke', { ID: id });
  }
  const older = begin(`${url}/v3beta/kv/range`, 'POST').end(JSON.stringify({ key: A }));
  expect(await linesOf(older)()).toMatchObject({ count: '1' });
});

test('errors have the status, the code and the text that etcd gives', async () => {
  await call('lease/grant', { ID: 1, TTL: 600 });
  for (const [path, request, status, code, message] of [
    ['kv/put', '', 400, 3, 'etcdserver: key is not provided'],
    ['kv/range', { key: A, sort_order: 9 }, 400, 3, 'etcdserver: invalid sort option'],
    ['kv/range', { key: A, revision: 99 }, 400, 11, 'etcdserver: mvcc: required revision is a future revision'],
    ['lease/revoke', { ID: 5 }, 404, 5, 'etcdserver: requested lease not found'],
    ['lease/grant', { ID: 1, TTL: 5 }, 400, 9, 'etcdserver: lease already exists'],
    ['auth/authenticate', { name: 'a', password: 'b' }, 400, 9, 'etcdserver: authentication is not enabled'],
    ['lock/lock', { name: A, lease: 77 }, 500, 2, 'etcdserver: requested lease not found'],
    ['election/leader', { name: A }, 500, 2, 'election: no leader'],
    ['election/resign', {}, 500, 2, '"leader" field must be provided'],
    ['kv/nothing', {}, 404, 5, 'Not Found'],
  ]) {
    expect(await post(url, path, request), path).toEqual({ status, body: { code, message } });
  }
  for (const request of [
    '{"key":',
    '[]',
    '{"key":"!"}',
    '{"key":1}',
    `{"key":"${A}","limit":1.5}`,
    `{"key":"${A}","limit":9223372036854775808}`,
    `{"key":"${A}","keys_only":"true"}`,
    `{"key":"${A}","keys_only":true,"keysOnly":true}`,
    `{"key":"${A}",}`,
  ]) {
    expect(await post(url, 'kv/range', request), request).toEqual({
      status: 400,
      body: { code: 3, message: expect.any(String) },
    });
  }
  expect(await page(`${url}/v3/kv/range`)).toMatchObject({ status: 501 });
  expect(await page(`${url}/v2/keys`)).toEqual({ status: 404, text: '404 page not found\n' });
});

test('streams give a line for each response, and a watch goes on after its request has ended', async () => {
  const watch = postStream(url, 'watch', { create_request: { key: A, filters: ['NOPUT'], prev_kv: true } });
  expect(await watch()).toEqual({ result: { header: headerAt(1), created: true } });
  await call('lease/grant', { ID: 5, TTL: 600 });
  await call('kv/put', { key: A, lease: 5 });
  const renewals = postStream(url, 'lease/keepalive', '{"ID":5}\n{"ID":"6"}');
  expect([await renewals(), await renewals(), await renewals()]).toEqual([
    { result: { header: headerAt(2), ID: '5', TTL: '600' } },
    { result: { header: headerAt(2), ID: '6' } },
    undefined,
  ]);
  await call('kv/lease/revoke', { ID: 5 });
  const previous = { key: A, create_revision: '2', mod_revision: '2', version: '1', lease: '5' };
  const events = [{ type: 'DELETE', kv: { key: A, mod_revision: '3' }, prev_kv: previous }];
  expect(await watch()).toEqual({ result: { header: headerAt(3), events } });
});

describe('a queue', () => {
  const name = btoa('queue');
  const contenders = async () =>
    Number((await call('kv/range', { key: btoa('queue/'), range_end: btoa('queue0') })).count ?? 0);
  const untilContenders = (count: number) => eventually(async () => expect(await contenders()).toBe(count));

  beforeEach(async () => {
    for (const ID of [10, 11, 12]) await call('lease/grant', { ID, TTL: 600 });
  });

  test('hands a lock on in order, when it is unlocked or its lease ends', async () => {
    const holders: string[] = [];
    const lock = async (lease: number) => holders.push(atob((await call('lock/lock', { name, lease })).key));
    await lock(10);
    const second = lock(12);
    await untilContenders(2);
    const third = lock(11);
    await untilContenders(3);
    expect(holders).toEqual(['queue/a']);
    await call('lock/unlock', { key: btoa('queue/a') });
    await second;
    await untilContenders(2);
    expect(holders).toEqual(['queue/a', 'queue/c']);
    await call('lease/revoke', { ID: 12 });
    await third;
    expect(holders).toEqual(['queue/a', 'queue/c', 'queue/b']);
  });

  test('loses one who stops waiting, and gives no lock to one whose lease has ended', async () => {
    const { key } = await call('lock/lock', { name });
    const leaver = begin(`${url}/v3/lock/lock`, 'POST').end(JSON.stringify({ name, lease: 11 }));
    await untilContenders(2);
    const expired = post(url, 'lock/lock', { name, lease: 12 });
    await untilContenders(3);
    leaver.destroy();
    await untilContenders(2);
    await call('lease/revoke', { ID: 12 });
    await call('lock/unlock', { key });
    expect(await expired).toEqual({ status: 500, body: { code: 2, message: 'mutex: session is expired' } });
  });

  test('elects in order, and shows an observer each leader and each value', async () => {
    const observer = postStream(url, 'election/observe', { name });
    const observed = async () => atob((await observer())?.result.kv.value);
    const { leader } = await call('election/campaign', { name, lease: 10, value: btoa('one') });
    expect(leader).toEqual({ name, key: btoa('queue/a'), rev: '2', lease: '10' });
    expect(await observed()).toBe('one');
    const second = call('election/campaign', { name, lease: 11, value: btoa('two') });
    await untilContenders(2);
    await call('election/proclaim', { leader, value: btoa('one again') });
    expect(await observed()).toBe('one again');
    await call('election/resign', { leader });
    await second;
    expect([await observed(), atob((await call('election/leader', { name })).kv.value)]).toEqual(['two', 'two']);
    expect((await post(url, 'election/proclaim', { leader })).body.message).toBe('election: not leader');
  });
});
