import type { StoreClient } from '@strongkv/client';
import { ActivityReport, LIMITS, randomBytes, statementBytes, verifyEd25519 } from '@strongkv/wire';
import { afterAll, beforeAll, expect, test, vi } from 'vitest';
import { checkActivity } from '../src/api/admin/activity.js';
import { LiveCluster, PATIENTLY } from './support/live-cluster.js';
import { at } from './support/members.js';

const SECRET = 'a secret of the store';
let live: LiveCluster;
let kv: StoreClient;
/** As a replica sent it, after the view change. */
let report: ActivityReport;

beforeAll(async () => {
  live = await LiveCluster.start(3);
  kv = await live.connect();
  kv.connection.observe((_, event) => {
    if (event.type === 'message' && event.message.type === 'activity') report = event.message;
  });
});
afterAll(() => live.stop());

const check = (...reports: ActivityReport[]) => {
  const verify = vi.fn(verifyEd25519);
  const testimonies = reports.map((each, index) => ({ source: `replica-${index}`, report: each }));
  return { ...checkActivity(kv.cluster, testimonies, verify), checks: verify.mock.calls.length };
};

test('the newest blocks come with their signers and their latency, and without keys or values', async () => {
  expect(await kv.activity(0)).toMatchObject({ blocks: [], latencies: [] });
  for (let count = 0; count <= LIMITS.recentEvents; count++) await kv.put(SECRET, SECRET);
  const { blocks, latencies } = await kv.activity(0);
  const newest = at(blocks, 0);
  expect(blocks.map(({ height }) => newest.height - height)).toEqual([...Array(LIMITS.recentEvents).keys()]);
  expect(newest.hearsay).toMatchObject({ requests: 1, revision: LIMITS.recentEvents + 2 });
  expect(newest.signers.length).toBeGreaterThanOrEqual(2);
  expect(blocks.map(({ ending }) => ending)).toContain('early');
  expect(at(latencies, 0).meanMicros).toBeGreaterThan(0);
  expect(Buffer.from(ActivityReport.encode(report)).includes(SECRET)).toBe(false);
  expect((await kv.activity(newest.height - 1)).blocks.at(-1)?.height).toBe(newest.height);
  expect(await kv.activity(2 ** 50)).toMatchObject({ blocks: [], latencies: [] });
});

test('losing the sender shows as a view change, and as blocks that run all phases', async () => {
  const sender = await vi.waitUntil(async () => (await kv.status()).sender, PATIENTLY);
  const others = kv.cluster.members.map(({ id }) => id).filter((id) => id !== sender);
  await live.stopReplica(Number(sender.at(-1)));
  await kv.put('after', '');
  const { blocks, viewChanges } = await kv.activity(0);
  expect(blocks[0]).toMatchObject({ ending: 'full', signers: others, sender: at(viewChanges, 0).newSender });
  expect(viewChanges.find(({ oldSender }) => oldSender === sender)).toMatchObject({
    complainers: others,
    hearsay: { cause: 'link lost' },
  });
});

test('each certificate is checked once, however many replicas show it', () => {
  expect(check(report, report, report)).toMatchObject({ checks: check(report).checks, blocks: check(report).blocks });
});

test('a replica that forges a block, an ending or a view change costs one check, and changes nothing', () => {
  const { commit, content } = at(report.blocks, 0);
  const [decision, older] = report.blocks.map((each) => each.groupDecision?.certificate ?? each.decision);
  const { statement } = commit.certificate;
  const later = { ...statement, instance: { ...statement.instance, height: 99 } };
  const value = at(live.members.signers, 0).sign(statementBytes(kv.cluster.id, later));
  const viewChange = at(report.viewChanges, 0);
  const forgeries = [
    { blocks: [{ commit: { ...commit, certificate: { statement: later, signatures: [{ signer: 0, value }] } } }] },
    { blocks: Array(9).fill({ commit: { ...commit, certificate: { ...commit.certificate, statement: later } } }) },
    { blocks: [{ ...at(report.blocks, 0), commit: { ...commit, header: randomBytes(99) } }] },
    {
      blocks: [{ commit, content, decision: { ...commit.certificate, statement: { ...statement, kind: 'ENDORSE' } } }],
    },
    { blocks: [{ commit, content, decision: older }] },
    { blocks: [{ commit, content, groupDecision: { certificate: decision, parentHeader: commit.header } }] },
    { viewChanges: [{ ...viewChange, certificate: { ...viewChange.certificate, view: 99 } }] },
  ];
  const empty = { id: 0, blocks: [], viewChanges: [] };
  const honest = check(empty, report);
  for (const forgery of forgeries) {
    const { checks, ...found } = check({ ...empty, ...forgery }, report);
    expect({ ...found, checks: honest.checks }).toEqual(honest);
    expect(checks).toBeLessThanOrEqual(honest.checks + 1 + commit.certificate.signatures.length);
  }
});
