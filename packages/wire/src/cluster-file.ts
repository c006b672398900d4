// cluster.json: the public description from which clients and replicas learn whom to trust.
import * as z from 'zod/mini';
import { parseAddress } from './address.js';
import { equalBytes, toHex } from './bytes.js';
import { type Cluster, clusterOf, FEATURE_VERSION } from './cluster.js';
import { isSoundPublicKey } from './crypto.js';
import type { Genesis, Member } from './generated/messages.js';
import { checkFormat, hexField, integerField, invalidField, parseFields } from './json-file.js';
import { LIMITS } from './limits.js';

const FORMAT = 'strongkv-cluster';
const VERSION = 1;

/** The parsed JSON of a cluster file. */
export interface ClusterFile {
  readonly format: string;
  readonly version: number;
  readonly id: string;
  readonly nonce: string;
  readonly faults: number;
  readonly deltaMs: number;
  readonly earlyStop: boolean;
  readonly maxClockSkewMs: number;
  readonly quotaBytes: number;
  readonly featureVersion: number;
  readonly members: readonly { readonly id: string; readonly publicKey: string; readonly address: string }[];
  readonly admins: readonly string[];
}

function textField(isValid: (text: string) => boolean, error: string): z.ZodMiniType<string, string> {
  return z.string({ error }).check(z.trim(), z.refine(isValid, { error }));
}

function listField<Item>(item: z.ZodMiniType<Item>): z.ZodMiniType<Item[]> {
  const error = `must be a list of 1 to ${LIMITS.members} items`;
  return z.array(item, { error }).check(z.minLength(1, { error }), z.maxLength(LIMITS.members, { error }));
}

const member = z.strictObject(
  {
    id: textField((id) => /^[\w.-]{1,64}$/.test(id), 'must be 1 to 64 letters, digits, dots and dashes'),
    publicKey: hexField(32),
    address: textField((address) => parseAddress(address) !== undefined, 'must be HOST:PORT'),
  },
  { error: 'must be an object' },
);

const schema = z.strictObject({
  format: z.string(),
  version: z.number(),
  id: hexField(32),
  nonce: hexField(16),
  faults: integerField(0, LIMITS.members),
  deltaMs: integerField(1, 10_000),
  earlyStop: z.boolean({ error: 'must be true or false' }),
  maxClockSkewMs: integerField(1, 60_000),
  quotaBytes: integerField(1024, 2 ** 50),
  featureVersion: integerField(1, FEATURE_VERSION),
  members: listField(member),
  admins: listField(hexField(32)),
});

export function toClusterFile({ id, genesis }: Pick<Cluster, 'id' | 'genesis'>): ClusterFile {
  const { members, ...settings } = genesis.settings;
  return {
    format: FORMAT,
    version: VERSION,
    id: toHex(id),
    nonce: toHex(genesis.nonce),
    ...settings,
    members: members.map((each) => ({ ...each, publicKey: toHex(each.publicKey) })),
    admins: genesis.admins.map(toHex),
  };
}

/** `source` names the file in errors. */
export function fromClusterFile(json: unknown, source: string): Cluster {
  checkFormat(json, source, FORMAT, VERSION);
  const { id, genesis } = parseGenesis(json, source);
  const cluster = clusterOf(genesis);
  if (!equalBytes(cluster.id, id)) {
    throw invalidField(source, 'id', 'is not the hash of the other fields, so the file was edited: use the original');
  }
  return cluster;
}

/** A new cluster, checked as its file would be. */
export function createCluster(genesis: Genesis): Cluster {
  const source = 'the new cluster';
  // The stand-in id lets the fields be checked before anything encodes them.
  const draft = toClusterFile({ id: new Uint8Array(32), genesis });
  const checked = parseGenesis(draft, source).genesis;
  checkKeys(checked, source);
  return clusterOf(checked);
}

function parseGenesis(json: unknown, source: string): { id: Uint8Array; genesis: Genesis } {
  const { format, version, id, nonce, admins, ...settings } = parseFields(schema, json, source);
  const { members, faults } = settings;
  if (members.length < 2 * faults + 1) {
    const problem = `is ${faults}, which needs ${2 * faults + 1} members (n >= 2t+1), but there are ${members.length}`;
    throw invalidField(source, 'faults', problem);
  }
  for (const field of ['id', 'publicKey', 'address'] as const) {
    const values = members.map((each) => identitiesOf(each)[field]);
    values.forEach((value, index) => {
      const first = values.indexOf(value);
      if (first < index) {
        throw invalidField(source, `members[${index}].${field}`, `repeats members[${first}]'s: each needs its own`);
      }
    });
  }
  return { id, genesis: { nonce, settings, admins } };
}

/** What no two members may share, each in one spelling. */
function identitiesOf({ id, publicKey, address }: Member): Record<keyof Member, string> {
  return { id, publicKey: toHex(publicKey), address: new URL(`ws://${address}`).host };
}

/** Slow, and so only for a new cluster: the id vouches for the keys of a file. */
function checkKeys({ settings, admins }: Genesis, source: string): void {
  const check = (key: Uint8Array, field: string): void => {
    if (!isSoundPublicKey(key)) throw invalidField(source, field, 'is not a usable Ed25519 public key');
  };
  for (const [index, { publicKey }] of settings.members.entries()) check(publicKey, `members[${index}].publicKey`);
  for (const [index, key] of admins.entries()) check(key, `admins[${index}]`);
}
