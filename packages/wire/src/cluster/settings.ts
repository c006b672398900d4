// The rules for a cluster's settings. Replicas apply them in execution, so they depend on nothing but the settings.
import * as z from 'zod/mini';
import { isSoundPublicKey } from '../crypto/primitives.js';
import { toHex } from '../encoding/bytes.js';
import { hexField, integerField, invalidField, parseFields } from '../files/json-file.js';
import type { Member, Settings } from '../generated/messages.js';
import { LIMITS } from '../limits.js';
import { hasAddressShape } from '../transport/address.js';

function textField(isValid: (text: string) => boolean, error: string): z.ZodMiniType<string, string> {
  return z.string({ error }).check(z.trim(), z.refine(isValid, { error }));
}

export function listField<Item>(item: z.ZodMiniType<Item>, min = 1): z.ZodMiniType<Item[]> {
  const error = `must be a list of ${min} to ${LIMITS.members} items`;
  return z.array(item, { error }).check(z.minLength(min, { error }), z.maxLength(LIMITS.members, { error }));
}

const member = z.strictObject(
  {
    id: textField((id) => /^[\w.-]{1,64}$/.test(id), 'must be 1 to 64 letters, digits, dots and dashes'),
    publicKey: hexField(32),
    address: textField(hasAddressShape, 'must be HOST:PORT'),
  },
  { error: 'must be an object' },
);

/** The schema of the settings in a JSON file. */
export const SETTINGS_FIELDS = {
  faults: integerField(0, LIMITS.members),
  deltaMs: integerField(1, 10_000),
  earlyStop: z.boolean({ error: 'must be true or false' }),
  maxClockSkewMs: integerField(1, 60_000),
  quotaBytes: integerField(1024, 2 ** 50),
  checkpointBytes: integerField(256, 2 ** 50),
  featureVersion: integerField(1, 2 ** 16),
  tls: z._default(z.boolean({ error: 'must be true or false' }), false),
  members: listField(member),
  observers: z._default(listField(member, 0), []),
};

export interface MemberJson {
  readonly id: string;
  readonly publicKey: string;
  readonly address: string;
}

export type SettingsJson = Omit<Settings, 'members' | 'observers' | 'tls'> & {
  readonly tls?: boolean;
  readonly members: readonly MemberJson[];
  readonly observers?: readonly MemberJson[];
};

export function settingsToJson({ members, observers, tls, ...numbers }: Settings): SettingsJson {
  const toJson = ({ id, publicKey, address }: Member): MemberJson => ({ id, publicKey: toHex(publicKey), address });
  return {
    ...numbers,
    ...(tls && { tls }),
    members: members.map(toJson),
    ...(observers.length > 0 && { observers: observers.map(toJson) }),
  };
}

/** Each member and observer, with the name of its field. */
export function replicasIn({ members, observers }: Settings): [field: string, replica: Member][] {
  const named = (list: string, replicas: readonly Member[]): [string, Member][] =>
    replicas.map((replica, index) => [`${list}[${index}]`, replica]);
  return [...named('members', members), ...named('observers', observers)];
}

/** Returns the settings with their text trimmed. Throws a StrongKvError that names the field if they are invalid. */
export function checkSettings(given: Settings, source: string): Settings {
  const settings = parseFields(z.strictObject(SETTINGS_FIELDS), settingsToJson(given), source);
  checkReplicaList(settings, source, ({ address }) => address.toLowerCase());
  return settings;
}

/** Checks the number of replicas, and that no two share an id, a key or an address as `addressOf` normalizes it. */
export function checkReplicaList(settings: Settings, source: string, addressOf: (replica: Member) => string): void {
  const { members, faults } = settings;
  if (members.length < 2 * faults + 1) {
    const problem = `is ${faults}, which needs ${2 * faults + 1} members (n >= 2t+1), but there are ${members.length}`;
    throw invalidField(source, 'faults', problem);
  }
  const replicas = replicasIn(settings);
  if (replicas.length > LIMITS.members) {
    throw invalidField(source, 'observers', `and members together must be at most ${LIMITS.members}`);
  }
  const identities = {
    id: ({ id }: Member) => id,
    publicKey: ({ publicKey }: Member) => toHex(publicKey),
    address: addressOf,
  };
  for (const [part, identityOf] of Object.entries(identities)) {
    const firstFields = new Map<string, string>();
    for (const [field, replica] of replicas) {
      const first = firstFields.get(identityOf(replica));
      if (first) throw invalidField(source, `${field}.${part}`, `repeats ${first}'s: each needs its own`);
      firstFields.set(identityOf(replica), field);
    }
  }
}

/** Whether a measured delay is too close to Δ. deploy/alerts.yml uses the same threshold. */
export function isMarginThin(delayMs: number, deltaMs: number): boolean {
  return delayMs > deltaMs / 2;
}

/** This check is slow, so it runs only when a key is first added. */
export function checkKey(publicKey: Uint8Array, source: string, field: string): void {
  if (!isSoundPublicKey(publicKey)) throw invalidField(source, field, 'is not a usable Ed25519 public key');
}
