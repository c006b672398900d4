import {
  AcceptorHandshake,
  type Cluster,
  Commit,
  clusterAtHeight,
  clusterInEpoch,
  DialerHandshake,
  type Evidence,
  enterEpoch,
  followTransitions,
  fromClusterFile,
  type Member,
  makeBlock,
  OutdatedEpochError,
  ProtocolViolation,
  provenLiarOf,
  type Settings,
  type Signature,
  type Statement,
  settingsOf,
  statementBytes,
  toClusterFile,
  toHex,
  transitionsSince,
  verifyEd25519 as verify,
} from '@strongkv/wire';
import { describe, expect, test } from 'vitest';
import { CLIENT, CLUSTER, filled, flipped, OTHER_CLUSTER, signerOf, thrownBy } from './support.js';

const replica = (key: number): Member => ({
  id: `replica-${key}`,
  publicKey: signerOf(key).publicKey,
  address: `127.0.0.1:${7000 + key}`,
});
const withMembers = (...keys: number[]): Settings => ({ ...settingsOf(CLUSTER), members: keys.map(replica) });

function signed({ id }: Cluster, statement: Statement, signer: number, key: number): Signature {
  return { signer, value: signerOf(key).sign(statementBytes(id, statement)) };
}

/** `keys` sign as the members 0, 1 and so on. Epoch e ends at height 10(e+1). */
function commitOf(
  cluster: Cluster,
  nextSettings: Settings | undefined,
  keys: number[],
  kind: Statement['kind'] = 'COMMIT',
): Commit {
  const { epoch } = cluster;
  const height = 10 * (epoch + 1);
  const parent = { parentHash: filled(32, 1), parentDigest: filled(32, 2), timeMs: 1, clockOffsetMs: 0 };
  const { hash, encoded } = makeBlock({ clusterId: cluster.id, epoch, height, ...parent, nextSettings }, []);
  const statement = { kind, instance: { epoch, height, view: 0 }, hash };
  const signatures = keys.map((key, signer) => signed(cluster, statement, signer, key));
  return { certificate: { statement, signatures }, header: encoded.header };
}

const FIRST = commitOf(CLUSTER, withMembers(4, 5, 6, 3), [0, 1, 2]);
const MIDDLE = enterEpoch(CLUSTER, FIRST);
const SECOND = commitOf(MIDDLE, withMembers(4, 5, 6), [4, 5, 6]);
const LATEST = enterEpoch(MIDDLE, SECOND);
const HOSTILE = withMembers(7, 8, 9);

describe('transitions', () => {
  test('lead from epoch to epoch, and replica numbers last', () => {
    const cluster = followTransitions(CLUSTER, [FIRST, SECOND], verify);
    expect(cluster).toMatchObject({ id: CLUSTER.id, epoch: 2, memberNumbers: [4, 5, 6], quorums: { full: 2 } });
    expect(clusterInEpoch(cluster, 1).memberNumbers).toEqual([4, 5, 6, 3]);
    expect([10, 11, 20, 21].map((height) => clusterAtHeight(cluster, height).epoch)).toEqual([0, 1, 1, 2]);
    expect([0, 1, 2].map((epoch) => transitionsSince(cluster, epoch))).toEqual([[FIRST, SECOND], [SECOND], []]);
  });

  test('cannot rewrite an epoch that has ended', () => {
    expect(followTransitions(MIDDLE, [commitOf(CLUSTER, HOSTILE, [0, 1, 2])], verify)).toBe(MIDDLE);
  });

  test.each<[string, Commit[]]>([
    ['with too few signers', [commitOf(CLUSTER, HOSTILE, [0, 1])]],
    ['signed by those that it names', [commitOf(CLUSTER, HOSTILE, [7, 8, 9])]],
    ['signed by retired members', [FIRST, commitOf(MIDDLE, HOSTILE, [0, 1, 2])]],
    ['with the header of another', [{ ...FIRST, header: commitOf(CLUSTER, HOSTILE, []).header }]],
    ['of another cluster', [commitOf(OTHER_CLUSTER, HOSTILE, [0, 1, 2])]],
    ['that was decided but not committed', [commitOf(CLUSTER, HOSTILE, [0, 1, 2], 'DECIDE')]],
    ['that announces nothing', [commitOf(CLUSTER, undefined, [0, 1, 2])]],
    ['out of order', [SECOND, FIRST]],
    ['that skips an epoch, even with the right keys', [commitOf(MIDDLE, HOSTILE, [0, 1, 2])]],
  ])('refuse one %s', (_name, commits) => {
    expect(() => followTransitions(CLUSTER, commits, verify)).toThrow(ProtocolViolation);
  });
});

describe('a cluster file', () => {
  const file = toClusterFile(LATEST);
  const [first = '', second = ''] = file.transitions ?? [];

  test('leads to its last epoch', () => {
    const read = fromClusterFile(JSON.parse(JSON.stringify(file)), 'f');
    expect(read).toMatchObject({ epoch: 2, memberNumbers: [4, 5, 6] });
    expect(toClusterFile(read)).toEqual(file);
  });

  test.each([
    ['swapped', [second, first]],
    ['missing', [second]],
    ['cut short', [first.slice(0, -2)]],
    ['altered', [toHex(Commit.encode({ ...FIRST, header: flipped(FIRST.header, FIRST.header.length - 1) }))]],
    ['not hexadecimal', ['xy']],
  ])('is refused with a transition that is %s', (_name, transitions) => {
    expect(() => fromClusterFile({ ...file, transitions }, 'f')).toThrow(/^f: transitions\[0\] /);
  });
});

test("evidence convicts by its own epoch's members", () => {
  const evidence = (epoch: number, key: number): Evidence => {
    const vote = (byte: number): Evidence['first'] => {
      const statement = { kind: 'COMMIT', instance: { epoch, height: 5, view: 0 }, hash: filled(32, byte) } as const;
      return { statement, signature: signed(CLUSTER, statement, 0, key) };
    };
    return { first: vote(1), second: vote(2) };
  };
  const convicted = (epoch: number, key: number): number | undefined =>
    provenLiarOf(LATEST, evidence(epoch, key), verify);
  expect([convicted(0, 0), convicted(1, 4)]).toEqual([0, 4]);
  expect([convicted(1, 0), convicted(0, 4), convicted(3, 4)]).toEqual([undefined, undefined, undefined]);
});

describe('a handshake', () => {
  /** The dialer expects a member that has since retired, and meets its successor. */
  function dialFrom(epoch: number): { dialer: DialerHandshake; update: Uint8Array | undefined } {
    const side = { clusterId: CLUSTER.id, verify, nonce: filled(32, 1) };
    const acceptor = new AcceptorHandshake({ ...side, signer: signerOf(4) });
    const dialer = new DialerHandshake({ ...side, signer: CLIENT, epoch }, signerOf(0).publicKey, 'CLIENT');
    const update = acceptor.greetOutdated(dialer.answer(acceptor.open()), (known) => transitionsSince(LATEST, known));
    return { dialer, update };
  }

  test.each([0, 1])('from epoch %d ends in the transitions that it lacks', (epoch) => {
    const { dialer, update = new Uint8Array() } = dialFrom(epoch);
    const outdated = thrownBy(() => dialer.finish(update));
    expect(outdated).toBeInstanceOf(OutdatedEpochError);
    const { transitions } = outdated as OutdatedEpochError;
    expect(transitions).toHaveLength(2 - epoch);
    expect(followTransitions(clusterInEpoch(LATEST, epoch), transitions, verify).epoch).toBe(2);
  });

  test.each([2, 3])('from epoch %d gets no update', (epoch) => {
    expect(dialFrom(epoch).update).toBeUndefined();
  });
});
