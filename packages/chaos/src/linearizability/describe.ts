// Operations as one line of text each.
import {
  type Command,
  type Compare,
  type Entry,
  type Grant,
  type KeyRange,
  type Result,
  toByteString,
  toHex,
} from '@strongkv/wire';
import type { Operation } from './history.js';

const MAX_SHOWN_BYTES = 40;
const SIGNS = { EQUAL: '=', NOT_EQUAL: '!=', LESS: '<', GREATER: '>' } as const;

function quote(bytes: Uint8Array): string {
  const text = toByteString(bytes.subarray(0, MAX_SHOWN_BYTES));
  const plain = text.replace(/[^ -~]|["\\]/g, (char) => `\\x${char.charCodeAt(0).toString(16).padStart(2, '0')}`);
  return `"${plain}${bytes.length > MAX_SHOWN_BYTES ? '...' : ''}"`;
}

const span = ({ start, end }: KeyRange): string => (end.length === 0 ? quote(start) : `${quote(start)}..${quote(end)}`);

const shortKey = (publicKey: Uint8Array): string => `key ${toHex(publicKey.subarray(0, 4))}`;

const describeGrant = ({ publicKey, role, prefix }: Grant): string =>
  `${role.toLowerCase()} on ${quote(prefix)} to ${shortKey(publicKey)}`;

export const describeGrants = (grants: readonly Grant[]): string => `grants [${grants.map(describeGrant).join(', ')}]`;

/** The options that are set, by name. */
function flags(options: Record<string, boolean | number | bigint | string>): string {
  const set = Object.entries(options).filter(([, value]) => value);
  return set.map(([name, value]) => (value === true ? ` ${name}` : ` ${name}=${value}`)).join('');
}

function describeCompare({ range, field, relation, value, number }: Compare): string {
  return `${field.toLowerCase()}(${span(range)}) ${SIGNS[relation]} ${field === 'VALUE' ? quote(value) : number}`;
}

function describeCommand(command: Command): string {
  switch (command.type) {
    case 'range': {
      const { revision, limit, reverse, keysOnly, countOnly, sortBy } = command;
      const sort = sortBy !== 'BY_KEY' && sortBy;
      return `get ${span(command.range)}${flags({ revision, limit, reverse, keysOnly, countOnly, sort })}`;
    }
    case 'put': {
      const { key, value, lease, keepValue, keepLease } = command;
      return `put ${quote(key)} ${quote(value)}${flags({ lease, keepValue, keepLease })}`;
    }
    case 'delete':
      return `delete ${span(command.range)}`;
    case 'txn': {
      const [success, failure] = [command.success, command.failure].map((part) => part.map(describeCommand).join('; '));
      return `if (${command.compare.map(describeCompare).join(', ')}) {${success}} else {${failure}}`;
    }
    case 'compact':
      return `compact ${command.revision}`;
    case 'grantLease':
      return `grantLease ${command.id} for ${command.ttlMs} ms`;
    case 'grant':
      return `grant ${describeGrant(command)}`;
    case 'revoke':
      return `revoke ${command.prefix ? quote(command.prefix) : 'all'} from ${shortKey(command.publicKey)}`;
    default:
      return 'id' in command ? `${command.type} ${command.id}` : command.type;
  }
}

export function describeEntries(entries: readonly Entry[]): string {
  const described = entries.map(({ key, value, createRevision: create, modRevision: mod, version, lease }) => {
    return `${quote(key)}=${quote(value)}${flags({ create, mod, version, lease })}`;
  });
  return `[${described.join(', ')}]`;
}

export function describeResult(result: Result): string {
  switch (result.type) {
    case 'range':
      return `${describeEntries(result.entries)} count=${result.count}${flags({ more: result.more })}`;
    case 'put':
      return result.previous ? `replaced ${describeEntries([result.previous])}` : 'done';
    case 'delete':
      return `deleted ${result.deleted}${result.previous.length > 0 ? ` ${describeEntries(result.previous)}` : ''}`;
    case 'txn':
      return `${result.succeeded ? 'then' : 'else'} {${result.results.map(describeResult).join('; ')}}`;
    case 'lease':
      return `lease ${result.id} of ${result.ttlMs} ms [${result.keys.map(quote).join(', ')}]`;
    case 'leases':
      return `leases [${result.leases.map(({ id }) => id).join(', ')}]`;
    case 'grants':
      return describeGrants(result.grants);
    case 'failure':
      return `failure ${JSON.stringify(result.reason)}`;
    default:
      return result.type;
  }
}

export function describeOperation({ client, key, command, invokedAt, completedAt, outcome }: Operation): string {
  const time = `${Math.round(invokedAt)}..${completedAt === undefined ? '' : Math.round(completedAt)} ms`;
  const answer = outcome ? `${describeResult(outcome.result)} at revision ${outcome.revision}` : 'unknown';
  return `client ${client}${key ? ` with ${shortKey(key)}` : ''}, ${time}: ${describeCommand(command)} -> ${answer}`;
}
