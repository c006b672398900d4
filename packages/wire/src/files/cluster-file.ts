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
  /** Present only if the cluster was restored from a backup. */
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

/** Checks a new cluster like a file, and its keys too. That is slow, so readers later rely on the id to cover them. */
export function createCluster(given: Genesis, nowMs = 0): Cluster {
  const source = 'the new cluster';
  // A placeholder id lets the fields be checked before anything encodes them.
  const { genesis } = parseFile(genesisFile(new Uint8Array(32), given), source);
  for (const [field, { publicKey }] of replicasIn(genesis.settings)) checkKey(publicKey, source, `${field}.publicKey`);
  for (const [index, key] of genesis.admins.entries()) checkKey(key, source, `admins[${index}]`);
  return clusterOf(packGenesis(genesis, nowMs));
}

/** Checks that each address is unique and can be dialled. URL parsers differ, so execution must not call this. */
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
  const fields = parseFields(schema, json, source);
  const { format, version, id, nonce, admins, backupHash, transitions, ...settings } = fields;
  if (settings.featureVersion > FEATURE_VERSION) {
    const problem = `is ${settings.featureVersion}, and this release can execute ${FEATURE_VERSION}: upgrade strongkv`;
    throw invalidField(source, 'featureVersion', problem);
  }
  checkAddresses(settings, source);
  return { id, genesis: { nonce, settings, admins, ...(backupHash && { backupHash }) }, transitions };
}
