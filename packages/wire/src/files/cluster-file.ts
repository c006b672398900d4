// cluster.json: the public description from which clients and replicas learn whom to trust.
import * as z from 'zod/mini';
import { type Cluster, clusterOf } from '../cluster/cluster.js';
import { followTransitions, transitionsSince } from '../cluster/epochs.js';
import { FEATURE_VERSION, packGenesis } from '../cluster/feature-versions.js';
import {
  checkKey,
  checkReplicaList,
  listField,
  replicasIn,
  SETTINGS_FIELDS,
  type SettingsJson,
  settingsToJson,
} from '../cluster/settings.js';
import { verifyEd25519 } from '../crypto/primitives.js';
import { equalBytes, toHex } from '../encoding/bytes.js';
import { messageOf } from '../errors.js';
import { Commit, type Genesis, type Settings } from '../generated/messages.js';
import { parseAddress } from '../transport/address.js';
import { checkFormat, FILE_LIMITS, hexBytesField, hexField, invalidField, parseFields } from './json-file.js';

const FORMAT = 'strongkv-cluster';
const VERSION = 1;

/** The parsed JSON of a cluster file. The settings are the first ones, and the transitions lead to today's. */
export interface ClusterFile extends SettingsJson {
  readonly format: string;
  readonly version: number;
  readonly id: string;
  readonly nonce: string;
  readonly admins: readonly string[];
  /** Of a cluster that was restored. */
  readonly backupHash?: string;
  /** Encoded commits, in hexadecimal. */
  readonly transitions?: readonly string[];
}

const schema = z.strictObject({
  format: z.string(),
  version: z.number(),
  id: hexField(32),
  nonce: hexField(16),
  ...SETTINGS_FIELDS,
  admins: listField(hexField(32)),
  backupHash: z.optional(hexField(32)),
  transitions: z._default(
    z.array(hexBytesField('transitionBytes', FILE_LIMITS.transitionBytes), { error: 'must be a list' }),
    [],
  ),
});

export function toClusterFile(cluster: Cluster): ClusterFile {
  const transitions = transitionsSince(cluster, 0).map((commit) => toHex(Commit.encode(commit)));
  return { ...genesisFile(cluster.id, cluster.genesis), ...(transitions.length > 0 && { transitions }) };
}

/** `source` names the file in errors. */
export function fromClusterFile(json: unknown, source: string): Cluster {
  checkFormat(json, source, FORMAT, VERSION);
  const { id, genesis, transitions } = parseFile(json, source);
  let cluster = clusterOf(genesis);
  if (!equalBytes(cluster.id, id)) {
    throw invalidField(source, 'id', 'is not the hash of the other fields, so the file was edited: use the original');
  }
  for (const [index, encoded] of transitions.entries()) {
    try {
      cluster = followTransitions(cluster, [Commit.decode(encoded)], verifyEd25519);
    } catch (error) {
      throw invalidField(source, `transitions[${index}]`, `was altered (${messageOf(error)}): use the original`);
    }
  }
  return cluster;
}

/** A new cluster, checked as its file would be. The id then vouches for the keys, which are slow to check. */
export function createCluster(given: Genesis, nowMs = 0): Cluster {
  const source = 'the new cluster';
  // The stand-in id lets the fields be checked before anything encodes them.
  const { genesis } = parseFile(genesisFile(new Uint8Array(32), given), source);
  for (const [field, { publicKey }] of replicasIn(genesis.settings)) checkKey(publicKey, source, `${field}.publicKey`);
  for (const [index, key] of genesis.admins.entries()) checkKey(key, source, `admins[${index}]`);
  return clusterOf(packGenesis(genesis, nowMs));
}

/** Whether each address can be dialled, and is one of a kind. That is the platform's to say, so not for execution. */
export function checkAddresses(settings: Settings, source: string, { allowUnreachable = false } = {}): void {
  for (const [field, { address }] of replicasIn(settings)) {
    const dialled = allowUnreachable ? address.replace(/:0$/, ':1') : address;
    if (parseAddress(dialled) === undefined) throw invalidField(source, `${field}.address`, 'must be HOST:PORT');
  }
  checkReplicaList(settings, source, ({ address }) => new URL(`ws://${address}`).host);
}

function genesisFile(id: Uint8Array, { nonce, settings, admins, backupHash }: Genesis): ClusterFile {
  const head = { format: FORMAT, version: VERSION, id: toHex(id), nonce: toHex(nonce) };
  return {
    ...head,
    ...settingsToJson(settings),
    admins: admins.map(toHex),
    ...(backupHash && { backupHash: toHex(backupHash) }),
  };
}

function parseFile(json: unknown, source: string): { id: Uint8Array; genesis: Genesis; transitions: Uint8Array[] } {
  const { format, version, id, nonce, admins, backupHash, transitions, ...settings } = parseFields(
    schema,
    json,
    source,
  );
  if (settings.featureVersion > FEATURE_VERSION) {
    throw invalidField(
      source,
      'featureVersion',
      `is ${settings.featureVersion}, and this release can execute ${FEATURE_VERSION}: upgrade strongkv`,
    );
  }
  checkAddresses(settings, source);
  return { id, genesis: { nonce, settings, admins, ...(backupHash && { backupHash }) }, transitions };
}
